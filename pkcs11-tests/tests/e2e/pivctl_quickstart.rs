//! `pivctl quickstart`.

use piv_sim::{Model, Secret};

use crate::common::*;

const QUICKSTART: &str = "PIV_NEW_PIN=246810 PIV_NEW_PUK=13579135 pivctl quickstart";

#[track_caller]
fn is_set_up(rig: &Rig, card: &Inserted<Card>, printed: &str) {
    let own = card.wire().card.contents.clone();
    let is_token = card.wire().card.profile.yubico_serial.is_some();
    assert_eq!(
        [&own.pin.value, &own.puk.value],
        [&Secret::new("246810").value, &Secret::new("13579135").value]
    );
    assert_eq!((own.pin.tries_left, own.puk.tries_left), (3, 3));
    assert_eq!(
        own.management_key.value != Contents::blank().management_key.value,
        is_token
    );
    if is_token {
        assert_eq!(
            own.objects[&0x5FC109],
            [&[0x88, 26, 0x89, 24], &own.management_key.value[..]].concat()
        );
        assert_eq!(own.objects[&0x5FFF00], [0x80, 3, 0x81, 1, 2]);
    }
    assert!(
        own.objects.contains_key(&0x5FC102)
            && own.objects.contains_key(&0x5FC107)
            && !card.wire().card.is_unlocked()
    );
    rig.write("key.der", own.keys[&0x9A].private.spki());
    contains(printed, rig.sh("pivctl cert export 9a > own.pem; openssl verify -check_ss_sig -CAfile own.pem own.pem >&2
        openssl pkey -pubin -inform der -in key.der -out key.pem; ssh-keygen -im PKCS8 -f key.pem").trim());
    contains(
        printed,
        &format!("\nPKCS11Provider {}\n", paths::module().display()),
    );
}

#[test]
fn every_model_is_set_up_and_a_second_run_writes_nothing() {
    isolated(|rig| {
        for model in Model::ALL {
            eprintln!("{}", model.name);
            let card = rig.insert(model.card(Contents::blank()).seeded(1));
            let printed = pivctl(rig, QUICKSTART);
            is_set_up(rig, &card, &printed);
            let before = writes(&card);
            assert_eq!(
                (pivctl(rig, QUICKSTART), writes(&card)),
                (printed.clone(), before)
            );
            is_set_up(rig, &card, &printed);
            rig.remove(card);
        }
    });
}

#[test]
fn a_token_that_is_pulled_at_any_change_is_finished_by_the_next_run() {
    isolated(|rig| {
        for name in ["yubikey-5.7", "yubikey-5.2"] {
            let card = rig.insert(model(name, Contents::blank()));
            pivctl(rig, QUICKSTART);
            let log = card.wire().log.clone();
            rig.remove(card);
            for index in (0..log.len() - 1)
                .filter(|index| [0x24, 0x47, 0xDB, 0xFF].contains(&log[*index].command[1]))
            {
                let card = rig.insert(model(name, Contents::blank()));
                card.wire().inject(index + 1, Fault::Remove);
                try_pivctl(rig, QUICKSTART);
                assert!(!card.wire().clear_fault());
                let contents = card.wire().card.contents.clone();
                rig.remove(card);
                let card = rig.insert(model(name, contents.clone()));
                is_set_up(rig, &card, &pivctl(rig, QUICKSTART));
                assert!(
                    contents
                        .keys
                        .values()
                        .all(|key| still_holds(&card, &key.private))
                );
                rig.remove(card);
            }
        }
    });
}

#[test]
fn what_is_in_use_is_left_alone_and_what_is_generated_is_shown() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        refused(
            rig,
            "PIV_NEW_PIN=123456 pivctl quickstart",
            2,
            "everybody knows",
        );
        refused(rig, "pivctl quickstart", 2, "PIV_NEW_PIN");
        let printed = rig.sh("PIV_NEW_PIN=246810 pivctl quickstart");
        let own = card.wire().card.contents.clone();
        assert_eq!(own.objects, cards::elliptic().objects);
        contains(
            &printed,
            &format!(": {}\n", String::from_utf8_lossy(&own.puk.value)),
        );
        contains(&printed, &hex::encode(&own.management_key.value));
        assert_ne!(own.puk.value, Contents::PUK.as_bytes());
        rig.remove(card);

        let mut hidden = cards::elliptic();
        hidden.objects.remove(&0x5FC105);
        let card = rig.insert(cards::standard(hidden));
        refused(rig, QUICKSTART, 1, "is left alone");
        assert_eq!(writes(&card), 0);
        assert_eq!(
            card.wire().card.contents.puk.value,
            Contents::PUK.as_bytes()
        );
    });
}

#[test]
fn a_puk_that_is_only_claimed_is_checked() {
    isolated(|rig| {
        let card = rig.insert(model("yubikey-4", Contents::blank()));
        refused(
            rig,
            &format!("PIV_PUK=87654321 {QUICKSTART}"),
            1,
            "refused the PUK",
        );
        assert_eq!(card.wire().card.contents.pin.value, Secret::new(PIN).value);
        is_set_up(rig, &card, &pivctl(rig, QUICKSTART));
    });
}
