//! Every signature mechanism and key size, checked by OpenSSL.

use crate::common::*;

/// OpenSSL's name, the digest's length, the digest, MGF1, PKCS#1, PSS and ECDSA.
#[rustfmt::skip]
const HASHES: [(&str, usize, [CK_ULONG; 5]); 5] = [
    ("sha1", 20, [CKM_SHA_1, CKG_MGF1_SHA1, CKM_SHA1_RSA_PKCS, CKM_SHA1_RSA_PKCS_PSS, CKM_ECDSA_SHA1]),
    ("sha224", 28, [CKM_SHA224, CKG_MGF1_SHA224, CKM_SHA224_RSA_PKCS, CKM_SHA224_RSA_PKCS_PSS, CKM_ECDSA_SHA224]),
    ("sha256", 32, [CKM_SHA256, CKG_MGF1_SHA256, CKM_SHA256_RSA_PKCS, CKM_SHA256_RSA_PKCS_PSS, CKM_ECDSA_SHA256]),
    ("sha384", 48, [CKM_SHA384, CKG_MGF1_SHA384, CKM_SHA384_RSA_PKCS, CKM_SHA384_RSA_PKCS_PSS, CKM_ECDSA_SHA384]),
    ("sha512", 64, [CKM_SHA512, CKG_MGF1_SHA512, CKM_SHA512_RSA_PKCS, CKM_SHA512_RSA_PKCS_PSS, CKM_ECDSA_SHA512]),
];

/// Signs in one part and in many. OpenSSL and C_Verify accept both, and C_Verify no other data.
fn check(
    rig: &Rig,
    session: Session<'_>,
    key: (u8, Algorithm),
    mechanism: Mechanism,
    data: &[u8],
    options: &str,
) {
    let (private, public) = (session.key(key.0), session.object(CKO_PUBLIC_KEY, key.0));
    let whole = session.sign(&mechanism, private, data).unwrap();
    session.init(Family::Sign, &mechanism, private).unwrap();
    data.chunks(7)
        .for_each(|part| session.update(Family::Sign, part).unwrap());
    for signature in [whole, session.finish(Family::Sign, None).unwrap()] {
        verify(rig, &cards::key(key.1, key.0), data, &signature, options);
        session
            .verify(&mechanism, public, data, &signature)
            .unwrap();
        let other = [&[data[0] ^ 1], &data[1..]].concat();
        fails(
            session.verify(&mechanism, public, &other, &signature),
            CKR_SIGNATURE_INVALID,
        );
        fails(
            session.verify(&mechanism, public, data, &signature[1..]),
            CKR_SIGNATURE_LEN_RANGE,
        );
    }
}

#[test]
fn rsa_of_every_size_with_every_hash() {
    use Algorithm::*;
    isolated(|rig| {
        let keys = [
            (0x9A, Rsa2048),
            (0x82, Rsa1024),
            (0x83, Rsa3072),
            (0x84, Rsa4096),
        ];
        let _card = rig.insert(cards::standard(cards::with_keys(&keys)));
        let module = rig.module();
        let session = module.user();
        for key in keys {
            for (name, len, [hash, mgf, pkcs1, pss, _]) in HASHES {
                check(
                    rig,
                    session,
                    key,
                    pkcs1.into(),
                    MESSAGE,
                    &format!("-rawin -digest {name}"),
                );
                let salt = len.min(key.1.size() - len - 2);
                let options = format!(
                    "-rawin -digest {name} -pkeyopt rsa_padding_mode:pss -pkeyopt rsa_pss_saltlen:{salt}"
                );
                check(
                    rig,
                    session,
                    key,
                    Mechanism::Pss(pss, hash, mgf, salt as _),
                    MESSAGE,
                    &options,
                );
            }
        }
    });
}

#[test]
fn raw_rsa_mechanisms_and_every_valid_salt() {
    isolated(|rig| {
        let key = (0x9A, Algorithm::Rsa2048);
        let _card = rig.insert(cards::token(cards::usual()));
        let module = rig.module();
        let session = module.user();
        check(rig, session, key, CKM_RSA_PKCS.into(), &[7; 51], "");
        let private = session.key(0x9A);
        let block = [&[0, 1][..], &[0xFF; 202], &[0], &[7; 51]].concat();
        assert_eq!(
            session.sign(CKM_RSA_X_509, private, &block[1..]),
            session.sign(CKM_RSA_PKCS, private, &[7; 51])
        );

        let pss = |salt| Mechanism::Pss(CKM_RSA_PKCS_PSS, CKM_SHA256, CKG_MGF1_SHA512, salt);
        for salt in [0, 1, 32, 222] {
            let options = format!(
                "-pkeyopt rsa_padding_mode:pss -pkeyopt digest:sha256 -pkeyopt rsa_mgf1_md:sha512 -pkeyopt rsa_pss_saltlen:{salt}"
            );
            check(rig, session, key, pss(salt), &[9; 32], &options);
        }
        for salt in [223, CK_ULONG::MAX] {
            fails(
                session.sign(pss(salt), private, &[9; 32]),
                CKR_MECHANISM_PARAM_INVALID,
            );
        }
        fails(session.sign(pss(0), private, &[9; 31]), CKR_DATA_LEN_RANGE);
        fails(
            session.sign(CKM_RSA_PKCS, private, &[9; 246]),
            CKR_DATA_LEN_RANGE,
        );
        fails(
            session.sign(CKM_RSA_X_509, private, &[0xFF; 256]),
            CKR_DATA_INVALID,
        );
        let two_hashes = Mechanism::Pss(CKM_SHA384_RSA_PKCS_PSS, CKM_SHA256, CKG_MGF1_SHA256, 0);
        fails(
            session.sign(two_hashes, private, MESSAGE),
            CKR_MECHANISM_PARAM_INVALID,
        );
    });
}

