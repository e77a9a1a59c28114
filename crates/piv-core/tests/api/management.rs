use piv_core::{
    Algorithm, Authenticator, DataObject, Error, Finger, KeySlot, Occupancy, Pin, PinReference,
    Puk, SymmetricKey,
};
use piv_sim::samples as cards;
use piv_sim::{Card, Contents, Interface, ManagementKey, Profile, Quirk};

use crate::support::{connect, hex};

fn pin(text: &str) -> Pin {
    Pin::new(text.as_bytes()).unwrap()
}

fn refused(what: &'static str, tries_left: Option<u8>) -> Result<(), Error> {
    Err(Error::Authentication { what, tries_left })
}

#[test]
fn each_cipher_authenticates_one_way_and_mutually() {
    for algorithm in [
        Algorithm::TDES,
        Algorithm::AES_128,
        Algorithm::AES_192,
        Algorithm::AES_256,
    ] {
        let value: Vec<u8> = (0..SymmetricKey::len_for(algorithm).unwrap() as u8)
            .map(|n| 2 * n)
            .collect();
        let mut contents = Contents::blank();
        contents.management_key = ManagementKey {
            algorithm: algorithm.id(),
            value: value.clone(),
        };
        let (mut card, wire) = connect(cards::standard(contents));
        let (right, wrong) = (
            SymmetricKey::new(algorithm, &value),
            SymmetricKey::new(algorithm, &vec![9; value.len()]),
        );
        for (key, expected) in [
            (right.unwrap(), Ok(())),
            (wrong.unwrap(), refused("management key", None)),
        ] {
            assert_eq!(
                card.transaction(|card| card.authenticate_one_way(&key)),
                expected
            );
            assert_eq!(
                card.transaction(|card| card.authenticate_mutually(&key)),
                expected
            );
            assert_eq!(
                card.put_data(DataObject::FACIAL_IMAGE, &[7; 12_710])
                    .is_ok(),
                expected.is_ok()
            );
        }
        let found = card.transaction(|card| card.log_in_as_administrator(&value));
        assert_eq!(found.unwrap().algorithm(), algorithm);
        card.logout_of_card_application().unwrap();
        assert!(!wire.lock().unwrap().card.is_unlocked());
    }
}

#[test]
fn a_card_that_cannot_prove_the_management_key_is_refused() {
    let (mut card, wire) = connect(cards::standard(Contents::blank()));
    wire.lock().unwrap().inject(
        2,
        piv_sim::Fault::Garbage(hex("7C0A 8208 0000000000000000 9000")),
    );
    let key = SymmetricKey::new(Algorithm::TDES, &hex(Contents::MANAGEMENT_KEY)).unwrap();
    assert!(matches!(
        card.transaction(|card| card.authenticate_mutually(&key)),
        Err(Error::Malformed(_))
    ));
}

#[test]
fn a_generated_key_is_the_cards_and_management_survives_between_calls() {
    let (mut card, wire) = connect(
        Card::new(
            Profile::standard().with(Quirk::SelectLogsOut),
            cards::elliptic(),
        )
        .seeded(1),
    );
    card.transaction(|card| card.log_in_as_administrator(&hex(Contents::MANAGEMENT_KEY)))
        .unwrap();
    for algorithm in [Algorithm::P256, Algorithm::P384, Algorithm::RSA_2048] {
        let key = card
            .generate_key_pair(KeySlot::AUTHENTICATION.reference(), algorithm)
            .unwrap();
        assert_eq!(
            key.to_spki().unwrap(),
            wire.lock().unwrap().card.contents.keys[&0x9A]
                .private
                .spki()
        );
    }
}

#[test]
fn both_pins_and_the_puk_change_and_the_pin_unblocks() {
    let mut contents = Contents::blank();
    contents.set_discovery([0x70, 0x10]);
    let (mut card, _) = connect(cards::standard(contents));
    for reference in [PinReference::Application, PinReference::Global] {
        let change = |card: &mut piv_core::Card, old| {
            card.transaction(|card| card.change_pin(reference, &pin(old), &pin("7654321")))
        };
        assert_eq!(change(&mut card, "000000"), refused("PIN", Some(2)));
        assert_eq!(change(&mut card, Contents::PIN), Ok(()));
        assert_eq!(
            card.log_into_card_application(&[Authenticator::Pin(reference, &pin("7654321"))]),
            Ok(())
        );
    }
    let log_in = |card: &mut piv_core::Card| {
        card.log_into_card_application(&[Authenticator::Pin(
            PinReference::Application,
            &pin("111111"),
        )])
    };
    (0..3).for_each(|_| assert!(log_in(&mut card).is_err()));
    assert_eq!(log_in(&mut card), Err(Error::Blocked("PIN")));

    let [old, new] = [Contents::PUK.as_bytes(), b"\0any\xFFkey"].map(|puk| Puk::new(puk).unwrap());
    card.transaction(|card| card.change_puk(&old, &new))
        .unwrap();
    assert_eq!(
        card.transaction(|card| card.unblock_pin(&old, &pin("111111"))),
        refused("PUK", Some(2))
    );
    card.transaction(|card| card.unblock_pin(&new, &pin("111111")))
        .unwrap();
    assert_eq!(log_in(&mut card), Ok(()));
}

