//! Derived, wrapped and unwrapped secrets, and public keys as session objects, against OpenSSL.

use pkcs11_tests::template::Attribute;

use crate::common::*;

fn aes(value: &[u8], more: &[Attribute]) -> Vec<Attribute> {
    [
        &[
            class(CKO_SECRET_KEY),
            number(CKA_KEY_TYPE, CKK_AES),
            bytes(CKA_VALUE, value),
        ],
        more,
    ]
    .concat()
}

fn public(key: &piv_sim::PrivateKey, session: Session<'_>, slot: u8) -> Vec<Attribute> {
    let kinds: &[_] = match key.algorithm().is_rsa() {
        true => &[CKA_CLASS, CKA_KEY_TYPE, CKA_MODULUS, CKA_PUBLIC_EXPONENT],
        false => &[CKA_CLASS, CKA_KEY_TYPE, CKA_EC_PARAMS, CKA_EC_POINT],
    };
    let on_card = session.object(CKO_PUBLIC_KEY, slot);
    kinds
        .iter()
        .map(|kind| (*kind, session.get(on_card, *kind).unwrap()))
        .collect()
}

#[test]
fn every_key_derivation_function_gives_what_openssl_does() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let (key, point) = (
            session.key(0x9D),
            cards::key(Algorithm::P256, 1).public_value(),
        );
        let value = |mechanism, len| {
            let secret = session
                .derive(&mechanism, key, &[number(CKA_VALUE_LEN, len)])
                .unwrap();
            session.get(secret, CKA_VALUE).unwrap()
        };
        let shared = hex::encode(value(Mechanism::ecdh(&point), 32));
        for (kdf, hash, data, len) in [
            (CKD_SHA1_KDF, "sha1", "", 16),
            (CKD_SHA224_KDF, "sha224", "a", 29),
            (CKD_SHA256_KDF, "sha256", "shared", 32),
            (CKD_SHA384_KDF, "sha384", "", 100),
            (CKD_SHA512_KDF, "sha512", "shared", 1024),
        ] {
            rig.sh(&format!("openssl kdf -binary -out key -keylen {len} -kdfopt digest:{hash} -kdfopt hexsecret:{shared} -kdfopt info:{data} X963KDF"));
            assert_eq!(
                value(Mechanism::Kdf(kdf, point.clone(), data.into()), len),
                rig.read("key")
            );
        }
    });
}

#[test]
fn secrets_are_wrapped_and_unwrapped_as_openssl_does_it() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        rig.write(
            "private.der",
            cards::key(Algorithm::Rsa2048, 0x9D).to_pkcs8().unwrap(),
        );
        rig.write("plain", [7; 32]);
        let module = rig.module();
        let session = module.user();
        let hidden = session
            .create(&aes(
                &[7; 32],
                &[flag(CKA_SENSITIVE, true), flag(CKA_WRAP, false)],
            ))
            .unwrap();
        let wrapper = session
            .create(&aes(
                &[0x11; 24],
                &[flag(CKA_WRAP, true), flag(CKA_UNWRAP, true)],
            ))
            .unwrap();
        let rsa = (session.object(CKO_PUBLIC_KEY, 0x9D), session.key(0x9D));
        let with_rsa = "pkeyutl -keyform der -inkey private.der";
        for (mechanism, keys, openssl, [forth, back]) in [
            (
                CKM_RSA_PKCS.into(),
                rsa,
                with_rsa.into(),
                ["-encrypt", "-decrypt"],
            ),
            (
                Mechanism::Oaep(CKM_SHA256, CKG_MGF1_SHA256, vec![]),
                rsa,
                format!("{with_rsa} -pkeyopt rsa_padding_mode:oaep -pkeyopt rsa_oaep_md:sha256"),
                ["-encrypt", "-decrypt"],
            ),
            (
                CKM_AES_KEY_WRAP.into(),
                (wrapper, wrapper),
                format!(
                    "enc -id-aes192-wrap -iv A6A6A6A6A6A6A6A6 -K {}",
                    "11".repeat(24)
                ),
                ["-e", "-d"],
            ),
        ] {
            rig.write("ours", session.wrap(&mechanism, keys.0, hidden).unwrap());
            rig.sh(&format!("openssl {openssl} {back} -in ours | cmp - plain; openssl {openssl} {forth} -in plain -out theirs"));
            let secret = session.unwrap(
                &mechanism,
                keys.1,
                &rig.read("theirs"),
                &[number(CKA_KEY_TYPE, CKK_AES)],
            );
            assert_eq!(session.get(secret.unwrap(), CKA_VALUE).unwrap(), [7; 32]);
        }

        for (wish, expected) in [
            (flag(CKA_EXTRACTABLE, false), CKR_KEY_UNEXTRACTABLE),
            (flag(CKA_WRAP_WITH_TRUSTED, true), CKR_KEY_NOT_WRAPPABLE),
        ] {
            let secret = session.create(&aes(&[7; 16], &[wish])).unwrap();
            fails(session.wrap(CKM_RSA_PKCS, rsa.0, secret), expected);
        }
        fails(
            session.wrap(CKM_RSA_PKCS, rsa.0, rsa.1),
            CKR_KEY_UNEXTRACTABLE,
        );
        fails(
            session.wrap(CKM_RSA_PKCS, 1, hidden),
            CKR_WRAPPING_KEY_HANDLE_INVALID,
        );
        fails(
            session.wrap(CKM_AES_KEY_WRAP, hidden, wrapper),
            CKR_KEY_FUNCTION_NOT_PERMITTED,
        );
        fails(
            session.unwrap(CKM_RSA_PKCS, wrapper, &[1; 256], &[]),
            CKR_UNWRAPPING_KEY_TYPE_INCONSISTENT,
        );
        fails(
            session.unwrap(CKM_RSA_PKCS, rsa.1, &[1; 255], &[]),
            CKR_WRAPPED_KEY_LEN_RANGE,
        );
    });
}

