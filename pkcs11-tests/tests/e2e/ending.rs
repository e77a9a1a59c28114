//! However a login ends, the card is locked.

use std::sync::mpsc;

use piv_sim::Loss;

use crate::common::*;

fn is_unlocked(card: &Inserted<Card>) -> bool {
    card.wire().card.is_unlocked()
}

#[test]
fn failed_exchanges_do_not_keep_a_logout_from_locking() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        for (skip, count) in (0..3).flat_map(|skip| [1, 2, usize::MAX].map(|count| (skip, count))) {
            for loss in [Loss::Command, Loss::Answer] {
                let (session, resets) = (module.user(), card.wire().resets);
                card.reader().fail_exchanges(skip, count, loss);
                session.logout().unwrap();
                card.reader().mend();
                assert!(!is_unlocked(&card));
                assert!(count > 1 || card.wire().resets == resets);
            }
        }
    });
}

#[test]
fn a_login_whose_answer_is_lost_leaves_the_card_locked_and_costs_one_try_at_most() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.session();
        for (pin, left) in [(PIN, 3), ("000000", 2)] {
            card.reader().fail_exchanges(2, 1, Loss::Answer);
            fails(session.login(CKU_USER, pin), CKR_DEVICE_ERROR);
            assert_eq!((is_unlocked(&card), tries(&card)), (false, left));
        }
        assert_eq!(
            (session.state(), pins_sent(&card)),
            (Ok(CKS_RW_PUBLIC_SESSION), 2)
        );
    });
}

#[test]
fn every_end_of_a_login_locks_the_card_and_drops_private_secrets() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        fn enter(session: Session<'_>, pins: [&str; 3]) {
            for pin in pins {
                fails(session.login(CKU_CONTEXT_SPECIFIC, pin), CKR_PIN_INCORRECT);
            }
        }
        let endings: [&dyn Fn(Session<'_>); 4] = [
            &|session| session.logout().unwrap(),
            &|session| enter(session, ["abcdef", "abcdeg", "abcdeh"]),
            &|session| enter(session, ["", "1", "12"]),
            &|session| {
                let key = session.key(0x9A);
                card.wire().card.contents.pin.tries_left = 1;
                Intruder::shared().log_out();
                fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
            },
        ];
        let peer = Mechanism::ecdh(&cards::key(Algorithm::P256, 1).public_value());
        for end in endings {
            let session = module.user();
            let derive =
                |private| session.derive(&peer, session.key(0x9D), &[flag(CKA_PRIVATE, private)]);
            let (private, public) = (derive(true).unwrap(), derive(false).unwrap());
            end(session);
            assert_eq!(
                (session.state(), is_unlocked(&card)),
                (Ok(CKS_RW_PUBLIC_SESSION), false)
            );

            session.login(CKU_USER, PIN).unwrap();
            fails(session.get(private, CKA_VALUE), CKR_OBJECT_HANDLE_INVALID);
            session.get(public, CKA_VALUE).unwrap();
            session.close().unwrap();
        }
    });
}

#[test]
fn exit_and_unloading_lock_the_card_in_the_process_that_logged_in() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        compile(rig, "careless");
        let _power = Intruder::keeping_the_power_on();
        for (job, stays_unlocked) in [
            ("exit", false),
            ("exit-and-clean-up", false),
            ("unload", false),
            ("exit-in-a-child", true),
        ] {
            rig.sh(&format!(
                "unset PIV_PKCS11_LOG PIV_PKCS11_LOG_FILE; ./careless $MODULE {job}"
            ));
            assert_eq!(is_unlocked(&card), stays_unlocked, "{job}");
        }
        // Somebody else's login is not ours to end.
        rig.sh("ssh-keygen -D $MODULE");
        assert!(is_unlocked(&card));
    });
}

#[test]
fn exit_beside_a_thread_in_a_call_neither_hangs_nor_leaves_the_card_unlocked() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        compile(rig, "careless");
        let _power = Intruder::keeping_the_power_on();
        for _ in 0..20 {
            rig.sh("./careless $MODULE exit-beside-finalize");
            eventually(|| !is_unlocked(&card));
        }
        for is_stuck in [false; 10].into_iter().chain([true]) {
            let ((touch, touched), signing) = (mpsc::channel::<()>(), rig.home.join("signing"));
            card.wire().intercept(move |card, apdu| {
                if apdu[1] == 0x87 {
                    std::fs::write(&signing, "").unwrap();
                    let _ = is_stuck.then(|| touched.recv());
                }
                card.transmit(apdu)
            });
            rig.sh("rm -f signing; ./careless $MODULE exit-beside-a-signer");
            drop(touch);
            eventually(|| !is_unlocked(&card));
        }
    });
}

#[test]
fn curl_leaves_the_card_locked() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let _server = tls_server(rig);
        let page = rig.sh(&format!(
            "PKCS11_MODULE_PATH=$MODULE curl -sS --noproxy '*' --cacert server.pem --cert 'pkcs11:id=%01' --key 'pkcs11:id=%01;pin-value={PIN}' https://127.0.0.1:4433"
        ));
        contains(&page, Contents::HOLDER);
        assert!(!is_unlocked(&card));
    });
}

#[test]
fn the_management_key_is_never_in_force_between_calls() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let module = rig.module();
        let session = module.session();
        session.login(CKU_SO, Contents::MANAGEMENT_KEY).unwrap();
        assert!(!card.wire().card.is_unlocked());
        session.destroy(session.key(0x9A)).unwrap();
        assert!(!card.wire().card.is_unlocked());
    });
}
