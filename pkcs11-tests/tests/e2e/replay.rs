//! When the kept PIN is sent again, and when not.

use piv_sim::Habit;

use crate::common::*;

fn sign_with_entry(session: Session<'_>, slot: u8, between: impl Fn()) -> Result<Vec<u8>> {
    session.init(Family::Sign, CKM_ECDSA, session.key(slot))?;
    session.login(CKU_CONTEXT_SPECIFIC, PIN)?;
    between();
    session.finish(Family::Sign, Some(&[1; 32]))
}

#[test]
fn a_card_that_hides_its_counter_gets_only_typed_pins_for_9c() {
    isolated(|rig| {
        let card = rig.insert(Card::new(
            Profile::standard().with(Quirk::NoStatusQuery),
            cards::elliptic(),
        ));
        let module = rig.module();
        let session = module.user();
        signs(rig, session, &card, 0x9C);
        sign_with_entry(session, 0x9C, || {}).unwrap();
        let intrude = || {
            Intruder::shared().change_pin(PIN, "654321");
            card.wire().card.contents.pin.tries_left = 1;
            card.wire().card.presented.clear();
        };
        fails(
            sign_with_entry(session, 0x9C, intrude),
            CKR_USER_NOT_LOGGED_IN,
        );
        assert_eq!((pins_sent(&card), tries(&card)), (3, 1));
    });
}

#[test]
fn a_key_that_wants_the_pin_once_gets_one_replay_when_it_refuses() {
    isolated(|rig| {
        let mut token = cards::token(cards::elliptic());
        token.habits.push(Habit::SelectLocksKeys);
        let card = rig.insert(token);
        let module = rig.module();
        let session = module.user();
        let (key, mut intruder) = (session.key(0x9A), Intruder::shared());
        for select in ["06 D27600012401", "05 A000000999", "09 A00000030800001000"] {
            signs(rig, session, &card, 0x9A);
            intruder.send(&format!("00A40400 {select} 00"));
            let before = pins_sent(&card);
            signs(rig, session, &card, 0x9A);
            assert_eq!(pins_sent(&card), before + 1);
        }
        assert_eq!(
            session.get(key, CKA_ALWAYS_AUTHENTICATE),
            Ok(vec![CK_FALSE])
        );

        card.wire().intercept(|card, apdu| match apdu {
            [_, 0x87, ..] => vec![0x69, 0x82],
            _ => card.transmit(apdu),
        });
        let before = pins_sent(&card);
        fails(sign(session, key), CKR_FUNCTION_REJECTED);
        assert_eq!(pins_sent(&card), before + 1);
    });
}

#[test]
fn a_key_of_unknown_policy_that_refuses_a_second_use_is_pin_always_from_then_on() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        contents.keys.get_mut(&0x9A).unwrap().pin = PinRule::Always;
        let card = rig.insert(Card::new(
            Profile::token().with(Quirk::NoMetadata),
            contents,
        ));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9A);
        sign(session, key).unwrap();
        let sent = pins_sent(&card);
        for _ in 0..2 {
            fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
        }
        assert_eq!(
            (pins_sent(&card), card.wire().card.key_operations()),
            (sent, 1)
        );
        sign_with_entry(session, 0x9A, || {}).unwrap();

        session.close().unwrap();
        let session = module.user();
        assert_eq!(session.get(key, CKA_ALWAYS_AUTHENTICATE), Ok(vec![CK_TRUE]));
        // A disturbance teaches nothing.
        signs(rig, session, &card, 0x9D);
        Intruder::shared().log_out();
        signs(rig, session, &card, 0x9D);
    });
}

#[test]
fn a_key_that_has_worked_twice_on_one_pin_is_never_taken_for_pin_always() {
    isolated(|rig| {
        let mut card = cards::standard(cards::elliptic());
        card.habits.push(Habit::SelectLocksKeys);
        let card = rig.insert(card);
        let module = rig.module();
        let session = module.user();
        signs(rig, session, &card, 0x9A);
        for _ in 0..2 {
            signs(rig, session, &card, 0x9A);
            rig.sh("ssh-keygen -D $MODULE");
        }
        signs(rig, session, &card, 0x9A);
    });
}

#[test]
fn a_long_wait_for_a_touch_teaches_nothing_and_is_not_repeated() {
    isolated(|rig| {
        let card = rig.insert(Card::new(
            Profile::token().with(Quirk::NoMetadata),
            cards::elliptic(),
        ));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9A);
        sign(session, key).unwrap();
        card.wire().intercept(|_, _| {
            std::thread::sleep(std::time::Duration::from_millis(5100));
            vec![0x69, 0x82]
        });
        assert_eq!(
            apdus(&card, || fails(sign(session, key), CKR_FUNCTION_REJECTED)),
            1
        );
        card.wire().intercept(Card::transmit);
        sign(session, key).unwrap();
    });
}