#[test]
fn on_card_comparison_unlocks_keys_and_not_biometrics() {
    let mut contents = cards::elliptic();
    contents.set_discovery([0x50, 0x00]);
    let minutiae = contents.fingerprint.value.clone();
    let (mut card, _) = connect(cards::standard(contents));
    let mut present = |minutiae| {
        card.log_into_card_application(&[Authenticator::Fingerprint(Finger::Primary, minutiae)])
    };
    assert_eq!(present(&[1; 300]), refused("fingerprint", Some(2)));
    assert_eq!(present(&minutiae), Ok(()));
    assert!(card.get_data(DataObject::PRINTED_INFORMATION).is_ok());
    assert_eq!(
        card.get_data(DataObject::FINGERPRINTS),
        Err(Error::SecurityStatus)
    );
}

#[test]
fn no_secret_and_no_management_goes_by_radio() {
    let (mut card, wire) = connect(Card::new(
        Profile::standard().over(Interface::Contactless),
        cards::elliptic(),
    ));
    let (pin, puk) = (
        pin(Contents::PIN),
        Puk::new(Contents::PUK.as_bytes()).unwrap(),
    );
    let results = [
        card.log_into_card_application(&[Authenticator::Pin(PinReference::Application, &pin)]),
        card.put_data(DataObject::CHUID, &[1]),
        card.generate_key_pair(KeySlot::AUTHENTICATION.reference(), Algorithm::P256)
            .map(drop),
        card.transaction(|card| card.change_pin(PinReference::Application, &pin, &pin)),
        card.transaction(|card| card.change_puk(&puk, &puk)),
        card.transaction(|card| card.unblock_pin(&puk, &pin)),
        card.transaction(|card| card.log_in_as_administrator(&[1; 24]).map(drop)),
    ];
    assert!(
        results
            .iter()
            .all(|result| matches!(result, Err(Error::Contactless(_)))),
        "{results:?}"
    );
    assert!(
        wire.lock()
            .unwrap()
            .log
            .iter()
            .all(|exchange| [0xA4, 0xCB].contains(&exchange.command[1]))
    );
}

#[test]
fn a_key_without_a_certificate_is_found_on_a_card_without_metadata() {
    let mut contents = Contents::blank();
    for (slot, algorithm) in [
        (0x9A, piv_sim::Algorithm::Rsa2048),
        (0x9D, piv_sim::Algorithm::P384),
        (0x9E, piv_sim::Algorithm::P256),
    ] {
        contents.set_key(slot, cards::key(algorithm, slot));
    }
    let (mut card, _) = connect(cards::standard(contents));
    let pin = pin(Contents::PIN);
    for login in [
        &[][..],
        &[Authenticator::Pin(PinReference::Application, &pin)],
    ] {
        let found = KeySlot::all().take(4).map(|slot| {
            card.transaction(|card| card.occupancy(slot, login))
                .unwrap()
        });
        let key = || Occupancy::Key(None);
        // A card that asks for the PIN may do so before it looks for a key.
        let locked = || {
            if login.is_empty() {
                Occupancy::Unknown
            } else {
                key()
            }
        };
        assert_eq!(
            found.collect::<Vec<_>>(),
            [locked(), Occupancy::NoKeyAnswers, locked(), key()]
        );
    }
}

#[test]
fn destroying_a_key_overwrites_every_algorithm_on_a_card_and_on_a_token() {
    for mut virtual_card in [
        cards::standard(cards::usual()),
        cards::token(cards::usual()),
    ] {
        use piv_sim::Habit::{KeyPerAlgorithm, NoDeleteKey};
        virtual_card.habits = vec![KeyPerAlgorithm, NoDeleteKey];
        let (mut card, _) = connect(virtual_card);
        let (slot, pin) = (KeySlot::AUTHENTICATION, pin(Contents::PIN));
        let answers = card.transaction(|card| {
            card.log_in_as_administrator(&Contents::blank().management_key.value)?;
            assert!(card.destroy_key(slot)?);
            let mark = piv_core::data::Mark::parse(&card.get_data(slot.certificate())?);
            card.answers(
                slot,
                mark.as_ref(),
                &[Authenticator::Pin(PinReference::Application, &pin)],
            )
        });
        assert!(answers.is_ok_and(|answers| answers.working.is_empty() && answers.is_conclusive()));
    }
}