#[test]
fn bad_padding_and_a_wrong_length_unwrap_with_one_error_and_one_log_line() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let (public, key) = (session.object(CKO_PUBLIC_KEY, 0x9D), session.key(0x9D));
        let mut logged = std::collections::BTreeSet::new();
        for (start, key_len) in [
            ([0, 1], 16),
            ([1, 2], 16),
            ([0, 2], 0),
            ([0, 2], 17),
            ([0, 2], 32),
            ([0, 2], 250),
        ] {
            let block = [&start, &vec![9; 253 - key_len][..], &[0], &vec![7; key_len]].concat();
            let wrapped = session
                .run(Family::Encrypt, CKM_RSA_X_509, public, &block)
                .unwrap();
            let (before, template) = (
                rig.log().len(),
                [number(CKA_KEY_TYPE, CKK_AES), number(CKA_VALUE_LEN, 16)],
            );
            fails(
                session.unwrap(CKM_RSA_PKCS, key, &wrapped, &template),
                CKR_WRAPPED_KEY_INVALID,
            );
            let without_time = |line: &str| line.splitn(3, ' ').last().unwrap().to_owned();
            logged.insert(
                rig.log()[before..]
                    .lines()
                    .map(without_time)
                    .collect::<Vec<_>>(),
            );
        }
        assert_eq!(logged.len(), 1);
        assert_eq!(session.find(&[class(CKO_SECRET_KEY)]), Ok(vec![]));
    });
}

#[test]
fn a_public_key_is_a_session_object_that_verifies_and_encrypts() {
    isolated(|rig| {
        let keys = [
            (0x9A, Algorithm::P384, CKM_ECDSA_SHA384),
            (0x9D, Algorithm::Rsa2048, CKM_SHA256_RSA_PKCS),
            (0x82, Algorithm::Ed25519, CKM_EDDSA),
        ];
        let card = rig.insert(cards::token(cards::with_keys(
            &keys.map(|(slot, algorithm, _)| (slot, algorithm)),
        )));
        let module = rig.module();
        let (user, reader) = (module.user(), module.open(0, CKF_SERIAL_SESSION).unwrap());
        for (slot, algorithm, mechanism) in keys {
            let template = public(&cards::key(algorithm, slot), user, slot);
            let with = |wish| reader.create(&[&template[..], &[wish]].concat());
            let (key, signature) = (
                with(bytes(CKA_LABEL, "peer")).unwrap(),
                user.sign(mechanism, user.key(slot), MESSAGE).unwrap(),
            );
            reader.verify(mechanism, key, MESSAGE, &signature).unwrap();
            fails(
                reader.verify(mechanism, key, b"another", &signature),
                CKR_SIGNATURE_INVALID,
            );
            fails(
                reader.init(Family::Sign, mechanism, key),
                CKR_KEY_FUNCTION_NOT_PERMITTED,
            );
            for wish in [
                flag(CKA_VERIFY, false),
                number(CKA_ALLOWED_MECHANISMS, CKM_RSA_X_509),
            ] {
                fails(
                    reader.init(Family::Verify, mechanism, with(wish).unwrap()),
                    CKR_KEY_FUNCTION_NOT_PERMITTED,
                );
            }
            fails(with(flag(CKA_TOKEN, true)), CKR_TEMPLATE_INCONSISTENT);
            if algorithm.is_rsa() {
                let sealed = reader
                    .run(Family::Encrypt, CKM_RSA_PKCS, key, MESSAGE)
                    .unwrap();
                assert_eq!(
                    user.run(Family::Decrypt, CKM_RSA_PKCS, user.key(slot), &sealed)
                        .unwrap(),
                    MESSAGE
                );
            }
        }
        let mut off_curve = public(&cards::key(Algorithm::P384, 0x9A), user, 0x9A);
        off_curve[3].1[9] ^= 1;
        fails(reader.create(&off_curve), CKR_ATTRIBUTE_VALUE_INVALID);
        assert_eq!(user.find(&[bytes(CKA_LABEL, "peer")]).unwrap().len(), 3);
        reader.close().unwrap();
        assert_eq!(
            (user.find(&[flag(CKA_TOKEN, false)]), writes(&card)),
            (Ok(vec![]), 0)
        );
    });
}

#[test]
fn a_final_after_a_one_part_length_query_is_refused() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        for (family, mechanism) in [
            (Family::Digest, CKM_SHA256),
            (Family::Sign, CKM_ECDSA_SHA256),
        ] {
            session.init(family, mechanism, session.key(0x9A)).unwrap();
            session.finish_into(family, Some(MESSAGE), None).0.unwrap();
            fails(session.finish(family, None), CKR_OPERATION_ACTIVE);
            fails(
                session.finish(family, Some(MESSAGE)),
                CKR_OPERATION_NOT_INITIALIZED,
            );
        }
        for mechanism in [
            CKM_EDDSA,
            CKM_EC_EDWARDS_KEY_PAIR_GEN,
            CKM_EC_MONTGOMERY_KEY_PAIR_GEN,
        ] {
            let mut info = CK_MECHANISM_INFO::default();
            call!(module, C_GetMechanismInfo(0, mechanism, &mut info)).unwrap();
            assert_eq!(
                !info.flags & (CKF_EC_F_P | CKF_EC_OID | CKF_EC_CURVENAME),
                0
            );
        }
    });
}
