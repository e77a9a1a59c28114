//! `pivctl status`.

use piv_core::{Error, Interface, PinReference, PinStatus};
use piv_token::{Facts, Slot, Token};
use serde_json::{Value, json};

use crate::card;
use crate::failure::Result;
use crate::names::{algorithm_of, expiry_of, subject_of};
use crate::terminal::{self, line};

pub fn run(reader: Option<&str>, as_json: bool) -> Result<()> {
    let mut found = Vec::new();
    for reader in card::readers(reader)? {
        let facts = || -> Result<Facts> {
            reader.card.ok_or(Error::NoCard)?;
            Ok(card::prepare(Token::open(&reader.name, card::config()?)?)?.facts()?)
        };
        let inventory = facts();
        found.push((reader.name, inventory));
    }
    if as_json {
        let readers = found.iter().map(|(name, inventory)| match inventory {
            Ok(inventory) => json!({"name": name, "card": card_json(inventory), "problem": null}),
            Err(failure) => json!({"name": name, "card": null, "problem": failure.message()}),
        });
        terminal::json(&json!({"readers": readers.collect::<Vec<_>>()}))?;
    } else {
        for (name, inventory) in &found {
            match inventory {
                Ok(inventory) => line(name).and_then(|()| show(inventory))?,
                Err(failure) => line(&format!("{name}: {}", failure.message()))?,
            }
        }
    }
    match found.iter().any(|(_, inventory)| inventory.is_ok()) {
        true => Ok(()),
        false => Err(crate::failure::Failure::usage(
            "no usable PIV card; `pivctl doctor` says more",
        )),
    }
}

fn show(card: &Facts) -> Result<()> {
    let identifiers = card
        .chuid
        .as_ref()
        .map(|chuid| chuid.identifiers)
        .unwrap_or_default();
    let factory = |is_factory| {
        if is_factory == Some(true) {
            ", factory value"
        } else {
            ""
        }
    };
    let pin = match (card.pin_status, card.pin.tries) {
        (PinStatus::TriesLeft(0), _) => "blocked, 0 tries left".into(),
        (_, Some((left, full))) => format!("{left} of {full} tries left"),
        (PinStatus::TriesLeft(left), _) => {
            format!("{left} {} left", if left == 1 { "try" } else { "tries" })
        }
        (PinStatus::Verified, _) => "verified by some program, all tries left".into(),
        (PinStatus::Unknown, _) => "the card does not tell its tries".to_owned(),
    };
    let facts = [
        (
            "Interface",
            (card.interface == Interface::Contactless).then(|| "contactless".into()),
        ),
        ("Version", card.version.map(|version| version.to_string())),
        (
            "Serial",
            card.hardware_serial.map(|serial| serial.to_string()),
        ),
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
            (card.chuid.is_none() && card.interface == Interface::Contact)
                .then(|| "none; `pivctl init` writes one".into()),
        ),
        (
            if card.pin_reference == PinReference::Global {
                "Global PIN"
            } else {
                "PIN"
            },
            Some(pin + factory(card.pin.is_factory_value)),
        ),
        (
            "PUK",
            card.puk.tries.map(|(left, full)| {
                format!(
                    "{left} of {full} tries left{}",
                    factory(card.puk.is_factory_value)
                )
            }),
        ),
        (
            "Management key",
            card.management_key
                .algorithm
                .map(|a| format!("{a}{}", factory(card.management_key.is_factory_value))),
        ),
        ("Off-card file", card.history.url.clone()),
    ];
    for (name, value) in facts {
        value.map_or(Ok(()), |value| line(&format!("  {name:16}{value}")))?;
    }
    match (card.slots.is_empty(), card.interface) {
        (true, _) if card.pin_status == PinStatus::TriesLeft(0) => return line("  No keys"),
        (true, Interface::Contact) => return line("  No keys; `pivctl key generate 9a` makes one"),
        (true, Interface::Contactless) => return line("  No keys by radio; try a contact reader"),
        (false, _) => {}
    }
    let row = |[slot, key, pin, touch, expires, subject]: [&str; 6]| {
        line(&format!(
            "  {slot:6}{key:9} {pin:8}{touch:8}{expires:12}{subject}"
        ))
    };
    row(["Slot", "Key", "PIN", "Touch", "Expires", "Subject"])?;
    for slot in &card.slots {
        let fields = slot_json(slot);
        let field = |name| fields.get(name).and_then(Value::as_str);
        let subject = field("problem")
            .or(field("subject"))
            .unwrap_or("(no certificate)");
        let [name, key, pin, touch, expires] =
            ["slot", "algorithm", "pin_policy", "touch_policy", "expires"]
                .map(|n| field(n).unwrap_or("-"));
        row([name, key, pin, touch, expires, subject])?;
    }
    Ok(())
}

fn card_json(card: &Facts) -> Value {
    let identifiers = card
        .chuid
        .as_ref()
        .map(|chuid| chuid.identifiers)
        .unwrap_or_default();
    json!({
        "interface": lower(card.interface),
        "version": card.version.map(|version| version.to_string()),
        "serial": card.hardware_serial,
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
