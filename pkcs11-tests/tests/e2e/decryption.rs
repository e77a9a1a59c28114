//! RSA decryption and key agreement, against OpenSSL.

use crate::common::*;

fn sealed_by_openssl(rig: &Rig, plaintext: &[u8], options: &str) -> Vec<u8> {
    rig.write("public.der", cards::key(Algorithm::Rsa2048, 0x9D).spki());
    rig.write("plain", plaintext);
    rig.sh(&format!("openssl pkeyutl -encrypt -pubin -keyform der -inkey public.der -in plain -out sealed {options}"));
    rig.read("sealed")
}

#[test]
fn every_padding_decrypts_and_encrypts() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        rig.write(
            "private.der",
            cards::key(Algorithm::Rsa2048, 0x9D).to_pkcs8().unwrap(),
        );
        let module = rig.module();
        let session = module.user();
        let oaep = "-pkeyopt rsa_padding_mode:oaep";
        let mixed = format!(
            "{oaep} -pkeyopt rsa_oaep_md:sha384 -pkeyopt rsa_mgf1_md:sha224 -pkeyopt rsa_oaep_label:6869"
        );
        for (mechanism, plaintext, options) in [
            (
                CKM_RSA_X_509.into(),
                &[0, 1].repeat(128)[..],
                "-pkeyopt rsa_padding_mode:none",
            ),
            (CKM_RSA_PKCS.into(), &[0; 245], ""),
            (
                Mechanism::Oaep(CKM_SHA_1, CKG_MGF1_SHA1, vec![]),
                MESSAGE,
                oaep,
            ),
            (
                Mechanism::Oaep(CKM_SHA384, CKG_MGF1_SHA224, b"hi".into()),
                &[1; 158],
                &mixed,
            ),
        ] {
            let sealed = sealed_by_openssl(rig, plaintext, options);
            assert_eq!(
                session
                    .run(Family::Decrypt, &mechanism, session.key(0x9D), &sealed)
                    .unwrap(),
                plaintext
            );
            session
                .init(Family::Decrypt, &mechanism, session.key(0x9D))
                .unwrap();
            sealed
                .chunks(100)
                .for_each(|part| session.update(Family::Decrypt, part).unwrap());
            assert_eq!(session.finish(Family::Decrypt, None).unwrap(), plaintext);

            let public = session.object(CKO_PUBLIC_KEY, 0x9D);
            rig.write(
                "ours",
                session
                    .run(Family::Encrypt, &mechanism, public, plaintext)
                    .unwrap(),
            );
            rig.sh(&format!("openssl pkeyutl -decrypt -keyform der -inkey private.der -in ours -out opened {options}"));
            assert_eq!(rig.read("opened"), plaintext);
        }
    });
}

#[test]
fn every_bad_padding_gives_one_error_and_one_log_line() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let (key, mut logged) = (session.key(0x9D), std::collections::BTreeSet::new());
        for start in [
            &[0, 1, 9][..],
            &[1, 2],
            &[0, 2, 0],
            &[0, 2, 1, 2, 3, 4, 5, 6, 7, 0],
            &[0, 2],
        ] {
            let block = [start, &vec![7; 256 - start.len()]].concat();
            let sealed = sealed_by_openssl(rig, &block, "-pkeyopt rsa_padding_mode:none");
            for mechanism in [
                CKM_RSA_PKCS.into(),
                Mechanism::Oaep(CKM_SHA256, CKG_MGF1_SHA256, vec![]),
            ] {
                let before = rig.log().len();
                fails(
                    session.run(Family::Decrypt, mechanism, key, &sealed),
                    CKR_ENCRYPTED_DATA_INVALID,
                );
                let without_time = |line: &str| line.splitn(3, ' ').last().unwrap().to_owned();
                logged.insert(
                    rig.log()[before..]
                        .lines()
                        .map(without_time)
                        .collect::<Vec<_>>(),
                );
            }
        }
        assert_eq!(logged.len(), 1);
        fails(
            session.run(Family::Decrypt, CKM_RSA_PKCS, key, &[1; 255]),
            CKR_ENCRYPTED_DATA_LEN_RANGE,
        );
    });
}

#[test]
fn a_short_buffer_costs_no_second_decryption() {
    isolated(|rig| {
        let mut contents = cards::usual();
        contents.keys.get_mut(&0x9D).unwrap().pin = PinRule::Always;
        let card = rig.insert(cards::token(contents));
        let module = rig.module();
        let session = module.user();
        let sealed = sealed_by_openssl(rig, MESSAGE, "");
        session
            .init(Family::Decrypt, CKM_RSA_PKCS, session.key(0x9D))
            .unwrap();
        let ask = |room| session.finish_into(Family::Decrypt, Some(&sealed), Some(room));
        assert_eq!(
            ask(3),
            (Err(Rv(CKR_BUFFER_TOO_SMALL)), MESSAGE.len(), vec![])
        );
        assert_eq!(ask(MESSAGE.len()).2, MESSAGE);
        assert_eq!(card.wire().card.key_operations(), 1);
    });
}

