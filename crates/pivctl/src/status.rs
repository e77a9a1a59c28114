//! `pivctl status`.

use piv_core::{Error, Interface, PinReference, PinStatus};
use piv_token::{Description, Facts, Slot, Token};
use serde_json::{Value, json};

use crate::card::Choice;
use crate::failure::{Failure, Result};
use crate::names::{algorithm_of, expiry_of, expiry_warning, subject_of};
use crate::terminal::{self, ALARM, HEADING, PLAIN, WARNING, line, styled};
use crate::{advice, card};

pub fn run(choice: &Choice, as_json: bool) -> Result<()> {
    let readers = card::readers(choice)?;
    let examine = |name: &str| -> Result<(Facts, Description)> {
        let mut token = card::prepare(Token::open(name, card::config()?)?)?;
        Ok((token.facts()?, token.description().clone()))
    };
    let found: Vec<_> = readers
        .iter()
        .map(|reader| match reader.card {
            Some(_) => examine(&reader.name),
            None => Err(Error::NoCard.into()),
        })
        .collect();
    let cards = readers
        .iter()
        .filter(|reader| reader.card.is_some())
        .count();

    if as_json {
        let readers = readers.iter().zip(&found).map(|(reader, card)| match card {
            Ok((facts, names)) => {
                json!({"name": reader.name, "card": card_json(facts, names), "problem": null})
            }
            Err(failure) => {
                json!({"name": reader.name, "card": null, "problem": failure.message()})
            }
        });
        terminal::json(&json!({"readers": readers.collect::<Vec<_>>()}))?;
    } else {
        for (reader, card) in readers
            .iter()
            .zip(&found)
            .filter(|(reader, _)| cards == 0 || reader.card.is_some())
        {
            let choice = if cards > 1 {
                Choice::of_reader(&reader.name)
            } else {
                choice.clone()
            };
            match card {
                Ok((facts, names)) => {
                    styled(HEADING, &reader.name)?;
                    show(facts, names, &choice)?;
                    show_slots(facts, &choice)?;
                }
                Err(failure) => line(&format!("{}: {}", reader.name, failure.message()))?,
            }
        }
    }
    match found.iter().any(|card| card.is_ok()) {
        true => Ok(()),
        false => Err(Failure::usage(
            "no usable PIV card; `pivctl doctor` says more",
        )),
    }
}

fn show(card: &Facts, names: &Description, choice: &Choice) -> Result<()> {
    let identifiers = card
        .chuid
        .as_ref()
        .map(|chuid| chuid.identifiers)
        .unwrap_or_default();
    let no_chuid = card.chuid.is_none() && card.interface == Interface::Contact;
    let facts = [
        ("Label", names.name.clone()),
        (
            "Interface",
            (card.interface == Interface::Contactless).then(|| "contactless".into()),
        ),
        ("Version", card.version.map(|version| version.to_string())),
        (
            "Serial",
            card.hardware_serial.map(|serial| serial.to_string()),
        ),
        ("Token serial", Some(names.serial.clone())),
        ("Card UUID", identifiers.uuid.map(|uuid| uuid.to_string())),
        (
            "FASC-N",
            identifiers
                .fascn
                .filter(|fascn| fascn.is_federal())
                .map(|fascn| fascn.to_string()),
        ),
        ("Card expires", card_expiry(card)),
        (
            "CHUID",
            no_chuid.then(|| advice::aimed("none; `pivctl init` writes one", choice)),
        ),
        ("Off-card file", card.history.url.clone()),
    ];
    for (name, value) in facts {
        value.map_or(Ok(()), |value| line(&format!("  {name:16}{value}")))?;
    }

    let tries = |(left, full)| match left {
        0 => "blocked, 0 tries left".into(),
        _ => format!("{left} of {full} tries left"),
    };
    let pin = match (card.pin_status, card.pin.tries) {
        (_, Some(counts)) => tries(counts),
        (PinStatus::TriesLeft(0), _) => tries((0, 0)),
        (PinStatus::TriesLeft(left), _) => {
            format!("{left} {} left", if left == 1 { "try" } else { "tries" })
        }
        (PinStatus::Verified, _) => "verified by some program, all tries left".into(),
        (PinStatus::Unknown, _) => "the card does not tell its tries".to_owned(),
    };
    let is_kept = card
        .admin_data
        .keeps_key()
        .then(|| "kept behind the PIN".into());
    let touch = card
        .management_key
        .needs_touch()
        .then(|| "needs a touch".into());
    let management_key = [
        card.management_key
            .algorithm
            .map(|algorithm| algorithm.to_string()),
        is_kept,
        touch,
    ];
    let secrets = [
        (
            if card.pin_reference == PinReference::Global {
                "Global PIN"
            } else {
                "PIN"
            },
            vec![pin],
            card.pin,
        ),
        (
            "PUK",
            card.puk.tries.map(tries).into_iter().collect(),
            card.puk,
        ),
        (
            "Management key",
            management_key.into_iter().flatten().collect(),
            card.management_key,
        ),
    ];
    for (name, words, stated) in secrets
        .into_iter()
        .filter(|(_, words, _)| !words.is_empty())
    {
        let row = format!("  {name:16}{}", words.join(", "));
        match stated.is_factory_value {
            _ if row.contains("blocked") => styled(ALARM, &row),
            Some(true) => styled(WARNING, &format!("{row}, factory value")),
            _ => line(&row),
        }?;
    }
    Ok(())
}