#[test]
fn ecdsa_with_every_hash_and_any_digest_length() {
    isolated(|rig| {
        let keys = [(0x9A, Algorithm::P256), (0x9E, Algorithm::P384)];
        let _card = rig.insert(cards::standard(cards::with_keys(&keys)));
        let module = rig.module();
        let session = module.user();
        for key in keys {
            for (name, _, [.., ecdsa]) in HASHES {
                check(
                    rig,
                    session,
                    key,
                    ecdsa.into(),
                    MESSAGE,
                    &format!("-rawin -digest {name}"),
                );
            }
            for len in [1, 20, 32, 33, 48, 64] {
                check(
                    rig,
                    session,
                    key,
                    CKM_ECDSA.into(),
                    &(2..2 + len).collect::<Vec<u8>>(),
                    "",
                );
            }
        }
    });
}

#[test]
fn ed25519_signs_whole_messages() {
    isolated(|rig| {
        let key = (0x9A, Algorithm::Ed25519);
        let card = rig.insert(cards::token(cards::with_keys(&[key])));
        let module = rig.module();
        let session = module.user();
        for len in [1, 600, 3000] {
            check(rig, session, key, CKM_EDDSA.into(), &vec![5; len], "-rawin");
        }
        let private = session.key(0x9A);
        assert_eq!(
            apdus(&card, || fails(
                session.sign(CKM_EDDSA, private, &[5; 3001]),
                CKR_DATA_LEN_RANGE
            )),
            0
        );
        let mut prehashed = vec![0; size_of::<CK_EDDSA_PARAMS>()];
        prehashed[0] = CK_TRUE;
        fails(
            session.sign(Mechanism::With(CKM_EDDSA, prehashed), private, MESSAGE),
            CKR_MECHANISM_PARAM_INVALID,
        );
    });
}

#[test]
fn digests_are_openssl_s() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(Contents::blank()));
        let module = rig.module();
        rig.write("message", MESSAGE);
        for (name, _, [hash, ..]) in HASHES {
            let ours = module
                .session()
                .run(Family::Digest, hash, 0, MESSAGE)
                .unwrap();
            contains(
                &rig.sh(&format!("openssl dgst -{name} message")),
                &format!("= {}\n", hex::encode(ours)),
            );
        }
    });
}

#[test]
fn asking_for_the_length_spends_neither_an_apdu_nor_the_pin_entry() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        session
            .init(Family::Sign, CKM_SHA256_RSA_PKCS, session.key(0x9C))
            .unwrap();
        let ask = |room| session.finish_into(Family::Sign, Some(MESSAGE), room);
        let sent = apdus(&card, || {
            assert_eq!(ask(None), (Ok(()), 256, vec![]));
            assert_eq!(ask(Some(255)), (Err(Rv(CKR_BUFFER_TOO_SMALL)), 256, vec![]));
        });
        assert_eq!(sent, 0);
        verify(
            rig,
            &cards::key(Algorithm::Rsa2048, 0x9C),
            MESSAGE,
            &ask(Some(256)).2,
            "-rawin -digest sha256",
        );
    });
}

#[test]
fn a_key_that_does_not_fit_its_certificate_gives_no_signature() {
    isolated(|rig| {
        for profile in [Profile::standard(), Profile::token()] {
            let mut contents = cards::usual();
            contents.set_key(0x9A, cards::key(Algorithm::Rsa2048, 0x9C));
            contents.set_key(0x9E, cards::key(Algorithm::P256, 1));
            contents.set_key(0x9D, cards::key(Algorithm::P256, 1));
            let card = rig.insert(Card::new(profile, contents));
            let module = rig.module();
            let session = module.user();
            for slot in [0x9A, 0x9E, 0x9D] {
                let key = session.key(slot);
                let before = rig.log().matches("does not fit its certificate").count();
                fails(sign(session, key), CKR_DEVICE_ERROR);
                assert!(rig.log().matches("does not fit its certificate").count() > before);
            }
            signs(rig, session, &card, 0x9C);
            rig.remove(card);
        }
    });
}
