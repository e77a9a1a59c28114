//! Secure messaging and the virtual contact interface, through the module.

use crate::common::*;

const PAIRED: &str = "pairing_code = '24681357'\n";

fn secure(curve: Algorithm, through_intermediate: bool) -> Contents {
    let mut contents = cards::usual();
    let signer = through_intermediate.then(|| cards::key(Algorithm::Rsa2048, 0x9D));
    contents.add_secure_messaging(&cards::authority(), curve, signer, &mut cards::rng(1));
    contents
}

fn by_radio(contents: Contents) -> Card {
    Card::new(Profile::standard().over(Interface::Contactless), contents)
}

/// Nothing but what must come before the session keys was sent in plain.
#[track_caller]
fn nothing_leaked(card: &Inserted<Card>) {
    for exchange in &card.wire().log {
        let is_harmless = match &exchange.command[..] {
            [0x0C | 0x1C, ..] | [0, 0xA4 | 0xC0, ..] | [0, 0x87, _, 0x04, ..] => true,
            [0, 0xCB, .., 0x22, 0] => true,
            _ => exchange.answer == [0x69, 0x82] && exchange.command[1] == 0xCB,
        };
        assert!(is_harmless, "{}", hex::encode(&exchange.command));
    }
}

#[test]
fn both_suites_work_with_and_without_an_intermediate_and_a_pairing_code() {
    isolated(|rig| {
        for (curve, intermediate, policy, settings) in [
            (Algorithm::P256, false, 0x48, PAIRED),
            (Algorithm::P384, true, 0x48, PAIRED),
            (Algorithm::P256, true, 0x4C, ""),
        ] {
            rig.settings(settings);
            let mut contents = secure(curve, intermediate);
            contents.set_discovery([policy, 0]);
            let card = rig.insert(by_radio(contents));
            let module = rig.module();
            let session = module.user();
            for slot in [0x9A, 0x9C, 0x9E] {
                signs(rig, session, &card, slot);
            }
            session.logout().unwrap();
            assert!(!card.wire().card.is_unlocked());
            assert_eq!(session.ids(CKO_CERTIFICATE), [1, 2, 3, 4]);
            nothing_leaked(&card);
            rig.remove(card);
        }
        contains(&rig.log(), "only passive listeners");
        assert!(!rig.log().contains(Contents::PAIRING_CODE));
    });
}

#[test]
fn it_is_established_again_after_a_reset_and_after_another_programs_own() {
    isolated(|rig| {
        rig.settings(PAIRED);
        let card = rig.insert(by_radio(secure(Algorithm::P256, false)));
        let intrusions: [&dyn Fn(); 3] = [
            &|| Intruder::shared().reset(),
            &|| Intruder::shared().select_other_application(),
            &|| assert_eq!(rig.sh("ssh-keygen -D $MODULE").lines().count(), 4),
        ];
        for intrude in intrusions {
            let module = rig.module();
            let session = module.session();
            intrude();
            session.login(CKU_USER, PIN).unwrap();
            for slot in [0x9A, 0x9C, 0x9E] {
                intrude();
                let key = session.key(slot);
                intrude();
                sign(session, key).unwrap();
            }
            intrude();
            session.logout().unwrap();
            assert!(!card.wire().card.is_unlocked());
        }
        assert_eq!(tries(&card), 3);
        nothing_leaked(&card);
    });
}

#[test]
fn without_a_way_to_the_pin_the_card_serves_9e_and_login_sends_nothing() {
    isolated(|rig| {
        let mut no_virtual_contact = secure(Algorithm::P256, false);
        no_virtual_contact.set_discovery([0x40, 0]);
        for (contents, settings, reason) in [
            (cards::usual(), PAIRED, "has no secure messaging"),
            (
                no_virtual_contact,
                PAIRED,
                "has no virtual contact interface",
            ),
            (
                secure(Algorithm::P256, false),
                "",
                "needs the setting pairing_code",
            ),
            (
                secure(Algorithm::P256, false),
                "pairing_code = 11111111",
                "pairing code is wrong",
            ),
        ] {
            rig.settings(settings);
            let card = rig.insert(by_radio(contents));
            let module = rig.module();
            let session = module.session();
            assert_eq!(session.ids(CKO_CERTIFICATE), [4]);
            assert_eq!(module.token_info(0).unwrap().flags & CKF_LOGIN_REQUIRED, 0);
            signs(rig, session, &card, 0x9E);
            fails(session.login(CKU_USER, PIN), CKR_FUNCTION_FAILED);
            assert_eq!(pins_sent(&card), 0);
            contains(&rig.log(), reason);
            rig.remove(card);
        }
    });
}

