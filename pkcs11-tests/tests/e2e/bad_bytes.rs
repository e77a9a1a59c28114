//! Hostile and broken answers, and a fault at every APDU.

use piv_sim::tlv::tlv;

use crate::common::*;

#[test]
fn a_bad_object_is_refused_within_bounds_and_hides_no_other() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let block =
            |start: &[u8], status: &[u8]| [start, &vec![0x70; 256 - start.len()], status].concat();
        let mut bomb = Contents::blank();
        bomb.set_compressed_certificate(0x9A, &vec![0; 30 << 20]);
        let whole = |content: &[u8]| [&tlv(0x53, &[content])[..], &[0x90, 0]].concat();
        let nested = (0..5000).fold(Vec::new(), |inner, _| tlv(0x30, &[&inner]));
        // The first answer, the answer to each GET RESPONSE, the most APDUs, and the log's words.
        let cases: [(Vec<u8>, Vec<u8>, usize, &str); 9] = [
            (
                block(&[0x53, 0x82, 5, 0], &[0x90, 0]),
                vec![0x69, 0x85],
                8,
                "cut short",
            ),
            (
                block(&[0x53, 0x84, 0x7F, 0, 0, 0], &[0x61, 0]),
                block(&[], &[0x61, 0]),
                2,
                "exceeds the limit",
            ),
            (
                block(&[0x53, 0x82, 2, 0], &[0x61, 0]),
                block(&[], &[0x61, 0]),
                8,
                "malformed",
            ),
            (
                block(&[0x53, 0x80], &[0x61, 0]),
                block(&[], &[0x61, 0]),
                260,
                "exceeds the limit",
            ),
            (vec![0x61, 0x10], vec![0x61, 0x10], 14, "promises more"),
            (vec![0x6C, 0x10], vec![0x6C, 0x10], 8, "6C10"),
            (
                whole(&bomb.objects[&0x5FC105]),
                vec![],
                2,
                "inflated certificate exceeds",
            ),
            (whole(&tlv(0x70, &[&nested])), vec![], 4, "not X.509"),
            (
                whole(&tlv(0x70, &[b"\x1F\x8B\x08 broken"])),
                vec![],
                4,
                "does not inflate",
            ),
        ];
        for (first, more, bound, words) in cases {
            let module = rig.module();
            let session = module.session();
            let (logged, mut inside) = (rig.log().len(), false);
            card.wire().intercept(move |card, apdu| {
                inside = apdu.ends_with(&[0x5F, 0xC1, 0x0A, 0])
                    || apdu.ends_with(&[0x0A, 0x10])
                    || inside && apdu[1] == 0xC0;
                match (inside, apdu[1]) {
                    (false, _) => card.transmit(apdu),
                    (true, 0xC0) => more.clone(),
                    (true, _) => first.clone(),
                }
            });
            let sent = apdus(&card, || assert_eq!(session.find(&[id(0x9C)]), Ok(vec![])));
            assert!(sent <= bound, "{words}: {sent} APDUs");
            contains(&rig.log()[logged..], words);
            assert_eq!(session.ids(CKO_CERTIFICATE), [1, 3, 4]);
            signs(rig, session, &card, 0x9E);
        }
    });
}

/// A job that returns `Ok` only with the right result.
type Job = fn(&Module) -> Result<()>;

const JOBS: [(&str, Job); 4] = [
    ("listing", |module| {
        let session = module.open(0, CKF_SERIAL_SESSION)?;
        assert_eq!(session.find(&[class(CKO_CERTIFICATE)])?.len(), 2);
        Ok(())
    }),
    ("login", |module| {
        let session = module.open(0, CKF_SERIAL_SESSION)?;
        session.login(CKU_USER, PIN)?;
        session.logout()
    }),
    ("signing", |module| {
        let session = logged_in(module)?;
        let signature = sign(session, session.key(0x9C))?;
        session
            .verify(
                CKM_ECDSA_SHA256,
                session.object(CKO_PUBLIC_KEY, 0x9C),
                MESSAGE,
                &signature,
            )
            .unwrap();
        Ok(())
    }),
    ("decryption", |module| {
        let session = logged_in(module)?;
        let sealed = session.run(
            Family::Encrypt,
            CKM_RSA_PKCS,
            session.object(CKO_PUBLIC_KEY, 0x9D),
            MESSAGE,
        )?;
        assert_eq!(
            session.run(Family::Decrypt, CKM_RSA_PKCS, session.key(0x9D), &sealed)?,
            MESSAGE
        );
        Ok(())
    }),
];

fn logged_in(module: &Module) -> Result<Session<'_>> {
    let session = module.open(0, CKF_SERIAL_SESSION)?;
    if session.state()? == CKS_RO_PUBLIC_SESSION {
        session.login(CKU_USER, PIN)?;
    }
    Ok(session)
}

/// Breaks each job at each of its APDUs in turn.
fn sweep(rig: &Rig, fault: &Fault, allowed: &[CK_RV]) {
    rig.settings("cache = false");
    let mut contents = Contents::blank();
    for (slot, algorithm) in [(0x9C, Algorithm::P256), (0x9D, Algorithm::Rsa2048)] {
        let subject = piv_sim::Subject {
            length: 0,
            ..piv_sim::Subject::new("Holder", slot)
        };
        contents.set_certificate(
            slot,
            &cards::authority().certify(&subject, &cards::key(algorithm, slot)),
        );
        contents.set_key(slot, cards::key(algorithm, slot));
    }
    let mut card = rig.insert(cards::standard(contents));
    for (name, job) in JOBS {
        for position in 0.. {
            let module = rig.module();
            if name != "listing" {
                JOBS[0].1(&module).unwrap();
            }
            if ["signing", "decryption"].contains(&name) {
                // A lost login makes the longest exchange.
                logged_in(&module).unwrap();
                card.wire().card.reset();
            }
            card.wire().inject(position, fault.clone());
            let result = job(&module);
            if card.wire().clear_fault() {
                assert!(result.is_ok() && position >= 5);
                break;
            }
            assert!(
                result.err().is_none_or(|rv| allowed.contains(&rv.0)),
                "{name}, APDU {position}: {result:?}"
            );
            assert_eq!(tries(&card), 3);

            if *fault == Fault::Remove {
                let again = copy_of(&card);
                rig.remove(card);
                card = rig.insert(again);
            }
            call!(module, C_CloseAllSessions(0)).unwrap();
            assert_eq!(job(&module), Ok(()), "after {name}, APDU {position}");
        }
    }
}

#[test]
fn a_silent_reset_at_every_apdu() {
    isolated(|rig| {
        sweep(
            rig,
            &Fault::Reset,
            &[CKR_DEVICE_ERROR, CKR_FUNCTION_REJECTED],
        )
    });
}

#[test]
fn a_removal_at_every_apdu() {
    isolated(|rig| sweep(rig, &Fault::Remove, &[CKR_DEVICE_REMOVED]));
}

#[test]
fn an_error_status_at_every_apdu() {
    isolated(|rig| {
        sweep(
            rig,
            &Fault::Status(0x6F00),
            &[CKR_DEVICE_ERROR, CKR_USER_NOT_LOGGED_IN],
        )
    });
}

#[test]
fn garbage_at_every_apdu() {
    isolated(|rig| {
        for garbage in ["7C0382010A9000", "53820FFF70820102FFFF6100", "DEADBEEF"] {
            sweep(
                rig,
                &Fault::Garbage(hex::decode(garbage).unwrap()),
                &[CKR_DEVICE_ERROR, CKR_USER_NOT_LOGGED_IN],
            );
        }
    });
}
