//! What a slot holds: never an old or another card's answer, and the same in every program.

use std::time::Duration;

use crate::common::*;

const LIST: &str = "ssh-keygen -D $MODULE | cut -d ' ' -f 1,2";

#[test]
fn no_byte_of_a_public_key_comes_from_the_cache() {
    isolated(|rig| {
        let genuine = cards::usual();
        let (der, modulus) = (
            genuine.certificate(0x9A).unwrap(),
            genuine.keys[&0x9A].private.public_value(),
        );
        let start = der.windows(256).position(|bytes| bytes == modulus).unwrap();
        let card = rig.insert(cards::standard(genuine.clone()));
        let keys = rig.sh(LIST);
        // The last is in the exponent.
        for (offset, compressed) in [17, 200, 255, 260]
            .into_iter()
            .flat_map(|at| [(at, false), (at, true)])
        {
            let mut forged = der.to_vec();
            forged[start + offset] ^= 2;
            rig.sh("rm -r .cache");
            for certificate in [&forged, der] {
                match compressed {
                    true => card
                        .wire()
                        .card
                        .contents
                        .set_compressed_certificate(0x9A, certificate),
                    false => card.wire().card.contents.set_certificate(0x9A, certificate),
                }
                assert_eq!(rig.sh(LIST) == keys, certificate == der, "byte {offset}");
            }
        }
    });
}

#[test]
fn a_copy_is_read_anew_after_a_week_and_after_a_misfit() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let listing = || apdus(&card, || drop(rig.sh(LIST)));
        let (whole, cached) = (listing(), listing());
        for (age, expected) in [
            ("6 days ago", cached),
            ("8 days ago", whole),
            ("tomorrow", whole),
        ] {
            rig.sh(&format!("touch -d '{age}' .cache/piv-pkcs11/*"));
            assert_eq!([listing(), listing()], [expected, cached], "{age}");
        }

        card.wire()
            .card
            .contents
            .set_key(0x9E, cards::key(Algorithm::P256, 1));
        let module = rig.module();
        let session = module.session();
        fails(sign(session, session.key(0x9E)), CKR_DEVICE_ERROR);
        assert_eq!(rig.sh("ls .cache/piv-pkcs11").lines().count(), 3);
    });
}

#[test]
fn a_process_that_stays_up_sees_changes_once_its_sessions_have_closed() {
    isolated(|rig| {
        for profile in [Profile::standard(), Profile::token()] {
            let card = rig.insert(Card::new(profile, cards::elliptic()));
            let module = rig.module();
            let session = module.user();
            let (key, certificate) = (session.key(0x9A), session.object(CKO_CERTIFICATE, 0x9D));
            session.close().unwrap();
            assert_eq!(apdus(&card, || module.session().close().unwrap()), 0);

            let subject = piv_sim::Subject::new("Renewed", 7);
            let renewed = cards::authority().certify(&subject, &cards::key(Algorithm::P256, 0x9D));
            card.wire().card.contents.set_certificate(0x9D, &renewed);
            pivctl(rig, "pivctl key generate 9a --force --algorithm p384");

            // Even through the handles that it had before.
            let session = module.session();
            assert_eq!(session.get(certificate, CKA_VALUE), Ok(renewed));
            session.login(CKU_USER, PIN).unwrap();
            let new = card.wire().card.contents.keys[&0x9A].private.spki();
            assert_eq!(session.get(key, CKA_PUBLIC_KEY_INFO), Ok(new));
            signs(rig, session, &card, 0x9A);
            drop(module);
            rig.remove(card);
        }
    });
}

#[test]
fn a_new_session_shows_pin_flags_that_are_a_second_old_at_most() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        module.token_info(0).unwrap();
        let (last, locked) = (CKF_USER_PIN_FINAL_TRY, CKF_USER_PIN_LOCKED);
        for (left, flags) in [(1, last), (0, locked), (3, 0)] {
            card.wire().card.contents.pin.tries_left = left;
            std::thread::sleep(Duration::from_secs(1));
            module.session();
            assert_eq!(module.token_info(0).unwrap().flags & (last | locked), flags);
        }
        module.user();
        std::thread::sleep(Duration::from_secs(1));
        assert_eq!(apdus(&card, || _ = module.session()), 0);
    });
}

#[test]
fn certificates_behind_the_pin_are_not_called_public() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let claim = [
            class(CKO_PROFILE),
            number(CKA_PROFILE_ID, CKP_PUBLIC_CERTIFICATES_TOKEN),
        ];
        assert_eq!(rig.module().session().find(&claim).unwrap().len(), 1);
        card.wire().card.profile = Profile::standard().with(Quirk::CertificatesNeedPin);
        let module = rig.module();
        assert_eq!(module.session().find(&claim), Ok(vec![]));
        assert_eq!(module.user().find(&claim), Ok(vec![]));
        drop(module);

        let listed = rig.sh(&format!(
            "mkdir nss; certutil -N -d sql:nss --empty-password; modutil -dbdir sql:nss -add piv -libfile $MODULE -force
             echo {PIN} > pin; certutil -L -d sql:nss -h all -f pin"
        ));
        contains(&listed, "Certificate for PIV Authentication");
    });
}

#[test]
fn the_module_and_pivctl_show_the_same_keys_and_policies() {
    isolated(|rig| {
        for profile in [
            Profile::standard(),
            Profile::token(),
            Profile::token().with(Quirk::NoMetadata),
        ] {
            let mut contents = cards::elliptic();
            // Another tool has made a new key, and left the old certificate.
            contents.set_key(0x9D, cards::key(Algorithm::P256, 1));
            for key in contents.keys.values_mut() {
                (key.generated, key.pin) = (true, PinRule::Always);
            }
            let card = rig.insert(Card::new(profile, contents));
            let status: serde_json::Value =
                serde_json::from_str(&rig.sh("pivctl status --json")).unwrap();
            let module = rig.module();
            let session = module.user();
            for (index, slot) in [0x9A, 0x9C, 0x9D, 0x9E].into_iter().enumerate() {
                let key = session.key(slot);
                rig.sh(&format!(
                    "pivctl key public {slot:x} | openssl pkey -pubin -outform der -out shown"
                ));
                assert_eq!(session.get(key, CKA_PUBLIC_KEY_INFO), Ok(rig.read("shown")));
                let is_always =
                    status["readers"][0]["card"]["keys"][index]["pin_policy"] == "always";
                assert_eq!(
                    session.get(key, CKA_ALWAYS_AUTHENTICATE),
                    Ok(vec![is_always.into()])
                );
            }
            drop(module);
            rig.remove(card);
        }
    });
}

#[test]
fn pivctl_says_when_programs_cannot_see_a_retired_key() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        cards::rekey(&mut contents, 0x83, cards::key(Algorithm::P256, 1));
        let _card = rig.insert(cards::standard(contents));
        assert_eq!(rig.module().user().ids(CKO_PRIVATE_KEY), [1, 2, 3, 4]);
        contains(&rig.sh("pivctl status"), "Key History does not count it");
    });
}
