//! Deleted means deleted.

use crate::common::*;

const FIRST_MARK: [u8; 7] = [0x70, 0, 0x71, 1, 0, 0xFE, 0];

#[test]
fn no_earlier_key_of_any_algorithm_outlives_a_delete_or_a_replacement() {
    isolated(|rig| {
        let earlier = [Algorithm::Rsa2048, Algorithm::P384].map(|a| cards::key(a, 0x9A));
        let by_officer = format!(
            "pkcs11-tool --module $MODULE --login --login-type so --so-pin {} --delete-object --type privkey --id 01",
            Contents::MANAGEMENT_KEY
        );
        for (command, words) in [
            ("pivctl key delete 9a --force", "is gone"),
            ("PIV_PIN= pivctl key delete 9a --force", "not checked"),
            (
                "pivctl key generate 9a --force --algorithm p256",
                "holds the new",
            ),
            (&by_officer, ""),
        ] {
            let card = rig.insert(model(
                "openfips201",
                cards::with_keys(&[(0x9A, Algorithm::Rsa2048)]),
            ));
            let mut other = card.wire().card.contents.keys[&0x9A].clone();
            other.private = earlier[1].clone();
            card.wire().card.lingering_keys.push((0x9A, other));
            contains(&pivctl(rig, &format!("{command} 2>&1")), words);
            assert!(
                !earlier.iter().any(|key| still_holds(&card, key)),
                "{command}"
            );
            rig.remove(card);
        }
    });
}

#[test]
fn a_key_that_still_works_is_never_called_gone() {
    isolated(|rig| {
        for profile in [Profile::standard(), Profile::token()] {
            let card = rig.insert(Card::new(profile, cards::elliptic()));
            card.wire().intercept(|card, apdu| {
                let keys = card.contents.keys.clone();
                let answer = card.transmit(apdu);
                card.contents.keys = keys;
                answer
            });
            let ran = try_pivctl(rig, "pivctl key delete 9a --force");
            assert!(
                ran.code == Some(1) && ran.stderr.contains("still works"),
                "{ran:?}"
            );
            assert!(card.wire().card.contents.certificate(0x9A).is_some());
            rig.remove(card);
        }
    });
}

#[test]
fn a_throwaway_is_not_listed_and_another_tools_key_after_it_is_not_overwritten() {
    isolated(|rig| {
        for name in [
            "federal",
            "yubikey-neo",
            "yubikey-4",
            "yubikey-5.4",
            "pivapplet",
            "canokey-2",
        ] {
            for algorithm in [Algorithm::P256, Algorithm::Rsa2048] {
                let card = rig.insert(model(name, cards::with_keys(&[(0x9A, Algorithm::P256)])));
                pivctl(rig, "pivctl key delete 9a --force");
                assert!(rig.module().user().ids(CKO_PUBLIC_KEY).is_empty(), "{name}");
                contains(&rig.sh("pivctl status"), "No keys");

                let theirs = cards::key(algorithm, 0x9A);
                card.wire()
                    .card
                    .contents
                    .keys
                    .get_mut(&0x9A)
                    .unwrap()
                    .private = theirs.clone();
                contains(
                    &try_pivctl(rig, "pivctl key generate 9a").stderr,
                    "holds a key",
                );
                // Without the PIN, these two cannot tell one P-256 key from another.
                if algorithm != Algorithm::P256 || !["federal", "yubikey-neo"].contains(&name) {
                    fails(
                        generate(officer(&rig.module()), 0x9A),
                        CKR_ACTION_PROHIBITED,
                    );
                }
                assert!(still_holds(&card, &theirs));
                rig.remove(card);
            }
        }
    });
}