fn show_slots(card: &Facts, choice: &Choice) -> Result<()> {
    match (card.slots.is_empty(), card.interface) {
        (true, _) if card.pin_status == PinStatus::TriesLeft(0) => return line("  No keys"),
        (true, Interface::Contact) => {
            return line(&advice::aimed(
                "  No keys; `pivctl quickstart` sets the card up",
                choice,
            ));
        }
        (true, Interface::Contactless) => return line("  No keys by radio; try a contact reader"),
        (false, _) => line("")?,
    }
    let matches_finger = |slot: &Slot| slot.key.as_ref().is_some_and(|key| key.matches_finger);
    let width = if card.slots.iter().any(matches_finger) {
        14
    } else {
        8
    };
    let row = |style, [slot, key, pin, touch, expires, subject]: [&str; 6]| {
        styled(
            style,
            &format!("  {slot:6}{key:9} {pin:width$}{touch:8}{expires:12}{subject}"),
        )
    };
    row(
        HEADING,
        ["Slot", "Key", "PIN", "Touch", "Expires", "Subject"],
    )?;
    for slot in &card.slots {
        let fields = slot_json(slot);
        let field = |name| fields.get(name).and_then(Value::as_str);
        let subject = field("problem")
            .or(field("subject"))
            .unwrap_or("(no certificate)");
        let [name, key, pin, touch, expires] =
            ["slot", "algorithm", "pin_policy", "touch_policy", "expires"]
                .map(|n| field(n).unwrap_or("-"));
        let pin = if matches_finger(slot) {
            &format!("match-{pin}")
        } else {
            pin
        };
        match field("expiry_warning") {
            Some(warning) => row(
                WARNING,
                [
                    name,
                    key,
                    pin,
                    touch,
                    expires,
                    &format!("{subject}  (! {warning})"),
                ],
            ),
            None => row(PLAIN, [name, key, pin, touch, expires, subject]),
        }?;
    }
    Ok(())
}

fn card_json(card: &Facts, names: &Description) -> Value {
    let identifiers = card
        .chuid
        .as_ref()
        .map(|chuid| chuid.identifiers)
        .unwrap_or_default();
    json!({
        "interface": lower(card.interface),
        "version": card.version.map(|version| version.to_string()),
        "serial": card.hardware_serial,
        "token_serial": names.serial,
        "label": names.name,
        "uuid": identifiers.uuid.map(|uuid| uuid.to_string()),
        "fascn": identifiers.fascn.map(|fascn| fascn.to_string()),
        "expires": card_expiry(card),
        "pin": {
            "reference": lower(card.pin_reference),
            "tries_left": if let PinStatus::TriesLeft(left) = card.pin_status { Some(left) } else { None },
            "verified": card.pin_status == PinStatus::Verified,
            "factory_value": card.pin.is_factory_value,
        },
        "puk": {"tries_left": card.puk.tries.map(|(left, _)| left), "factory_value": card.puk.is_factory_value},
        "management_key": {
            "algorithm": card.management_key.algorithm.map(|algorithm| algorithm.to_string()),
            "factory_value": card.management_key.is_factory_value,
            "protected": card.admin_data.keeps_key(),
        },
        "off_card_url": card.history.url,
        "keys": card.slots.iter().map(slot_json).collect::<Vec<_>>(),
    })
}

fn slot_json(slot: &Slot) -> Value {
    let (key, certificate) = (slot.key.as_ref(), slot.signed_certificate());
    let problem = match &slot.trouble {
        Some(error) => Some(error.to_string()),
        None if slot.is_off_card && certificate.is_none() => {
            Some("its certificate is off the card; see `pivctl cert import-off-card`".into())
        }
        None if slot.is_uncounted && key.is_some() => {
            Some("programs do not see it, because Key History does not count it or it has no certificate".into())
        }
        None if slot.other_algorithm.is_some() => Some("its key has an algorithm that pivctl does not know".into()),
        None => None,
    };
    json!({
        "slot": slot.slot.to_string().to_lowercase(),
        "algorithm": algorithm_of(slot),
        "pin_policy": key.map(|key| lower(key.pin)),
        "touch_policy": key.and_then(|key| key.stated.touch).map(lower),
        "subject": certificate.map(subject_of),
        "expires": certificate.and_then(expiry_of),
        "expiry_warning": certificate.and_then(expiry_warning),
        "matches_finger": key.is_some_and(|key| key.matches_finger),
        "off_card": slot.is_off_card,
        "problem": problem,
    })
}

fn card_expiry(card: &Facts) -> Option<String> {
    let digits = card.chuid.as_ref()?.expiry.as_deref()?;
    Some(format!(
        "{}-{}-{}",
        digits.get(..4)?,
        digits.get(4..6)?,
        digits.get(6..)?
    ))
}

fn lower(variant: impl std::fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}
