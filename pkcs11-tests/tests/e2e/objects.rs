//! Which objects there are, and their attributes.

use piv_sim::tlv::tlv;

use crate::common::*;

fn data(session: Session<'_>, label: &str) -> Vec<CK_OBJECT_HANDLE> {
    session
        .find(&[class(CKO_DATA), bytes(CKA_LABEL, label)])
        .unwrap()
}

#[test]
#[rustfmt::skip]
fn each_class_has_every_attribute_of_the_specification() {
    let storage = [CKA_CLASS, CKA_TOKEN, CKA_PRIVATE, CKA_MODIFIABLE, CKA_LABEL, CKA_COPYABLE, CKA_DESTROYABLE, CKA_UNIQUE_ID];
    let certificate = [CKA_CERTIFICATE_TYPE, CKA_TRUSTED, CKA_CERTIFICATE_CATEGORY, CKA_CHECK_VALUE, CKA_START_DATE, CKA_END_DATE, CKA_PUBLIC_KEY_INFO, CKA_SUBJECT, CKA_ID, CKA_ISSUER, CKA_SERIAL_NUMBER, CKA_VALUE, CKA_URL, CKA_HASH_OF_SUBJECT_PUBLIC_KEY, CKA_HASH_OF_ISSUER_PUBLIC_KEY, CKA_JAVA_MIDP_SECURITY_DOMAIN, CKA_NAME_HASH_ALGORITHM];
    let key = [CKA_KEY_TYPE, CKA_ID, CKA_START_DATE, CKA_END_DATE, CKA_DERIVE, CKA_LOCAL, CKA_KEY_GEN_MECHANISM, CKA_ALLOWED_MECHANISMS, CKA_SUBJECT, CKA_PUBLIC_KEY_INFO];
    let public = [CKA_ENCRYPT, CKA_VERIFY, CKA_VERIFY_RECOVER, CKA_WRAP, CKA_TRUSTED, CKA_WRAP_TEMPLATE];
    let private = [CKA_SENSITIVE, CKA_DECRYPT, CKA_SIGN, CKA_SIGN_RECOVER, CKA_UNWRAP, CKA_EXTRACTABLE, CKA_ALWAYS_SENSITIVE, CKA_NEVER_EXTRACTABLE, CKA_WRAP_WITH_TRUSTED, CKA_UNWRAP_TEMPLATE, CKA_DERIVE_TEMPLATE, CKA_ALWAYS_AUTHENTICATE];
    let (rsa, ec) = ([CKA_MODULUS, CKA_PUBLIC_EXPONENT, CKA_MODULUS_BITS], [CKA_EC_PARAMS, CKA_EC_POINT]);
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let expected: [(_, &[&[_]]); 6] = [
            (session.object(CKO_CERTIFICATE, 0x9A), &[&certificate]),
            (session.object(CKO_PUBLIC_KEY, 0x9A), &[&key, &public, &rsa]),
            (session.object(CKO_PUBLIC_KEY, 0x9E), &[&key, &public, &ec]),
            (session.key(0x9A), &[&key, &private, &rsa]),
            (session.key(0x9E), &[&key, &private, &ec]),
            (data(session, "Discovery Object")[0], &[&[CKA_APPLICATION, CKA_OBJECT_ID, CKA_VALUE]]),
        ];
        for (object, kinds) in expected {
            for kind in kinds.concat().into_iter().chain(storage) {
                assert!(session.get(object, kind).is_ok(), "attribute {kind:#X} of {object:#X}");
            }
        }
    });
}

#[test]
fn get_attribute_value_fills_what_it_can_and_marks_the_rest() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let asked = [
            (CKA_PRIME_1, Some(200)),
            (CKA_ID, Some(9)),
            (CKA_EC_POINT, None),
            (CKA_LABEL, Some(2)),
            (CKA_MODULUS, None),
        ];
        let (result, values) = session.get_into(session.key(0x9A), &asked);
        fails(result, CKR_ATTRIBUTE_SENSITIVE);
        let unavailable = || (CK_UNAVAILABLE_INFORMATION, vec![]);
        assert_eq!(
            values,
            [
                unavailable(),
                (1, vec![1]),
                unavailable(),
                unavailable(),
                (256, vec![])
            ]
        );
    });
}

#[test]
fn a_search_finds_what_nss_looks_for() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.session();
        let sent = apdus(&card, || {
            let profiles = session
                .find(&[flag(CKA_TOKEN, true), class(CKO_PROFILE)])
                .unwrap();
            let ids: Vec<_> = profiles
                .iter()
                .map(|p| session.get(*p, CKA_PROFILE_ID).unwrap())
                .collect();
            let expected = [
                CKP_BASELINE_PROVIDER,
                CKP_AUTHENTICATION_TOKEN,
                CKP_PUBLIC_CERTIFICATES_TOKEN,
            ];
            assert_eq!(ids, expected.map(CK_ULONG::to_ne_bytes));
            for foreign in [
                0xCE53_4351,
                0xCE53_4353,
                0xCE53_4354,
                CKO_TRUST,
                CKO_VALIDATION,
            ] {
                assert_eq!(session.find(&[class(foreign)]), Ok(vec![]));
            }
        });
        assert_eq!(sent, 0);
        let certificate = session.object(CKO_CERTIFICATE, 0x9D);
        let by_issuer = [CKA_ISSUER, CKA_SERIAL_NUMBER]
            .map(|kind| (kind, session.get(certificate, kind).unwrap()));
        assert_eq!(by_issuer[1].1, [2, 4, 0x50, 0x49, 0x56, 0x9D]);
        assert_eq!(session.find(&by_issuer), Ok(vec![certificate]));
    });
}

