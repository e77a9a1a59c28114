//! Cards that leave the standard, as real ones do.

use piv_sim::Habit;

use crate::common::*;

/// Lists twice (the second time from the cache), and signs with every key.
pub fn works(rig: &Rig, card: &Inserted<Card>) {
    for _ in 0..2 {
        let module = rig.module();
        let session = module.session();
        assert_eq!(text(&module.token_info(0).unwrap().label), Contents::HOLDER);
        assert_eq!(session.ids(CKO_CERTIFICATE), [1, 2, 3, 4]);
        session.login(CKU_USER, PIN).unwrap();
        for slot in [0x9C, 0x9A, 0x9E] {
            signs(rig, session, card, slot);
        }
    }
    assert!(!card.wire().card.is_unlocked());
    assert_eq!(tries(card), 3);
}

/// Has the card give `answer` to each APDU that starts with `command`.
fn answer(card: &Inserted<Card>, command: &str, answer: &str) {
    let [command, answer] =
        [command, answer].map(|text| hex::decode(text.replace(' ', "")).unwrap());
    card.wire().intercept(move |card, apdu| {
        let own = card.transmit(apdu);
        if apdu.starts_with(&command) {
            answer.clone()
        } else {
            own
        }
    });
}

/// The card changes behind pcscd's back, which a module that is loaded anew cannot tell.
fn with_each(rig: &Rig, profiles: impl IntoIterator<Item = Profile>) {
    let card = rig.insert(cards::standard(cards::usual()));
    for profile in profiles {
        eprintln!("{profile:?}");
        card.wire().card = Card::new(profile, cards::usual());
        rig.sh("rm -rf .cache");
        works(rig, &card);
    }
}

#[test]
fn each_quirk_alone() {
    use Quirk::*;
    isolated(|rig| {
        let quirks = [
            TriesWithoutC,
            NeverSaysVerified,
            NoStatusQuery,
            SelectLogsOut,
            UnknownAidDeselects,
            OtherDefaultApplication,
            OneByteFirstBlock,
            BlocksEndInSuccess,
            IgnoresLe,
            MindsUnfinishedAnswers,
            NoLogout,
            IgnoresLogout,
        ];
        with_each(rig, quirks.map(|quirk| Profile::standard().with(quirk)));
    });
}

#[test]
fn t0_and_every_kind_of_length() {
    isolated(|rig| {
        let with = |t0, lengths| Profile {
            t0,
            lengths,
            ..Profile::token()
        };
        let nfc = Profile::token()
            .over(Interface::Nfc)
            .with(Quirk::MindsUnfinishedAnswers);
        for profile in [
            with(true, Lengths::Short),
            with(true, Lengths::Extended),
            with(false, Lengths::ExtendedBySelect),
            with(false, Lengths::FalsePromise),
            nfc,
        ] {
            let card = rig.insert(Card::new(profile, cards::usual()));
            works(rig, &card);
            rig.remove(card);
        }
    });
}

#[test]
fn extended_lengths_refused_in_any_way_are_tried_once() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()));
        for (refused, status) in [(0, [0x6D, 0]), (0, [0x6A, 0x82]), (0x87, [0x67, 0])] {
            let is_refused = move |apdu: &[u8]| {
                apdu.len() > 6 && apdu[4] == 0 && [0, apdu[1]].contains(&refused)
            };
            card.wire()
                .intercept(move |card, apdu| match is_refused(apdu) {
                    // The card sees it, which uses up a fresh PIN.
                    true => (card.transmit(&[0, 0xEE, 0, 0]), status.to_vec()).1,
                    false => card.transmit(apdu),
                });
            card.wire().log.clear();
            works(rig, &card);
            assert_eq!(
                card.wire()
                    .log
                    .iter()
                    .filter(|exchange| is_refused(&exchange.command))
                    .count(),
                2
            );
        }
    });
}

#[test]
fn an_unfinished_answer_is_never_left_for_another_program() {
    isolated(|rig| {
        let mut contents = cards::usual();
        contents.objects.remove(&0x5FC102);
        let _card = rig.insert(Card::new(
            Profile::standard().with(Quirk::MindsUnfinishedAnswers),
            contents,
        ));
        for _ in 0..2 {
            let module = rig.module();
            module.token_info(0).unwrap();
            assert_eq!(Intruder::shared().send("00CB3FFF 03 5C017E 00"), 0x9000);
        }
    });
}

