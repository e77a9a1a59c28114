//! Other programs on the same card, and what they can do to the PIN.

use crate::common::*;

const INTRUSIONS: [fn(&mut Intruder); 5] = [
    Intruder::reset,
    Intruder::select_other_application,
    Intruder::log_out,
    |intruder| assert_eq!(intruder.send("00A40400 05 A000000527"), 0x6A82),
    |intruder| _ = intruder.send("00CB3FFF 03 5C017E"),
];

#[test]
fn every_operation_succeeds_after_every_intrusion_with_no_new_prompt() {
    isolated(|rig| {
        let fussy = [
            Quirk::SelectLogsOut,
            Quirk::UnknownAidDeselects,
            Quirk::OtherDefaultApplication,
            Quirk::NeverSaysVerified,
        ];
        for profile in [
            Profile::standard(),
            Profile::token(),
            Profile {
                quirks: fussy.into(),
                ..Profile::standard()
            },
        ] {
            let card = rig.insert(Card::new(profile, cards::usual()));
            let mut intruder = Intruder::shared();
            for intrude in INTRUSIONS {
                let module = rig.module();
                let session = module.session();
                intrude(&mut intruder);
                session.login(CKU_USER, PIN).unwrap();
                for slot in [0x9A, 0x9E, 0x9D] {
                    intrude(&mut intruder);
                    let key = session.key(slot);
                    intrude(&mut intruder);
                    sign(session, key).unwrap();
                }
                session
                    .init(Family::Sign, CKM_SHA256_RSA_PKCS, session.key(0x9C))
                    .unwrap();
                session.login(CKU_CONTEXT_SPECIFIC, PIN).unwrap();
                intrude(&mut intruder);
                session.finish(Family::Sign, Some(MESSAGE)).unwrap();
                intrude(&mut intruder);
                session.logout().unwrap();
                assert!(!card.wire().card.is_unlocked());
            }
            assert_eq!(card.wire().card.stray_pins, 0);
            assert_eq!(tries(&card), 3);
            drop(intruder);
            rig.remove(card);
        }
    });
}

#[test]
fn we_never_reset_the_card_or_end_a_login_that_is_not_ours() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let mut other = Intruder::shared();
        assert_eq!(other.verify(PIN), 0x9000);
        let resets = card.wire().resets;
        let module = rig.module();
        let session = module.session();
        assert_eq!(session.ids(CKO_PRIVATE_KEY), [4]);
        signs(rig, session, &card, 0x9E);
        fails(session.logout(), CKR_USER_NOT_LOGGED_IN);
        drop(module);
        assert!(card.wire().card.is_unlocked());

        let module = rig.module();
        let session = module.user();
        other.reset();
        signs(rig, session, &card, 0x9A);
        assert_eq!(card.wire().resets, resets + 1);
    });
}

#[test]
fn another_processs_login_gives_this_one_nothing() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9A);
        session.logout().unwrap();
        let mut other = Intruder::shared();
        assert_eq!(other.verify(PIN), 0x9000);
        fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
        fails(session.login(CKU_USER, "000000"), CKR_PIN_INCORRECT);
        assert_eq!(card.wire().card.key_operations(), 0);
    });
}

#[test]
fn gpg_gets_the_card_while_we_are_not_logged_in_and_gives_it_back() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let gpg = Intruder::exclusive().unwrap();
        let module = rig.module();
        assert!(module.slots(true).is_empty());
        contains(&rig.log(), "another program holds the card");
        drop(gpg);

        let session = module.user();
        let key = session.key(0x9E);
        session.logout().unwrap();
        signs(rig, session, &card, 0x9E);
        let mut gpg = Intruder::exclusive().unwrap();
        gpg.select_other_application();
        fails(sign(session, key), CKR_FUNCTION_FAILED);
        fails(session.login(CKU_USER, PIN), CKR_FUNCTION_FAILED);
        drop(gpg);
        session.login(CKU_USER, PIN).unwrap();
        signs(rig, session, &card, 0x9A);
    });
}

#[test]
fn a_pin_changed_elsewhere_costs_one_try_and_never_the_last() {
    isolated(|rig| {
        for (slot, wrong_before, left) in [
            (0x9A, 0, 2),
            (0x9C, 0, 2),
            (0x9A, 1, 1),
            (0x9A, 2, 1),
            (0x9C, 2, 1),
        ] {
            let card = rig.insert(cards::standard(cards::elliptic()));
            let module = rig.module();
            let session = module.user();
            let key = session.key(slot);
            let mut other = Intruder::shared();
            other.change_pin(PIN, "87654321");
            other.log_out();
            (0..wrong_before).for_each(|_| assert_eq!(other.verify("000000") >> 8, 0x63));

            (0..3).for_each(|_| fails(sign(session, key), CKR_USER_NOT_LOGGED_IN));
            assert_eq!(
                (tries(&card), session.state()),
                (left, Ok(CKS_RW_PUBLIC_SESSION))
            );
            session.login(CKU_USER, "87654321").unwrap();
            sign(session, key).unwrap();
            drop((module, other));
            rig.remove(card);
        }
    });
}

#[test]
fn a_swapped_card_with_the_same_names_never_gets_the_pin() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        session
            .init(Family::Sign, CKM_ECDSA, session.key(0x9A))
            .unwrap();
        let twin = copy_of(&card);
        rig.remove(card);
        let twin = rig.insert(twin);
        // A reset hides the removal from the handle that the module holds.
        Intruder::shared().reset();
        fails(
            session.finish(Family::Sign, Some(&[1; 32])),
            CKR_SESSION_HANDLE_INVALID,
        );
        assert_eq!(pins_sent(&twin), 0);
    });
}

#[test]
fn a_swap_that_pcscd_missed_is_noticed_before_the_pin_is_sent() {
    isolated(|rig| {
        for profile in [Profile::standard(), Profile::token()] {
            let card = rig.insert(Card::new(profile, cards::elliptic()));
            let module = rig.module();
            let session = module.user();
            let key = session.key(0x9C);
            cards::rekey(
                &mut card.wire().card.contents,
                0x9A,
                cards::key(Algorithm::P256, 1),
            );
            card.wire().card.reset();
            fails(sign(session, key), CKR_DEVICE_REMOVED);
            assert_eq!(pins_sent(&card), 1);
            rig.remove(card);
        }
    });
}

#[test]
fn a_missed_touch_is_not_a_lost_login() {
    isolated(|rig| {
        for (profile, attempts) in [
            (Profile::token(), 1),
            (Profile::token().with(Quirk::NoMetadata), 2),
        ] {
            let mut contents = cards::elliptic();
            contents.keys.get_mut(&0x9A).unwrap().touch = true;
            let card = rig.insert(Card::new(profile, contents));
            let module = rig.module();
            let session = module.user();
            card.wire().card.touched = false;
            fails(sign(session, session.key(0x9A)), CKR_FUNCTION_REJECTED);
            let waits = card
                .wire()
                .log
                .iter()
                .filter(|exchange| exchange.command[1] == 0x87)
                .count();
            assert_eq!((waits, pins_sent(&card)), (attempts, attempts));

            card.wire().card.touched = true;
            Intruder::shared().log_out();
            signs(rig, session, &card, 0x9A);
            rig.remove(card);
        }
    });
}
