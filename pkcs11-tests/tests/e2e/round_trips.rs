//! The exact number of APDUs of each job, and the cache that saves most of them.

use std::os::unix::fs::MetadataExt;

use crate::common::*;

fn listing(rig: &Rig, card: &Inserted<Card>) -> usize {
    apdus(card, || drop(rig.sh("ssh-keygen -D $MODULE")))
}

fn first_signature(rig: &Rig) {
    let module = rig.module();
    module.token_info(0).unwrap();
    let session = module.user();
    sign(session, session.key(0x9A)).unwrap();
}

#[test]
fn listing_a_standard_card() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        assert_eq!([listing(rig, &card), listing(rig, &card)], [32, 14]);
        cards::add_retired(&mut card.wire().card.contents, 20);
        listing(rig, &card);
        assert_eq!(listing(rig, &card), 33);
    });
}

#[test]
fn listing_a_token() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()));
        assert_eq!([listing(rig, &card), listing(rig, &card)], [36, 36]);
    });
}

#[test]
fn slots_that_a_token_lacks_cost_one_apdu_in_all() {
    isolated(|rig| {
        let counts = ["pivapplet", "canokey-2"].map(|name| {
            let card = rig.insert(piv_sim::Model::named(name).unwrap().card(cards::usual()));
            listing(rig, &card);
            let count = listing(rig, &card);
            rig.remove(card);
            count
        });
        assert_eq!(counts, [39, 26]);
    });
}

#[test]
fn a_private_key_is_read_without_the_rest_of_its_certificate() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9D);
        let subject = session.get(key, CKA_SUBJECT).unwrap();
        let read: usize = card
            .wire()
            .log
            .iter()
            .map(|exchange| exchange.answer.len())
            .sum();
        assert!(read < 2000, "{read}");

        // A handle needs no search to be good.
        let der = cards::usual().certificate(0x9D).unwrap().to_vec();
        assert_eq!(session.get(key + 2, CKA_VALUE).unwrap(), der);
        assert_eq!(session.get(key + 2, CKA_SUBJECT).unwrap(), subject);
        assert_eq!(session.key(0x9D), key);
    });
}

#[test]
fn a_card_that_mistreats_a_small_le_is_read_all_the_same() {
    isolated(|rig| {
        for refuses in [false, true] {
            let card = rig.insert(cards::standard(cards::usual()));
            card.wire().intercept(move |card, apdu| {
                let is_small = matches!(apdu, [0, 0xCB, .., 1..=255]);
                if is_small && refuses {
                    return vec![0x67, 0];
                }
                let answer = card.transmit(apdu);
                match answer.split_last_chunk() {
                    Some((data, [0x61, _])) if is_small => {
                        card.transmit(&[0, 0x20, 0, 0x80]);
                        [data, &[0x90, 0]].concat()
                    }
                    _ => answer,
                }
            });
            for number in [0x9E, 0x9E, 0x21] {
                cards::rekey(
                    &mut card.wire().card.contents,
                    0x9E,
                    cards::key(Algorithm::P256, number),
                );
                let module = rig.module();
                let session = module.user();
                assert_eq!(session.ids(CKO_CERTIFICATE), [1, 2, 3, 4]);
                signs(rig, session, &card, 0x9E);
            }
            rig.remove(card);
        }
    });
}

#[test]
fn what_memory_can_answer_does_not_go_to_pcscd() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let (key, everything) = (session.key(0x9A), session.find(&[]));
        // Any question to pcscd would now end the session.
        rig.stop_pcscd();
        assert_eq!(session.find(&[]), everything);
        session.get(key, CKA_MODULUS).unwrap();
        session.init(Family::Sign, CKM_RSA_PKCS, key).unwrap();
        session.run(Family::Digest, CKM_SHA256, 0, MESSAGE).unwrap();
        fails(session.state(), CKR_SESSION_HANDLE_INVALID);
    });
}

#[test]
fn signing_and_polling() {
    isolated(|rig| {
        for (profile, first, further) in [(Profile::standard(), 15, 3), (Profile::token(), 14, 1)] {
            let card = rig.insert(Card::new(profile, cards::usual()));
            assert_eq!(apdus(&card, || first_signature(rig)), first);

            let module = rig.module();
            let session = module.user();
            let (rsa, p256, everything) = (session.key(0x9A), session.key(0x9E), session.find(&[]));
            assert_eq!(apdus(&card, || drop(sign(session, rsa).unwrap())), further);
            assert_eq!(apdus(&card, || drop(sign(session, p256).unwrap())), 1);
            let polling = apdus(&card, || {
                module
                    .slot_info(0)
                    .and(module.token_info(0))
                    .and(session.state())
                    .unwrap();
                assert_eq!(session.find(&[]), everything);
                session.get(rsa, CKA_MODULUS).unwrap();
            });
            assert_eq!(polling, 0);
            drop(module);
            rig.remove(card);
        }
    });
}

