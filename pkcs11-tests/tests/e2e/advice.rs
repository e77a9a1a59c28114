//! What a holder is told: the steps that were done, the remedy, and what other programs will see.

use crate::common::*;

#[test]
fn a_step_that_the_card_lacks_is_no_failure_and_a_failure_names_the_steps_before_it() {
    isolated(|rig| {
        let card = rig.insert(model("canokey-3", Contents::blank()));
        pivctl(rig, "pivctl key generate 82; pivctl key delete 82 --force");
        generate(officer(&rig.module()), 0x82).unwrap();

        answer_with(&card, |apdu| apdu[1] == 0xDB, 0x6A84);
        for (command, words) in [
            ("generate 9a", "slot 9A holds the new P-256 key, but"),
            ("delete 82 --force", "the key is overwritten, but"),
        ] {
            let ran = try_pivctl(rig, &format!("pivctl key {command}"));
            contains(&ran.stderr, words);
            assert!(
                ran.code == Some(1)
                    && ran.stderr.contains("no room")
                    && ran.stderr.ends_with("(status 6A84)\n"),
                "{ran:?}"
            );
        }
    });
}

#[test]
fn unblocking_is_advised_only_where_it_can_work() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let advice = || try_pivctl(rig, "pivctl doctor || pivctl cert request 9a 2>&1").stdout;
        card.wire().card.contents.pin.tries_left = 0;
        assert_eq!(advice().matches("pin unblock").count(), 2);
        card.wire().card.contents.puk.tries_left = 0;
        assert!(!advice().contains("pin unblock") && !advice().contains("puk change"));
        rig.remove(card);

        let mut contents = cards::elliptic();
        contents.set_discovery([0x60, 0x20]);
        contents.global_pin.tries_left = 0;
        let card = rig.insert(cards::standard(contents));
        assert_eq!(advice().matches("global PIN").count(), 2);
        let module = rig.module();
        let session = module.session();
        session.login(CKU_SO, Contents::PUK).unwrap();
        fails(session.init_pin("654321"), CKR_FUNCTION_NOT_SUPPORTED);
        assert!(
            card.wire()
                .card
                .presented
                .iter()
                .all(|secret| secret.reference != 0x81)
        );
    });
}

#[test]
fn a_new_certificate_warns_of_the_label_and_of_windows() {
    isolated(|rig| {
        let _card = rig.insert(cards::token(cards::elliptic()));
        let subject = piv_sim::Subject::new("Renamed", 1);
        rig.write(
            "new.der",
            cards::authority().certify(&subject, &cards::key(Algorithm::P256, 0x9A)),
        );
        let said = pivctl(rig, "pivctl cert import 9a new.der --force 2>&1");
        contains(&said, r#"from "PIV Demo Card" to "Renamed""#);
        contains(&said, "Windows");
        let said = pivctl(rig, "pivctl key generate 82 2>&1");
        assert!(
            !said.contains("label") && !said.contains("Windows"),
            "{said}"
        );
    });
}