#[test]
fn a_card_that_keeps_an_unfinished_answer_works_whether_or_not_it_names_itself() {
    isolated(|rig| {
        for has_discovery in [true, false] {
            let mut contents = cards::usual();
            contents
                .objects
                .retain(|tag, _| has_discovery || *tag != 0x7E);
            let mut nameless = cards::standard(contents.clone());
            nameless.habits = vec![Habit::KeepsUnfinishedAnswers];
            for card in [nameless, model("openfips201", contents)] {
                let card = rig.insert(card);
                works(rig, &card);
                pivctl(rig, "pivctl test; pivctl key generate 9a --force");
                rig.remove(card);
            }
        }
    });
}

#[test]
fn openfips201_is_left_ready_for_another_programs_signature() {
    isolated(|rig| {
        let card = rig.insert(model("openfips201", cards::usual()));
        let signature = format!("0087119E 26 7C24 8200 8120 {} 00", "01".repeat(32));
        let another_signs = || assert_eq!(Intruder::shared().send(&signature), 0x9000);
        for run in 0..4 {
            if run == 2 {
                card.wire().card.contents.objects.remove(&0x7E);
            }
            let module = rig.module();
            let session = module.session();
            another_signs();
            session.ids(CKO_CERTIFICATE);
            another_signs();
            session.login(CKU_USER, PIN).unwrap();
            another_signs();
        }
    });
}

#[test]
fn odd_answers_to_select_discovery_and_metadata() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()));
        let long_template = format!("618190 AC818D {} 9000", "800107".repeat(47));
        for (command, odd) in [
            ("00A4", "610F 4F06001000010000 7905A000000308 9000"),
            ("00A4", "9000"),
            ("00A4", &long_template),
            ("00CB3FFF0000035C017E", "6A80"),
            ("00CB3FFF0000035C017E", "7E00 9000"),
            (
                "00CB3FFF0000035C017E",
                "7E0D 4F0BA000000308000010000100 9000",
            ),
            ("00F7", "9000"),
            ("00F7", "010114 02020001 030114 9000"),
            ("00F7", "010153 02020101 0403860104 9000"),
            ("00FD", "9000"),
        ] {
            eprintln!("{command}: {odd}");
            answer(&card, command, odd);
            works(rig, &card);
        }
    });
}

#[test]
fn every_spelling_of_absent() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        for absent in [
            "6A82",
            "6A80",
            "9000",
            "5300 9000",
            "5302 7000 9000",
            "5307 7000 710100 FE00 9000",
        ] {
            answer(&card, "00CB3FFF055C035FC10A", absent);
            let module = rig.module();
            let session = module.user();
            assert_eq!(session.ids(CKO_CERTIFICATE), [1, 3, 4]);
            assert_eq!(
                apdus(&card, || assert_eq!(
                    session.ids(CKO_PRIVATE_KEY),
                    [1, 3, 4]
                )),
                0,
                "{absent}"
            );
        }
    });
}

#[test]
fn a_first_certificate_that_is_cut_anywhere_hinders_no_login() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let whole = cards::usual().objects[&0x5FC105].clone();
        for len in [100, 252, 260, 330, 500, 1000] {
            card.wire()
                .card
                .contents
                .objects
                .insert(0x5FC105, whole[..len].to_vec());
            let module = rig.module();
            let session = module.user();
            assert_eq!(session.ids(CKO_CERTIFICATE), [2, 3, 4], "{len}");
            Intruder::shared().select_other_application();
            signs(rig, session, &card, 0x9E);
        }
    });
}

#[test]
fn a_passing_error_is_not_kept_as_absence() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let module = rig.module();
        let session = module.session();
        answer(&card, "00CB3FFF055C035FC10A", "6400");
        assert_eq!(session.ids(CKO_CERTIFICATE), [1, 3, 4]);
        card.wire().intercept(Card::transmit);
        assert_eq!(session.ids(CKO_CERTIFICATE), [1, 2, 3, 4]);
    });
}

