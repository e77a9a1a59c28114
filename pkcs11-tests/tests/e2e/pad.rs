//! A reader's PIN pad, through the module's calls.

use crate::common::*;

fn has_pad(module: &Module) -> bool {
    module.token_info(0).unwrap().flags & CKF_PROTECTED_AUTHENTICATION_PATH != 0
}

fn at_pad(module: &Module) -> Session<'_> {
    let session = module.session();
    session.login_at_pad(CKU_USER).unwrap();
    session
}

fn sign_with_entry(session: Session<'_>, between: impl FnOnce()) -> Result<Vec<u8>> {
    session.init(Family::Sign, CKM_SHA256_RSA_PKCS, session.key(0x9C))?;
    session.login_at_pad(CKU_CONTEXT_SPECIFIC)?;
    between();
    session.finish(Family::Sign, Some(MESSAGE))
}

#[test]
fn the_pad_is_offered_only_where_it_can_be_used() {
    isolated(|rig| {
        let refused = |module: Module| {
            assert!(!has_pad(&module));
            fails(module.session().login_at_pad(CKU_USER), CKR_ARGUMENTS_BAD);
            fails(module.session().set_pin_at_pad(), CKR_ARGUMENTS_BAD);
            module.user();
        };
        let card = rig.insert(cards::standard(cards::elliptic()));
        refused(rig.module());
        card.reader().add_pad(PIN.into());
        assert!(has_pad(&rig.module()));
        signs(rig, rig.module().user(), &card, 0x9A);
        rig.settings("pin_pad = false");
        refused(rig.module());
        rig.remove(card);

        rig.settings("pairing_code = '24681357'");
        let card = rig.insert(cards::contactless(cards::elliptic()));
        refused(rig.module());
        assert_eq!(card.reader().pad_prompts(), 0);
    });
}

#[test]
fn every_model_signs_after_one_entry_and_is_locked_afterwards() {
    isolated(|rig| {
        for model in piv_sim::Model::ALL {
            let card = insert_with_pad(rig, model.card(cards::elliptic()));
            let module = rig.module();
            let session = at_pad(&module);
            for slot in [0x9C, 0x9A, 0x9A] {
                signs(rig, session, &card, slot);
            }
            assert_eq!(card.reader().pad_prompts(), 1, "{}", model.name);
            session.logout().unwrap();
            assert!(!card.wire().card.is_unlocked());
            rig.remove(card);
        }
    });
}

#[test]
fn each_failure_has_its_own_value_and_only_a_wrong_pin_costs_a_try() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.session();
        for (entry, expected, left) in [
            ("cancel", CKR_FUNCTION_CANCELED, 3),
            ("timeout", CKR_FUNCTION_FAILED, 3),
            ("12", CKR_PIN_LEN_RANGE, 3),
            ("000000", CKR_PIN_INCORRECT, 2),
            ("000000", CKR_PIN_INCORRECT, 1),
        ] {
            card.reader().type_at_pad([entry]);
            fails(session.login_at_pad(CKU_USER), expected);
            assert_eq!(
                (tries(&card), session.state()),
                (left, Ok(CKS_RW_PUBLIC_SESSION))
            );
        }
        assert_ne!(
            module.token_info(0).unwrap().flags & CKF_USER_PIN_FINAL_TRY,
            0
        );
        card.reader().type_at_pad([PIN, "222222", "333333"]);
        fails(session.set_pin_at_pad(), CKR_PIN_INVALID);
        fails(session.set_pin(PIN, ""), CKR_ARGUMENTS_BAD);
        assert_eq!(tries(&card), 1);
        card.reader().type_at_pad([PIN, "222222", "222222"]);
        session.set_pin_at_pad().unwrap();
        assert!(!card.wire().card.is_unlocked());
        session.login(CKU_USER, "222222").unwrap();
    });
}

#[test]
fn a_pin_always_key_costs_one_entry_for_each_use_whatever_comes_between() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::token(cards::usual()));
        card.reader().set_kind(piv_sim::ReaderKind::ShortCommands);
        let module = rig.module();
        let session = at_pad(&module);
        let intrusions: [fn(&mut Intruder); 4] = [
            |_| {},
            Intruder::reset,
            Intruder::select_other_application,
            Intruder::log_out,
        ];
        for (uses, intrude) in (1..).zip(intrusions) {
            let signature = sign_with_entry(session, || intrude(&mut Intruder::shared())).unwrap();
            verify(
                rig,
                &cards::key(Algorithm::Rsa2048, 0x9C),
                MESSAGE,
                &signature,
                "-rawin -digest sha256",
            );
            assert_eq!(card.reader().pad_prompts(), 1 + uses);
        }
        fails(sign(session, session.key(0x9C)), CKR_USER_NOT_LOGGED_IN);
        for (entry, expected) in [
            ("cancel", CKR_FUNCTION_CANCELED),
            ("000000", CKR_PIN_INCORRECT),
        ] {
            card.reader().type_at_pad([entry]);
            fails(sign_with_entry(session, || {}), expected);
        }
        assert_eq!((tries(&card), card.reader().pad_prompts()), (2, 7));
        sign_with_entry(session, || {}).unwrap();
    });
}

#[test]
fn a_login_that_another_program_ends_is_over() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::standard(cards::elliptic()));
        let module = rig.module();
        for intrude in [
            Intruder::reset,
            Intruder::select_other_application,
            Intruder::log_out,
        ] {
            let session = at_pad(&module);
            let (key, prompts) = (session.key(0x9A), card.reader().pad_prompts());
            intrude(&mut Intruder::shared());
            fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
            assert_eq!(session.state(), Ok(CKS_RW_PUBLIC_SESSION));
            assert_eq!((card.reader().pad_prompts(), tries(&card)), (prompts, 3));
        }
    });
}

#[test]
fn a_kept_pin_is_not_replayed_after_a_change_at_the_pad() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        card.reader().type_at_pad([PIN, "222222", "222222"]);
        session.set_pin_at_pad().unwrap();
        let key = session.key(0x9A);
        Intruder::shared().reset();
        fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(tries(&card), 3);
    });
}

#[test]
fn the_officer_types_the_puk_or_the_pin_at_the_pad() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::token(with_kept_key(Contents::blank())));
        let module = rig.module();
        let session = module.session();
        session.login_at_pad(CKU_SO).unwrap();
        generate(session, 0x9A).unwrap();
        session.logout().unwrap();
        session.login_at_pad(CKU_SO).unwrap();
        card.reader()
            .type_at_pad([Contents::PUK, "222222", "222222"]);
        session.init_pin("").unwrap();
        assert!(card.wire().card.contents.pin.value.starts_with(b"222222"));
    });
}