#[test]
fn a_token_that_allows_everything_by_radio_gets_the_pin_unless_that_is_switched_off() {
    isolated(|rig| {
        let card = rig.insert(Card::new(
            Profile::token().over(Interface::Nfc),
            cards::elliptic(),
        ));
        rig.settings("nfc_pin = false");
        fails(
            rig.module().session().login(CKU_USER, PIN),
            CKR_FUNCTION_FAILED,
        );
        assert_eq!(pins_sent(&card), 0);
        rig.settings("");
        signs(rig, rig.module().user(), &card, 0x9A);
    });
}

#[test]
fn a_setting_demands_it_on_contact_too() {
    isolated(|rig| {
        rig.settings("secure_messaging = 'always'");
        let card = rig.insert(cards::standard(secure(Algorithm::P384, false)));
        signs(rig, rig.module().user(), &card, 0x9C);
        nothing_leaked(&card);
        card.wire().card.contents.secure_messaging = None;
        fails(rig.module().token_info(0), CKR_TOKEN_NOT_RECOGNIZED);
    });
}

#[test]
fn with_trust_the_signer_must_chain_to_an_anchor() {
    isolated(|rig| {
        rig.settings(format!("{PAIRED}trust = '{}/trust'", rig.home.display()));
        let card = rig.insert(by_radio(secure(Algorithm::P256, true)));
        fails(rig.module().token_info(0), CKR_TOKEN_NOT_RECOGNIZED);
        let namesake = piv_sim::Issuer::root("Test CA", cards::key(Algorithm::P256, 1));
        rig.write("trust/namesake.der", namesake.certificate());
        fails(rig.module().token_info(0), CKR_TOKEN_NOT_RECOGNIZED);
        assert!(
            card.wire()
                .log
                .iter()
                .all(|exchange| exchange.command[1] != 0x20)
        );

        rig.write("trust/ours/authority.der", cards::authority().certificate());
        signs(rig, rig.module().user(), &card, 0x9A);
        assert!(!rig.log().contains("passive listeners"));
    });
}

#[test]
fn every_error_of_the_standard_ends_the_session_and_none_leads_to_plain() {
    isolated(|rig| {
        rig.settings(PAIRED);
        let card = rig.insert(by_radio(secure(Algorithm::P256, false)));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9E);
        for status in [0x6882u16, 0x6982, 0x6987, 0x6988, 0x9000] {
            card.wire().inject(0, Fault::Status(status));
            sign(session, key).unwrap();
            card.wire().intercept(move |card, apdu| {
                if apdu[0] == 0x0C {
                    status.to_be_bytes().into()
                } else {
                    card.transmit(apdu)
                }
            });
            fails(sign(session, key), CKR_DEVICE_ERROR);
            card.wire().intercept(Card::transmit);
        }
        signs(rig, session, &card, 0x9A);
        nothing_leaked(&card);
    });
}

#[test]
fn a_pin_whose_answer_is_garbled_is_not_sent_again() {
    isolated(|rig| {
        rig.settings(PAIRED);
        let card = rig.insert(by_radio(secure(Algorithm::P256, false)));
        let module = rig.module();
        let session = module.session();
        card.wire().intercept(|card, apdu| {
            let mut answer = card.transmit(apdu);
            answer[0] ^= u8::from(apdu.starts_with(&[0x0C, 0x20, 0, 0x80, 0x1D]));
            answer
        });
        fails(session.login(CKU_USER, "000000"), CKR_DEVICE_ERROR);
        assert_eq!(tries(&card), 2);
    });
}

#[test]
fn pivctl_changes_the_pin_by_radio_and_refuses_management() {
    isolated(|rig| {
        let card = rig.insert(by_radio(secure(Algorithm::P256, false)));
        let secrets = format!(
            "PIV_PIN={PIN} PIV_NEW_PIN=654321 PIV_MANAGEMENT_KEY={}",
            Contents::MANAGEMENT_KEY
        );
        assert_eq!(
            rig.try_sh(&format!("{secrets} pivctl pin change")).code,
            Some(1)
        );
        rig.sh(&format!(
            "{secrets} PIV_PAIRING_CODE=24681357 pivctl pin change"
        ));
        assert!(card.wire().card.contents.pin.value.starts_with(b"654321"));
        contains(
            &rig.try_sh(&format!("{secrets} pivctl init --force")).stderr,
            "use a contact reader",
        );
        nothing_leaked(&card);
    });
}