#[test]
fn a_card_with_keys_and_certificates_behind_the_pin() {
    isolated(|rig| {
        let mut contents = cards::usual();
        contents.keys.get_mut(&0x9E).unwrap().pin = PinRule::Once;
        let card = rig.insert(cards::standard(contents));
        let module = rig.module();
        let session = module.session();
        fails(sign(session, session.key(0x9E)), CKR_USER_NOT_LOGGED_IN);
        session.login(CKU_USER, PIN).unwrap();
        Intruder::shared().select_other_application();
        signs(rig, session, &card, 0x9E);
        drop(module);

        card.wire().card.profile = Profile::standard()
            .with(Quirk::CertificatesNeedPin)
            .with(Quirk::SelectLogsOut);
        let module = rig.module();
        let session = module.session();
        assert!(session.ids(CKO_CERTIFICATE).is_empty());
        session.login(CKU_USER, PIN).unwrap();
        assert_eq!(session.ids(CKO_CERTIFICATE), [1, 2, 3, 4]);
        assert!(!rig.home.join(".cache").exists());
    });
}

#[test]
fn a_card_that_hides_its_counter_gets_no_replay() {
    isolated(|rig| {
        let card = rig.insert(Card::new(
            Profile::standard().with(Quirk::NoStatusQuery),
            cards::elliptic(),
        ));
        let module = rig.module();
        let session = module.user();
        let key = session.key(0x9A);
        Intruder::shared().reset();
        fails(sign(session, key), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(pins_sent(&card), 1);
    });
}

#[test]
fn a_preferred_global_pin_is_the_only_one_tried() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        contents.set_discovery([0x7C, 0x20]);
        contents.global_pin = piv_sim::Secret::new("87654321");
        let card = rig.insert(cards::standard(contents));
        // Even if the first look at the Discovery Object fails.
        card.wire().inject(1, Fault::Status(0x6F00));
        let module = rig.module();
        let session = module.session();
        fails(session.login(CKU_USER, PIN), CKR_PIN_INCORRECT);
        assert_eq!(
            (
                tries(&card),
                card.wire().card.contents.global_pin.tries_left
            ),
            (3, 2)
        );
        session.login(CKU_USER, "87654321").unwrap();
        Intruder::shared().reset();
        signs(rig, session, &card, 0x9A);
        // The global PIN outlives the selection of another application.
        Intruder::shared().select_other_application();
        session.logout().unwrap();
        assert!(!card.wire().card.is_unlocked());
    });
}

#[test]
fn an_applet_that_hashes_by_itself_is_promised_no_ecdsa() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        assert!(rig.module().mechanisms(0).contains(&CKM_ECDSA));
        answer(&card, "00A4", "610B AC09 800107 800111 8001F1 9000");
        let module = rig.module();
        let offered = module.mechanisms(0);
        assert!(!offered.contains(&CKM_ECDSA) && offered.contains(&CKM_ECDH1_DERIVE));
        signs(rig, module.user(), &card, 0x9A);
    });
}

#[test]
fn without_metadata_a_generated_keys_policy_comes_from_its_attestation() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        for (slot, rule) in [(0x9A, PinRule::Always), (0x9C, PinRule::Never)] {
            let key = contents.keys.get_mut(&slot).unwrap();
            (key.pin, key.generated) = (rule, true);
        }
        contents.keys.get_mut(&0x9E).unwrap().generated = false;
        let card = rig.insert(Card::new(
            Profile::token().with(Quirk::NoMetadata),
            contents,
        ));
        let module = rig.module();
        assert_eq!(module.session().ids(CKO_PRIVATE_KEY), [2, 4]);
        let session = module.user();
        assert_eq!(
            session.find(&[flag(CKA_ALWAYS_AUTHENTICATE, true)]),
            Ok(vec![session.key(0x9A)])
        );
        drop(module);

        answer(&card, "00F9", "6D00");
        card.wire().log.clear();
        assert_eq!(rig.module().session().ids(CKO_PRIVATE_KEY), [4]);
        let wire = card.wire();
        assert_eq!(
            wire.log
                .iter()
                .filter(|exchange| exchange.command[1] == 0xF9)
                .count(),
            1
        );
    });
}
