//! What is asked of a card is done or refused.

use piv_sim::Habit;

use crate::common::*;

#[test]
fn what_a_model_would_get_wrong_is_refused_before_anything_is_written() {
    isolated(|rig| {
        for (name, options, words) in [
            ("yubikey-4", "--algorithm rsa2048", "ROCA"),
            ("yubikey-neo", "--touch-policy always", "would ignore them"),
            ("yubikey-neo", "--pin-policy always", "would ignore them"),
            ("federal", "--pin-policy never", "no PIN or touch policies"),
            ("pivapplet", "--touch-policy cached", "nothing to touch"),
            ("pico", "--algorithm x25519", "spoils"),
        ] {
            let card = rig.insert(model(name, cards::elliptic()));
            let ran = try_pivctl(rig, &format!("pivctl key generate 9a --force {options}"));
            assert!(
                ran.code == Some(1) && ran.stderr.contains(words),
                "{name}: {ran:?}"
            );
            assert_eq!(writes(&card), 0);
            rig.remove(card);
        }
        let card = rig.insert(model("yubikey-4", Contents::blank()));
        let rsa = [number(CKA_MODULUS_BITS, 2048)];
        let made = officer(&rig.module()).generate(CKM_RSA_PKCS_KEY_PAIR_GEN, &rsa, &[id(0x9A)]);
        fails(made, CKR_TEMPLATE_INCONSISTENT);
        assert_eq!(writes(&card), 0);
    });
}

#[test]
fn a_refusal_by_the_card_is_explained_with_the_status_last() {
    isolated(|rig| {
        for (name, command, words) in [
            (
                "yubikey-neo",
                "key generate 9a --force --algorithm p384",
                "takes version 4",
            ),
            (
                "yubikey-5.4",
                "key generate 9a --force --algorithm ed25519",
                "takes version 5.7",
            ),
            (
                "yubikey-5.7-fips",
                "key generate 9a --force --pin-policy never",
                "FIPS",
            ),
            (
                "yubikey-5.2",
                "management-key change --generate --algorithm aes256",
                "choose 3DES",
            ),
            ("canokey-2", "key generate 90", "lacks the slot"),
        ] {
            let card = rig.insert(model(name, cards::elliptic()));
            let said = try_pivctl(rig, &format!("pivctl {command}")).stderr;
            contains(&said, words);
            // What its version rules out is not sent at all.
            let status = said.trim_end().rsplit_once("(status ");
            assert!(
                status.map_or(writes(&card) == 0, |(_, end)| end.len() == 5),
                "{said}"
            );
            assert!(still_holds(&card, &cards::key(Algorithm::P256, 0x9A)));
            rig.remove(card);
        }
    });
}

#[test]
fn a_pin_for_each_use_is_given_or_refused() {
    isolated(|rig| {
        let mut ignoring = cards::token(Contents::blank());
        ignoring.habits.push(Habit::IgnoresPolicies);
        for (card, slot, is_given) in [
            (model("canokey-3", Contents::blank()), 0x9C, true),
            (model("federal", Contents::blank()), 0x9C, true),
            (model("yubikey-neo", Contents::blank()), 0x9A, false),
            (ignoring, 0x9A, false),
        ] {
            let card = rig.insert(card);
            let (curve, always) = (
                bytes(CKA_EC_PARAMS, Algorithm::P256.oid()),
                flag(CKA_ALWAYS_AUTHENTICATE, true),
            );
            let made =
                officer(&rig.module()).generate(CKM_EC_KEY_PAIR_GEN, &[curve], &[id(slot), always]);
            let rule = card.wire().card.contents.keys.get(&slot).map(|key| key.pin);
            assert_eq!(
                (made.is_ok(), rule),
                (is_given, is_given.then_some(PinRule::Always))
            );
            rig.remove(card);
        }
    });
}

