//! PINs, their counters, and the access rule of each slot.

use crate::common::*;

const PIN_FLAGS: CK_FLAGS = CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_LOCKED;

fn pin_flags(module: &Module) -> CK_FLAGS {
    module.token_info(0).unwrap().flags & PIN_FLAGS
}

/// Signs with 9C after a context-specific login with `pin`, whatever comes of that, as NSS does.
fn sign_with_entry(session: Session<'_>, pin: &str) -> (Result<()>, Result<Vec<u8>>) {
    session
        .init(Family::Sign, CKM_ECDSA, session.key(0x9C))
        .unwrap();
    (
        session.login(CKU_CONTEXT_SPECIFIC, pin),
        session.finish(Family::Sign, Some(&[1; 32])),
    )
}

#[test]
fn a_wrong_pin_costs_one_try_until_the_card_is_blocked() {
    isolated(|rig| {
        for profile in [
            Profile::standard(),
            Profile::token(),
            Profile::standard().with(Quirk::TriesWithoutC),
        ] {
            let card = rig.insert(Card::new(profile, cards::elliptic()));
            let module = rig.module();
            let session = module.session();
            assert_eq!(pin_flags(&module), 0);
            let low = CKF_USER_PIN_COUNT_LOW;
            for (left, flags) in [
                (2, low),
                (1, low | CKF_USER_PIN_FINAL_TRY),
                (0, CKF_USER_PIN_LOCKED),
            ] {
                fails(
                    session.login(CKU_USER, &format!("00000{left}")),
                    CKR_PIN_INCORRECT,
                );
                assert_eq!((tries(&card), pin_flags(&module)), (left, flags));
            }
            fails(session.login(CKU_USER, PIN), CKR_PIN_LOCKED);
            drop(module);
            assert_eq!(pin_flags(&rig.module()), CKF_USER_PIN_LOCKED);
            rig.remove(card);
        }
    });
}

#[test]
fn the_right_pin_on_the_last_try_clears_the_flags() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        contents.pin.tries_left = 1;
        let card = rig.insert(cards::standard(contents));
        let module = rig.module();
        assert_ne!(pin_flags(&module) & CKF_USER_PIN_FINAL_TRY, 0);
        signs(rig, module.user(), &card, 0x9C);
        assert_eq!((tries(&card), pin_flags(&module)), (3, 0));
    });
}

#[test]
fn what_cannot_be_a_pin_never_reaches_the_card() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        assert_eq!(Intruder::shared().verify(PIN), 0x9000);
        let module = rig.module();
        let session = module.session();
        let sent = apdus(&card, || {
            for pin in ["", "123", "123456789", &"1".repeat(5000)] {
                fails(session.login(CKU_USER, pin), CKR_PIN_INCORRECT);
            }
        });
        assert_eq!((sent, session.state()), (0, Ok(CKS_RW_PUBLIC_SESSION)));
    });
}

#[test]
fn slot_9e_needs_no_pin_and_9a_one_login() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.session();
        assert_eq!(session.ids(CKO_PRIVATE_KEY), [4]);
        signs(rig, session, &card, 0x9E);
        assert_eq!(pins_sent(&card), 0);

        session.login(CKU_USER, PIN).unwrap();
        for slot in [0x9A, 0x9D, 0x9A] {
            signs(rig, session, &card, slot);
        }
        assert_eq!(pins_sent(&card), 1);

        let key = session.key(0x9A);
        session.logout().unwrap();
        fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
        session.login(CKU_USER, PIN).unwrap();
        sign(session, key).unwrap();
    });
}

#[test]
fn slot_9c_takes_a_pin_entry_for_each_signature() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9C);
        assert_eq!(session.get(key, CKA_ALWAYS_AUTHENTICATE), Ok(vec![CK_TRUE]));

        signs(rig, session, &card, 0x9A);
        signs(rig, session, &card, 0x9C);
        assert_eq!(
            apdus(&card, || fails(sign(session, key), CKR_USER_NOT_LOGGED_IN)),
            0
        );
        for _ in 0..2 {
            sign_with_entry(session, PIN).1.unwrap();
            fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
        }
    });
}