#[test]
fn searches_that_differ_only_in_what_the_card_holds_get_their_own_answers() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let certificates = session.find(&[class(CKO_CERTIFICATE)]).unwrap();
        assert_eq!(certificates.len(), 4);
        let searching = apdus(&card, || {
            for kind in [CKA_SERIAL_NUMBER, CKA_VALUE] {
                let with = |value: &[u8]| {
                    session
                        .find(&[bytes(kind, value), class(CKO_CERTIFICATE)])
                        .unwrap()
                };
                for &certificate in &certificates {
                    assert_eq!(
                        with(&session.get(certificate, kind).unwrap()),
                        [certificate]
                    );
                    assert!(with(b"on no card").is_empty());
                }
            }
        });
        assert_eq!(searching, 0);
    });
}

#[test]
fn a_search_by_value_reads_only_the_data_object_that_it_names() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        let name = "Security Object";
        let object = session.find(&[bytes(CKA_LABEL, name)]).unwrap()[0];
        let reading = apdus(&card, || drop(session.get(object, CKA_VALUE).unwrap()));
        for kind in [CKA_LABEL, CKA_APPLICATION, CKA_OBJECT_ID] {
            let named = bytes(kind, session.get(object, kind).unwrap());
            let template = [class(CKO_DATA), named, bytes(CKA_VALUE, "another")];
            assert!(
                apdus(&card, || assert!(
                    session.find(&template).unwrap().is_empty()
                )) <= reading
            );
        }
    });
}

#[test]
fn a_search_by_id_reads_one_slot() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.user();
        assert_eq!(
            apdus(&card, || assert_eq!(
                session.find(&[id(0x9D)]).unwrap().len(),
                3
            )),
            8
        );
    });
}

#[test]
fn a_renewal_that_changes_only_the_key_is_never_served_stale() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        // The long name puts the key beyond the first answer.
        let names = [
            "Short".into(),
            (0..90)
                .map(|n| format!("{:x}", n * 7919 % 4096))
                .collect::<String>(),
        ];
        for (name, compressed) in names.iter().flat_map(|name| [(name, false), (name, true)]) {
            let mut lengths = Vec::new();
            for number in [0x9A, 0x9A, 0x9C] {
                let key = cards::key(Algorithm::Rsa2048, number);
                let issuer = piv_sim::Issuer::root("RSA CA", cards::key(Algorithm::Rsa2048, 0x9D));
                let der = issuer.certify(&piv_sim::Subject::new(name, 1), &key);
                match compressed {
                    true => card
                        .wire()
                        .card
                        .contents
                        .set_compressed_certificate(0x9A, &der),
                    false => card.wire().card.contents.set_certificate(0x9A, &der),
                }
                let module = rig.module();
                let sent = apdus(&card, || {
                    let session = module.session();
                    assert_eq!(
                        session
                            .get(session.object(CKO_CERTIFICATE, 0x9A), CKA_VALUE)
                            .unwrap(),
                        der
                    );
                });
                lengths.push((der.len(), sent));
            }
            assert_eq!(lengths[0].0, lengths[2].0);
            assert!(lengths[1].1 < lengths[0].1.min(lengths[2].1));
        }
    });
}

#[test]
fn the_cache_is_private_and_optional_and_its_damage_is_harmless() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        rig.settings("cache = false");
        let keys = rig.sh("ssh-keygen -D $MODULE");
        assert!(!rig.home.join(".cache").exists());
        rig.settings("");

        listing(rig, &card);
        let folder = rig.home.join(".cache/piv-pkcs11");
        let modes: Vec<_> = folder
            .read_dir()
            .unwrap()
            .map(|file| file.unwrap().metadata().unwrap().mode() & 0o777)
            .collect();
        assert_eq!(
            (modes, folder.metadata().unwrap().mode() & 0o777),
            (vec![0o600; 4], 0o700)
        );

        for damage in [
            "truncate -s 500 $f",
            "rm $f; mkfifo $f",
            "rm $f; ln -s /dev/zero $f",
            "rm $f; mkdir $f",
        ] {
            rig.sh(&format!("for f in .cache/piv-pkcs11/*; do {damage}; done"));
            assert_eq!(
                apdus(&card, || assert_eq!(rig.sh("ssh-keygen -D $MODULE"), keys)),
                32,
                "{damage}"
            );
        }
        rig.sh("rm -r .cache; touch .cache");
        assert_eq!(rig.sh("ssh-keygen -D $MODULE"), keys);
    });
}