#[test]
fn a_new_key_has_the_usual_policies_and_a_signed_certificate() {
    isolated(|rig| {
        let card = rig.insert(model("canokey-3", Contents::blank()));
        pivctl(
            rig,
            "pivctl key generate 9a --pin-policy never --touch-policy always; pivctl key generate 9a --force",
        );
        let key = card.wire().card.contents.keys[&0x9A].clone();
        assert_eq!((key.pin, key.touch), (PinRule::Once, false));
        let said = pivctl(rig, "pivctl key generate 9c --algorithm ed25519 2>&1");
        contains(&said, "has not 32 bytes");
        rig.remove(card);

        let _card = rig.insert(model("yubikey-5.7-fips", Contents::blank()));
        pivctl(
            rig,
            "pivctl key generate 9e; pivctl cert export 9e > own.pem; openssl verify -check_ss_sig -CAfile own.pem own.pem",
        );
    });
}

#[test]
fn an_attestation_shows_a_key_without_a_certificate() {
    isolated(|rig| {
        let card = rig.insert(model("yubikey-5.2", Contents::blank()));
        let public = pivctl(
            rig,
            "pivctl key generate 9a --pin-policy always --touch-policy always",
        );
        card.wire().card.contents.objects.remove(&0x5FC105);
        assert_eq!(rig.sh("pivctl key public 9a"), public);
        contains(&rig.sh("pivctl status"), "always  always");
        signs(rig, rig.module().user(), &card, 0x9A);
        rig.remove(card);

        let _card = rig.insert(model("pico", Contents::blank()));
        pivctl(
            rig,
            "pivctl key generate 9a; pivctl key attest 9a | grep -c BEGIN | grep 2",
        );
    });
}

#[test]
fn a_touch_for_the_management_key_is_announced_awaited_once_and_kept() {
    isolated(|rig| {
        let card = rig.insert(model("yubikey-5.7", cards::elliptic()));
        card.wire().card.management_needs_touch = true;
        rig.write(
            "own.der",
            cards::key(Algorithm::P256, 1).to_pkcs8().unwrap(),
        );
        for command in [
            "init --force",
            "key generate 9a --force",
            "key import 82 own.der",
            "cert delete 9c --force",
            "key delete 9d --force",
            "management-key change --generate",
        ] {
            card.wire().card.touches = 0;
            let said = pivctl(rig, &format!("pivctl {command} 2>&1"));
            assert_eq!(
                (
                    said.matches("Touch the token").count(),
                    card.wire().card.touches
                ),
                (1, 1),
                "{command}"
            );
        }
        assert!(card.wire().card.management_needs_touch);
        card.wire().card.touched = false;
        contains(
            &try_pivctl(rig, "pivctl init --force").stderr,
            "not touched",
        );
        assert_eq!(card.wire().card.touches, 2);
    });
}

#[test]
fn every_dialect_takes_the_right_management_key_and_names_a_wrong_one() {
    isolated(|rig| {
        use Habit::*;
        for habit in [
            EmptyElementGrantsNothing,
            EmptyElementIsDenied,
            NeedsEmptyElement,
            GivesNoProof,
            WrongKeyIsBadData,
            WrongKeyIsUnusable,
        ] {
            let mut card = cards::standard(Contents::blank());
            card.habits.push(habit);
            let card = rig.insert(card);
            let wrong = "42".repeat(24);
            let ran = try_pivctl(rig, &format!("PIV_MANAGEMENT_KEY={wrong} pivctl init"));
            contains(&ran.stderr, "refused the management key");
            fails(
                rig.module().session().login(CKU_SO, &wrong),
                CKR_PIN_INCORRECT,
            );
            pivctl(rig, "pivctl init");
            answer_with(&card, |apdu| apdu[1] == 0x87, 0x6F00);
            contains(
                &try_pivctl(rig, "pivctl init --force").stderr,
                "failed inside",
            );
            rig.remove(card);
        }
    });
}

#[test]
fn a_policy_is_refused_by_the_version_and_where_no_metadata_could_confirm_it() {
    isolated(|rig| {
        for (version, words) in [([4, 2, 8], "takes version 4.3"), ([6, 6, 6], "can confirm")] {
            let mut token = model("yubikey-4", Contents::blank());
            token.firmware.as_mut().unwrap().version = Some(version);
            let card = rig.insert(token);
            contains(
                &try_pivctl(rig, "pivctl key generate 9a --touch-policy cached").stderr,
                words,
            );
            assert_eq!(writes(&card), 0);
            rig.remove(card);
        }
    });
}