#[test]
fn agrees_on_each_curve_with_raw_and_der_points() {
    isolated(|rig| {
        let keys = [
            (0x9D, Algorithm::P256),
            (0x82, Algorithm::P384),
            (0x83, Algorithm::X25519),
        ];
        let _card = rig.insert(cards::token(cards::with_keys(&keys)));
        let module = rig.module();
        let session = module.user();
        for (slot, algorithm) in keys {
            let peer = cards::key(algorithm, 1);
            rig.write("peer.der", peer.to_pkcs8().unwrap());
            rig.write("card.der", cards::key(algorithm, slot).spki());
            rig.sh("openssl pkeyutl -derive -keyform der -inkey peer.der -peerform der -peerkey card.der -out shared");
            for point in [
                peer.public_value(),
                piv_sim::tlv::tlv(4, &[&peer.public_value()]),
            ] {
                for mechanism in [CKM_ECDH1_DERIVE, CKM_ECDH1_COFACTOR_DERIVE] {
                    let mechanism = Mechanism::Ecdh(mechanism, CKD_NULL, point.clone());
                    let secret =
                        session.derive(&mechanism, session.key(slot), &[class(CKO_SECRET_KEY)]);
                    assert_eq!(
                        session.get(secret.unwrap(), CKA_VALUE).unwrap(),
                        rig.read("shared")
                    );
                }
            }
        }
    });
}

#[test]
fn a_bad_point_or_template_never_reaches_the_card() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::with_keys(&[
            (0x9D, Algorithm::P256),
            (0x82, Algorithm::X25519),
        ])));
        let module = rig.module();
        let session = module.user();
        let (nist, x25519) = (session.key(0x9D), session.key(0x82));
        let good = cards::key(Algorithm::P256, 1).public_value();
        let off_curve = [&good[..64], &[good[64] ^ 1]].concat();
        let other_curve = cards::key(Algorithm::P384, 1).public_value();
        let small_order = [&[1], &[0; 31][..]].concat();
        let sent = apdus(&card, || {
            for (key, point) in [
                (nist, off_curve),
                (nist, other_curve),
                (nist, vec![0]),
                (nist, vec![]),
                (x25519, vec![0; 32]),
                (x25519, small_order),
            ] {
                fails(
                    session.derive(&Mechanism::ecdh(&point), key, &[]),
                    CKR_MECHANISM_PARAM_INVALID,
                );
            }
            let with_kdf = Mechanism::Kdf(CKD_NULL, good.clone(), b"shared".into());
            fails(
                session.derive(&with_kdf, nist, &[]),
                CKR_MECHANISM_PARAM_INVALID,
            );
            for attribute in [
                flag(CKA_TOKEN, true),
                number(CKA_VALUE_LEN, 33),
                class(CKO_DATA),
            ] {
                fails(
                    session.derive(&Mechanism::ecdh(&good), nist, &[attribute]),
                    CKR_TEMPLATE_INCONSISTENT,
                );
            }
        });
        assert_eq!(sent, 0);
    });
}

#[test]
fn a_derived_secret_is_a_session_object() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let (session, other) = (module.user(), module.session());
        let ecdh = Mechanism::ecdh(&cards::key(Algorithm::P256, 1).public_value());
        let derive = |session: Session<'_>, template: &[_]| {
            session.derive(&ecdh, session.key(0x9D), template).unwrap()
        };
        let secrets = || session.find(&[class(CKO_SECRET_KEY)]).unwrap();

        let (whole, aes) = (
            derive(session, &[]),
            derive(
                other,
                &[number(CKA_KEY_TYPE, CKK_AES), number(CKA_VALUE_LEN, 16)],
            ),
        );
        assert_eq!(
            session.get(aes, CKA_VALUE).unwrap(),
            other.get(whole, CKA_VALUE).unwrap()[16..]
        );
        let hidden = derive(
            session,
            &[flag(CKA_SENSITIVE, true), flag(CKA_PRIVATE, true)],
        );
        fails(session.get(hidden, CKA_VALUE), CKR_ATTRIBUTE_SENSITIVE);
        assert_eq!(secrets(), [whole, aes, hidden]);

        other.close().unwrap();
        session.logout().unwrap();
        session.login(CKU_USER, PIN).unwrap();
        assert_eq!(secrets(), [whole]);
        session.destroy(whole).unwrap();
        fails(session.get(whole, CKA_VALUE), CKR_OBJECT_HANDLE_INVALID);
    });
}

#[test]
fn a_derived_secret_was_always_sensitive_only_if_the_card_made_its_base_key() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        pivctl(rig, "pivctl key generate 9d");
        rig.sh("openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out key.pem");
        pivctl(rig, "pivctl key import 82 key.pem");
        assert_eq!(card.wire().card.contents.keys.len(), 2);
        let module = rig.module();
        let session = module.user();
        let ecdh = Mechanism::ecdh(&cards::key(Algorithm::P256, 1).public_value());
        for (slot, is_hidden, expected) in [(0x9D, true, 1), (0x9D, false, 0), (0x82, true, 0)] {
            let template = [
                flag(CKA_SENSITIVE, is_hidden),
                flag(CKA_EXTRACTABLE, !is_hidden),
            ];
            let secret = session.derive(&ecdh, session.key(slot), &template).unwrap();
            for attribute in [CKA_ALWAYS_SENSITIVE, CKA_NEVER_EXTRACTABLE] {
                assert_eq!(session.get(secret, attribute), Ok(vec![expected]));
            }
        }
    });
}