#[test]
fn the_mark_of_version_1_is_believed_while_only_p256_answers() {
    isolated(|rig| {
        for (name, algorithm, is_free) in [
            ("federal", Algorithm::P256, true),
            ("federal", Algorithm::Rsa2048, false),
            ("yubikey-5.4", Algorithm::P256, false),
        ] {
            let mut contents = cards::with_keys(&[(0x9A, algorithm), (0x9D, algorithm)]);
            contents
                .objects
                .extend([0x5FC105, 0x5FC10B].map(|tag| (tag, FIRST_MARK.into())));
            let card = rig.insert(model(name, contents));
            assert_eq!(generate(officer(&rig.module()), 0x9A).is_ok(), is_free);
            assert_eq!(
                try_pivctl(rig, "pivctl key generate 9d").code == Some(0),
                is_free
            );
            rig.remove(card);
        }
    });
}

#[test]
fn a_token_keeps_the_certificate_of_a_destroyed_key_until_the_next_key() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        {
            let module = rig.module();
            let session = officer(&module);
            session.destroy(session.key(0x9A)).unwrap();
        }
        assert_eq!(rig.module().user().find(&[id(0x9A)]).unwrap().len(), 1);
        generate(officer(&rig.module()), 0x9A).unwrap();
        signs(rig, rig.module().user(), &card, 0x9A);
    });
}

#[test]
fn a_token_with_a_key_for_each_algorithm_keeps_none_either() {
    isolated(|rig| {
        for command in [
            "pivctl key delete",
            "PIV_PIN= pivctl key delete",
            "pivctl key generate",
        ] {
            let mut token = model("yubikey-5.4", cards::usual());
            token.habits.push(piv_sim::Habit::KeyPerAlgorithm);
            let card = rig.insert(token);
            pivctl(rig, &format!("{command} 9a --force"));
            assert!(
                !still_holds(&card, &cards::key(Algorithm::Rsa2048, 0x9A)),
                "{command}"
            );
            rig.remove(card);
        }
    });
}

#[test]
fn a_certificate_does_not_bring_a_throwaway_back() {
    isolated(|rig| {
        let _card = rig.insert(model(
            "yubikey-5.4",
            cards::with_keys(&[(0x82, Algorithm::P256)]),
        ));
        rig.write("ca.der", cards::authority().certificate());
        for command in ["key delete 82", "cert import 82 ca.der", "cert delete 82"] {
            pivctl(rig, &format!("pivctl {command} --force"));
            assert!(
                rig.module().user().ids(CKO_PRIVATE_KEY).is_empty(),
                "{command}"
            );
        }
        generate(officer(&rig.module()), 0x82).unwrap();
    });
}

#[test]
fn neither_a_mark_nor_a_certificate_speaks_for_a_key_that_another_tool_has_imported() {
    isolated(|rig| {
        let card = rig.insert(model("yubikey-5.2", Contents::blank()));
        let (ours, theirs) = (
            cards::key(Algorithm::P256, 1),
            cards::key(Algorithm::P256, 2),
        );
        rig.write("ours.der", ours.to_pkcs8().unwrap());
        pivctl(
            rig,
            "pivctl key generate 9a; pivctl key delete 9a --force; pivctl key import 9d ours.der",
        );
        for slot in [0x9A, 0x9D] {
            card.wire().card.contents.set_key(slot, theirs.clone());
        }
        let before = writes(&card);
        fails(
            generate(officer(&rig.module()), 0x9A),
            CKR_ACTION_PROHIBITED,
        );
        let import = "pkcs11-tool --module $MODULE --login --login-type so --so-pin $PIV_MANAGEMENT_KEY \
                      --write-object ours.der --type privkey --id 03";
        contains(&try_pivctl(rig, import).stderr, "0x1b");
        assert_eq!(writes(&card), before);
    });
}

#[test]
fn a_replacement_that_a_touch_keeps_from_being_checked_says_so() {
    isolated(|rig| {
        let _card = rig.insert(model("yubikey-5.4", cards::elliptic()));
        let said = |options| {
            pivctl(
                rig,
                &format!("pivctl key generate 9a --force {options} 2>&1"),
            )
        };
        assert!(!said("").contains("not checked"));
        contains(&said("--touch-policy always"), "not checked");
    });
}
