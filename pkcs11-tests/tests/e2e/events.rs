//! Cards, readers and pcscd that come and go.

use std::thread;

use crate::common::*;

#[test]
fn removal_ends_the_sessions_and_a_rekeyed_card_shows_its_new_keys() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let old_key = session.key(0x9A);
        let mut rekeyed = copy_of(&card);
        cards::rekey(&mut rekeyed.contents, 0x9A, cards::key(Algorithm::P256, 1));

        // The module sees nothing of the time between the two.
        rig.remove(card);
        let card = rig.insert(rekeyed);
        fails(session.state(), CKR_SESSION_HANDLE_INVALID);
        let session = module.session();
        assert_eq!(
            (session.state(), pins_sent(&card)),
            (Ok(CKS_RW_PUBLIC_SESSION), 0)
        );
        session.login(CKU_USER, PIN).unwrap();
        fails(sign(session, old_key), CKR_KEY_HANDLE_INVALID);
        signs(rig, session, &card, 0x9A);

        let key = session.key(0x9A);
        card.wire().inject(0, Fault::Remove);
        fails(sign(session, key), CKR_DEVICE_REMOVED);
        fails(session.state(), CKR_SESSION_HANDLE_INVALID);
        rig.remove(card);
        fails(module.token_info(0), CKR_TOKEN_NOT_PRESENT);
    });
}

#[test]
fn the_module_starts_before_pcscd_and_survives_its_restart() {
    isolated(|rig| {
        rig.stop_pcscd();
        let module = rig.module();
        assert!(module.slots(false).is_empty());
        let mut earlier = None;
        for _ in 0..2 {
            rig.start_pcscd(&[Rig::READER]);
            let card = rig.insert(cards::standard(cards::elliptic()));
            if let Some(earlier) = earlier.map(Session::state) {
                fails(earlier, CKR_SESSION_HANDLE_INVALID);
            }
            let session = module.user();
            signs(rig, session, &card, 0x9A);
            earlier = Some(session);
            rig.stop_pcscd();
        }
        assert_eq!(
            (module.slots(false), module.slots(true)),
            (vec![0, 1], vec![])
        );
    });
}

#[test]
fn each_insertion_and_removal_is_reported_once() {
    isolated(|rig| {
        let module = rig.module();
        fails(module.wait(CKF_DONT_BLOCK), CKR_NO_EVENT);
        let card = rig.insert_at(1, cards::standard(cards::elliptic()));
        assert_eq!(module.wait(CKF_DONT_BLOCK), Ok(1));
        fails(module.wait(CKF_DONT_BLOCK), CKR_NO_EVENT);
        assert_eq!(card.wire().log, []);
        thread::scope(|scope| {
            let waiter = scope.spawn(|| module.wait(0));
            drop(card);
            assert_eq!(waiter.join().unwrap(), Ok(1));
        });
        fails(module.wait(CKF_DONT_BLOCK), CKR_NO_EVENT);
    });
}

/// piv-sim's readers are fixed when pcscd starts, so a restart stands in for plugging one in.
#[test]
fn a_new_reader_wakes_the_waiter_and_old_slots_keep_their_ids() {
    isolated(|rig| {
        let module = rig.module();
        let name = |slot| text(&module.slot_info(slot).unwrap().slotDescription).to_owned();
        let first = name(0);
        thread::scope(|scope| {
            let waiter = scope.spawn(|| module.wait(0));
            rig.start_pcscd(&["Another reader"]);
            let _card = rig.insert(cards::standard(cards::elliptic()));
            assert_eq!(waiter.join().unwrap(), Ok(2));
            assert_eq!(
                (module.slots(false), module.slots(true)),
                (vec![0, 1, 2, 3], vec![2])
            );
            assert_eq!([name(0), name(2)], [first, "Another reader 00 00".into()]);
        });
    });
}

#[test]
fn finalize_wakes_the_waiter() {
    isolated(|rig| {
        let module = rig.module();
        thread::scope(|scope| {
            let waiter = scope.spawn(|| module.wait(0));
            // The waiter's first poll is what logs this.
            eventually(|| rig.log().contains("no card in the reader"));
            module.finalize().unwrap();
            fails(waiter.join().unwrap(), CKR_CRYPTOKI_NOT_INITIALIZED);
        });
    });
}

/// Logs in to `first`, swaps it for `second`, and tells whether the session signs on.
fn resumes(rig: &Rig, first: Card, second: Card) -> bool {
    let card = rig.insert(first);
    let module = rig.module();
    let session = module.user();
    let key = session.key(0x9A);
    rig.remove(card);
    assert!(sign(session, key).is_err());

    let card = rig.insert(second);
    let resumed = sign(session, key).is_ok();
    assert_eq!(pins_sent(&card), usize::from(resumed));
    assert_eq!(session.state().is_ok(), resumed);
    drop(module);
    rig.remove(card);
    resumed
}

#[test]
fn with_resume_a_card_proves_itself_by_its_9e_key() {
    isolated(|rig| {
        let genuine = || cards::standard(cards::elliptic());
        assert!(!resumes(rig, genuine(), genuine()));
        rig.settings("resume = true");
        assert!(resumes(rig, genuine(), genuine()));

        let mut copy = genuine();
        copy.contents.set_key(0x9E, cards::key(Algorithm::P256, 1));
        assert!(!resumes(rig, genuine(), copy));
        let without_9e = || cards::standard(cards::with_keys(&[(0x9A, Algorithm::P256)]));
        assert!(!resumes(rig, without_9e(), without_9e()));
    });
}

#[test]
fn with_resume_a_token_proves_itself_by_a_real_serial_and_its_keys() {
    isolated(|rig| {
        rig.settings("resume = true");
        let token = |serial| {
            let profile = Profile {
                yubico_serial: Some(serial),
                ..Profile::token()
            };
            Card::new(profile, cards::with_keys(&[(0x9A, Algorithm::P256)]))
        };
        assert!(resumes(rig, token(7), token(7)));
        assert!(!resumes(rig, token(7), token(8)));
        const EVERY_NITROKEY: u32 = 0x0052_F743;
        assert!(!resumes(rig, token(EVERY_NITROKEY), token(EVERY_NITROKEY)));
        let mut rekeyed = token(7);
        cards::rekey(&mut rekeyed.contents, 0x9A, cards::key(Algorithm::P256, 1));
        assert!(!resumes(rig, token(7), rekeyed));
    });
}