#[test]
fn both_kinds_of_login_for_one_signature_buy_only_that_one() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        sign_with_entry(session, PIN).1.unwrap();
        fails(sign(session, session.key(0x9C)), CKR_USER_NOT_LOGGED_IN);
    });
}

#[test]
fn an_entry_serves_neither_another_session_nor_a_later_login() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let (first, second) = (module.user(), module.session());
        let key = first.key(0x9C);
        sign(first, key).unwrap();
        first.login(CKU_CONTEXT_SPECIFIC, PIN).unwrap();
        fails(sign(second, key), CKR_USER_NOT_LOGGED_IN);

        first.logout().unwrap();
        second.login(CKU_USER, PIN).unwrap();
        sign(second, key).unwrap();
        fails(sign(first, key), CKR_USER_NOT_LOGGED_IN);
    });
}

#[test]
fn a_wrong_entry_costs_one_try_and_signs_nothing() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let expected = (Err(Rv(CKR_PIN_INCORRECT)), Err(Rv(CKR_USER_NOT_LOGGED_IN)));
        assert_eq!(
            (sign_with_entry(session, "000000"), tries(&card)),
            (expected, 2)
        );
        sign_with_entry(session, PIN).1.unwrap();
    });
}

#[test]
fn replays_do_not_buy_endless_guesses() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9A);
        for guess in ["000001", "000002", "000003"] {
            sign(session, key).unwrap();
            fails(
                session.login(CKU_CONTEXT_SPECIFIC, guess),
                CKR_PIN_INCORRECT,
            );
        }
        fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
    });
}

#[test]
fn an_operation_abandoned_before_its_entry_is_replaced() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        session
            .init(Family::Sign, CKM_ECDSA, session.key(0x9C))
            .unwrap();
        signs(rig, session, &card, 0x9A);

        session
            .init(Family::Sign, CKM_ECDSA, session.key(0x9A))
            .unwrap();
        fails(
            session.init(Family::Sign, CKM_ECDSA, session.key(0x9A)),
            CKR_OPERATION_ACTIVE,
        );
    });
}

#[test]
fn the_login_ends_with_logout_the_last_session_or_finalize() {
    isolated(|rig| {
        let profile = Profile::standard;
        for profile in [
            profile(),
            profile().with(Quirk::NoLogout),
            profile().with(Quirk::IgnoresLogout),
        ] {
            let needs_reset = !profile.quirks.is_empty();
            let card = rig.insert(Card::new(profile, cards::elliptic()));
            // It keeps the card powered, so that only the module can have locked it.
            let _other_program = Intruder::shared();
            let resets = card.wire().resets;
            let endings: [fn(&Module, Session<'_>); 4] = [
                |_, session| session.logout().unwrap(),
                |_, session| session.close().unwrap(),
                |module, _| call!(module, C_CloseAllSessions(0)).unwrap(),
                |module, _| module.finalize().unwrap(),
            ];
            for end in endings {
                let module = rig.module();
                let session = module.user();
                module.session().close().unwrap();
                assert!(card.wire().card.is_unlocked());
                end(&module, session);
                assert!(!card.wire().card.is_unlocked());
            }
            assert_eq!(card.wire().resets - resets, if needs_reset { 4 } else { 0 });
            rig.remove(card);
        }
    });
}

#[test]
fn a_token_without_a_key_behind_the_pin_requires_no_login() {
    isolated(|rig| {
        let mut contents = cards::with_keys(&[(0x9A, Algorithm::P256)]);
        contents.keys.get_mut(&0x9A).unwrap().pin = PinRule::Never;
        let card = rig.insert(cards::token(contents));
        let module = rig.module();
        assert_eq!(module.token_info(0).unwrap().flags & CKF_LOGIN_REQUIRED, 0);
        signs(rig, module.session(), &card, 0x9A);
    });
}
