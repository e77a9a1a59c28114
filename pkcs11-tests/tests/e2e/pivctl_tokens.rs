//! pivctl's commands that only tokens have.

use piv_sim::{Habit, Secret};

use crate::common::*;

#[test]
fn a_reset_lists_its_losses_needs_consent_and_blocks_only_a_token_that_has_it() {
    isolated(|rig| {
        let mut without = cards::token(cards::elliptic());
        without.habits.push(Habit::NoReset);
        for (card, words) in [
            (without, "no such command"),
            (cards::standard(cards::elliptic()), "no command for that"),
            (model("yubikey-bio", cards::elliptic()), "FIDO"),
        ] {
            let card = rig.insert(card);
            refused(rig, "pivctl reset --force", 1, words);
            assert!(card.wire().card.presented.is_empty());
            rig.remove(card);
        }
        for name in ["yubikey-5.7", "yubikey-neo"] {
            let card = rig.insert(model(name, with_kept_key(cards::elliptic())));
            card.wire().card.contents.pin.tries_left = 200;
            refused(
                rig,
                "pivctl reset",
                1,
                "in slot 9D, its P-256 key (CN=PIV Demo Card)",
            );
            assert!(card.wire().card.presented.is_empty());
            rig.sh("pivctl reset --force");
            assert!(card.wire().card.contents.keys.is_empty());
            pivctl(rig, "pivctl key generate 9a");
            rig.remove(card);
        }
    });
}

#[test]
fn new_counts_leave_no_factory_value_and_are_set_only_when_all_is_at_hand() {
    isolated(|rig| {
        let card = rig.insert(cards::token(with_kept_key(cards::elliptic())));
        card.wire().card.contents.puk.tries_left = 0;
        card.wire()
            .card
            .contents
            .objects
            .insert(0x5FFF00, vec![0x80, 3, 0x81, 1, 3]);
        let retries = "PIV_MANAGEMENT_KEY= pivctl pin retries --pin-tries 8 --puk-tries";
        refused(rig, &format!("{retries} 0"), 2, "--puk-tries");
        refused(
            rig,
            &format!("PIV_NEW_PIN=246810 {retries} 5"),
            2,
            "PIV_NEW_PUK",
        );
        refused(
            rig,
            &format!("PIV_NEW_PIN=2468 PIV_NEW_PUK=13579135 {retries} 5"),
            2,
            "6 to 8",
        );
        assert_eq!(card.wire().card.contents.pin.tries, 3);
        pivctl(
            rig,
            &format!("PIV_NEW_PIN=246810 PIV_NEW_PUK=13579135 {retries} 5"),
        );
        let own = card.wire().card.contents.clone();
        assert_eq!(
            (
                own.pin.tries_left,
                own.puk.tries_left,
                &own.objects[&0x5FFF00][2..]
            ),
            (8, 5, &[0x81, 1, 2][..])
        );
        assert_eq!(
            [own.pin.value, own.puk.value],
            ["246810", "13579135"].map(|text| Secret::new(text).value)
        );

        card.wire()
            .card
            .contents
            .objects
            .insert(0x5FFF00, vec![0x80, 3, 0x82, 1, 7]);
        refused(rig, &format!("{retries} 5"), 1, "derived from the PIN");
    });
}

#[test]
fn protecting_the_management_key_replaces_other_data_only_with_consent() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        refused(
            rig,
            "pivctl management-key change --protect",
            1,
            "would be replaced",
        );
        assert_eq!(writes(&card), 0);
        assert_eq!(
            pivctl(
                rig,
                "pivctl management-key change --protect --touch --force"
            ),
            ""
        );
        assert!(card.wire().card.management_needs_touch);
        contains(
            &pivctl(
                rig,
                "PIV_MANAGEMENT_KEY= pivctl key generate 82; pivctl status",
            ),
            "kept behind the PIN, needs a touch",
        );
    });
}

#[test]
fn a_key_moves_with_its_certificate_and_a_broken_move_is_finished() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let holds = |slot: u8, origin| {
            let own = card.wire().card.contents.clone();
            assert_eq!(
                own.keys[&slot].private.spki(),
                cards::key(Algorithm::P256, origin).spki()
            );
            assert_eq!(own.certificate(slot), cards::elliptic().certificate(origin));
            assert!(!own.keys.contains_key(&origin) && own.certificate(origin).is_none());
        };
        refused(rig, "pivctl key move 9a 9c", 1, "would be lost for good");
        refused(rig, "pivctl key move 85 9c --force", 1, "shows no key");
        refused(rig, "pivctl key move 9a 9a --force", 2, "the same");
        pivctl(rig, "pivctl key move 9a 9c --force");
        holds(0x9C, 0x9A);

        answer_with(&card, |apdu| apdu[1] == 0xDB, 0x6F00);
        refused(rig, "pivctl key move 9d 82", 1, "the key is moved, but");
        answer_with(&card, |_| false, 0);
        pivctl(rig, "pivctl key move 9d 82");
        holds(0x82, 0x9D);
        assert_eq!(card.wire().card.contents.objects[&0x5FC10C][2], 1);
        rig.remove(card);

        for name in ["yubikey-5.4", "canokey-3"] {
            let card = rig.insert(model(name, cards::elliptic()));
            refused(rig, "pivctl key move 9a 9c --force", 1, "cannot move keys");
            assert_eq!(card.wire().card.contents.objects, cards::elliptic().objects);
            rig.remove(card);
        }
    });
}

#[test]
fn a_fingerprint_policy_is_set_or_refused_and_the_pin_stands_in() {
    isolated(|rig| {
        let card = rig.insert(model("yubikey-5.7", Contents::blank()));
        refused(
            rig,
            "pivctl key generate 9a --pin-policy match-once",
            1,
            "no fingerprint sensor",
        );
        rig.remove(card);
        let card = rig.insert(model("yubikey-bio", Contents::blank()));
        let status = pivctl(
            rig,
            "pivctl key generate 9a --pin-policy match-once; openssl ecparam -genkey -name prime256v1 | pivctl key import 9d - --pin-policy match-always; pivctl status",
        );
        assert!(
            status.contains(" match-once ") && status.contains(" match-always "),
            "{status}"
        );
        let module = rig.module();
        let session = module.user();
        signs(rig, session, &card, 0x9D);
        signs(rig, session, &card, 0x9A);
    });
}

#[test]
fn a_serial_picks_the_card_and_any_tag_is_an_object() {
    isolated(|rig| {
        let token = rig.insert(cards::token(Contents::blank()));
        let other = rig.insert_at(1, cards::standard(cards::elliptic()));
        refused(rig, "pivctl init", 2, "--serial");
        refused(
            rig,
            "pivctl init --serial 1234567",
            2,
            "there are: 12345678",
        );
        refused(
            rig,
            "pivctl --serial 12345678 object read 9a",
            2,
            "the objects are",
        );
        pivctl(
            rig,
            "printf abc | pivctl --serial 12345678 object write 5FFF10 -",
        );
        refused(
            rig,
            "printf x | pivctl --serial 12345678 object write 5fff10 -",
            1,
            "--force",
        );
        assert_eq!(token.wire().card.contents.objects[&0x5FFF10], b"abc");
        assert_eq!(
            rig.sh("pivctl object read 0x5fff10 --serial 12345678"),
            "abc"
        );
        let serial = text(&rig.module().token_info(1).unwrap().serialNumber).to_uppercase();
        contains(
            &rig.sh(&format!("pivctl --serial {serial} cert show 9a")),
            "CN=PIV Demo Card",
        );
        assert_eq!(writes(&other), 0);
    });
}