#[test]
fn data_objects_are_read_once_on_request_and_behind_the_pin_after_login() {
    isolated(|rig| {
        let mut contents = cards::usual();
        contents.objects.insert(0x5FC108, vec![0xAB; 12_710]);
        let card = rig.insert(cards::standard(contents));
        assert_eq!(Intruder::shared().verify(PIN), 0x9000);
        let module = rig.module();
        let session = module.session();
        assert!(data(session, "Cardholder Facial Image").is_empty());

        session.login(CKU_USER, PIN).unwrap();
        assert_eq!(
            apdus(&card, || assert_eq!(
                session.find(&[class(CKO_DATA)]).unwrap().len(),
                16
            )),
            0
        );
        let face = data(session, "Cardholder Facial Image")[0];
        Intruder::shared().log_out();
        assert_eq!(
            session.get(face, CKA_VALUE).unwrap(),
            tlv(0x53, &[&[0xAB; 12_710]])
        );
        assert_eq!(
            apdus(&card, || drop(session.get(face, CKA_VALUE).unwrap())),
            0
        );
        assert_eq!(
            session.get(data(session, "Cardholder Iris Image")[0], CKA_VALUE),
            Ok(vec![])
        );

        session.logout().unwrap();
        fails(session.get(face, CKA_VALUE), CKR_OBJECT_HANDLE_INVALID);
    });
}

#[test]
fn a_management_key_in_printed_information_is_never_shown() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()));
        let plain = card.wire().card.contents.objects[&0x5FC109].clone();
        let key = tlv(0x88, &[&tlv(0x89, &[&[0x4B; 24]])]);
        for (content, shown) in [
            (plain.clone(), true),
            (key.clone(), false),
            ([plain, key].concat(), false),
        ] {
            card.wire()
                .card
                .contents
                .objects
                .insert(0x5FC109, content.clone());
            let module = rig.module();
            let session = module.user();
            let value = session.get(data(session, "Printed Information")[0], CKA_VALUE);
            let whole = tlv(0x53, &[&content]);
            assert_eq!(
                value,
                if shown {
                    Ok(whole.clone())
                } else {
                    Err(Rv(CKR_ATTRIBUTE_SENSITIVE))
                }
            );
            assert_eq!(
                session
                    .find(&[class(CKO_DATA), bytes(CKA_VALUE, whole)])
                    .unwrap()
                    .len(),
                usize::from(shown)
            );
        }
    });
}

#[test]
fn metadata_shows_keys_without_certificates_and_their_own_policies() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        contents.set_key(0x90, cards::key(Algorithm::P384, 0x90));
        contents.keys.remove(&0x9D);
        for (slot, rule) in [
            (0x9A, PinRule::Always),
            (0x9C, PinRule::Never),
            (0x9E, PinRule::Once),
        ] {
            contents.keys.get_mut(&slot).unwrap().pin = rule;
        }
        let card = rig.insert(cards::token(contents));
        let module = rig.module();
        let session = module.session();
        assert_eq!(session.ids(CKO_CERTIFICATE), [1, 2, 3, 4]);
        assert_eq!(session.ids(CKO_PRIVATE_KEY), [2]);
        signs(rig, session, &card, 0x9C);

        session.login(CKU_USER, PIN).unwrap();
        assert_eq!(session.ids(CKO_PRIVATE_KEY), [1, 2, 4, 0x19]);
        assert_eq!(
            session.find(&[flag(CKA_ALWAYS_AUTHENTICATE, true)]),
            Ok(vec![session.key(0x9A)])
        );
        for slot in [0x90, 0x9E, 0x9A] {
            signs(rig, session, &card, slot);
        }
        fails(sign(session, session.key(0x9A)), CKR_USER_NOT_LOGGED_IN);
    });
}

#[test]
fn retired_slots_are_probed_where_key_history_cannot_be_trusted() {
    isolated(|rig| {
        let garbled = Some(b"C10114C20100FE00".to_vec());
        let old_token = Profile::token().with(Quirk::NoMetadata);
        for (profile, history, found) in [
            (Profile::standard(), None, false),
            (Profile::standard(), garbled, true),
            (old_token, None, true),
        ] {
            let mut contents = cards::with_keys(&[(0x9A, Algorithm::P256)]);
            cards::rekey(&mut contents, 0x95, cards::key(Algorithm::P256, 0x95));
            contents
                .objects
                .extend(history.map(|history| (0x5FC10C, history)));
            let card = rig.insert(Card::new(profile, contents));
            assert_eq!(
                rig.module().user().ids(CKO_PRIVATE_KEY).contains(&0x24),
                found
            );
            rig.remove(card);
        }
    });
}

#[test]
fn certificates_without_keys_are_listed_up_to_the_first_gap() {
    isolated(|rig| {
        for name in ["federal", "yubikey-4", "yubikey-5.7"] {
            let mut contents = Contents::blank();
            for slot in [0x82, 0x83, 0x85] {
                contents.set_certificate(slot, cards::authority().certificate());
            }
            let card = rig.insert(model(name, contents));
            // A token without metadata is asked for every slot.
            let listed = &[5, 6, 8][..if name == "yubikey-4" { 3 } else { 2 }];
            for (settings, ids) in [("", listed), ("names = 'ykcs11'", &[5, 6, 8])] {
                rig.settings(settings);
                let module = rig.module();
                let session = module.user();
                let mut found = session.ids(CKO_CERTIFICATE);
                found.retain(|id| *id != 25); // The signer of attestations.
                assert_eq!(found, ids, "{name}");
                assert!(session.ids(CKO_PRIVATE_KEY).is_empty(), "{name}");
            }
            rig.remove(card);
        }
    });
}
