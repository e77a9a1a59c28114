//! Changing the PIN, the PUK and the management key.

use piv_core::yubico::Version;
use piv_core::{Algorithm, Bytes, Error, Pin, PinReference, Puk, SymmetricKey, text};
use piv_token::{Consent, NewManagementKey, Token};

use crate::cli::{ManagementKey, PinCommand};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::secrets::{PIN, PUK};
use crate::{card, secrets, terminal};

pub fn pin(reader: Option<&str>, command: PinCommand) -> Result<()> {
    let mut token = card::open(reader)?;
    match command {
        PinCommand::Change => {
            let (old, new) =
                secrets::old_and_new(&token, &PIN, &PIN, (Pin::at_pad(), Pin::at_pad()))?;
            token.change_pin(&old, &new).map_err(explain)?;
            terminal::note("The PIN is changed.");
            if token.admin_data().is_ok_and(|notes| notes.salt().is_some())
                && token
                    .management_key_facts()
                    .is_ok_and(|key| key.touch.is_none())
            {
                terminal::note(
                    "A management key that is derived from the PIN has changed with it. If it needed a touch, it no longer does.",
                );
            }
        }
        PinCommand::Unblock { force } => {
            let (puk, new) =
                secrets::old_and_new(&token, &PUK, &PIN, (Puk::at_pad(), Pin::at_pad()))?;
            token
                .unblock_pin(Some(&puk), &new, consent(force))
                .map_err(explain_with_force)?;
            terminal::note("The PIN is set, and has all its tries.");
            if token.pin_reference() == PinReference::Global {
                terminal::note(
                    "That is the application PIN. This card prefers its global PIN, which only the issuer can unblock.",
                );
            }
        }
    }
    Ok(())
}

pub fn change_puk(reader: Option<&str>) -> Result<()> {
    let mut token = card::open(reader)?;
    let (old, new) = secrets::old_and_new(&token, &PUK, &PUK, (Puk::at_pad(), Puk::at_pad()))?;
    token.change_puk(&old, &new).map_err(explain)?;
    terminal::note("The PUK is changed.");
    Ok(())
}

pub fn change_management_key(reader: Option<&str>, command: ManagementKey) -> Result<()> {
    let ManagementKey::Change {
        algorithm,
        generate,
        touch_policy,
        force,
    } = command;
    let mut token = card::open(reader)?;
    if token.description().version.is_none() {
        return Err(Failure::refusal(
            "this card has no command for that; use its issuer's software",
        ));
    }
    let (mut holder, stated) = (Holder::default(), token.management_key_facts()?);
    holder.administer(&mut token)?;
    let is_factory =
        secrets::MANAGEMENT_KEY.in_environment()? == Some(Token::factory_management_key());
    if stated.is_factory_value != Some(true) && !is_factory {
        holder.want_pin(&mut token, "if the management key is not kept behind it")?;
    }
    if stated.touch.is_none() && touch_policy.is_none() {
        terminal::note(
            "This token does not tell whether the key needs a touch. The new one needs none, unless you add --touch-policy always.",
        );
    }
    // Older tokens have only 3DES. A newer one that does not tell shows it by accepting the key.
    if stated.algorithm.is_none() && token.description().version >= Some(Version(5, 3, 0)) {
        token.check_management_key()?;
    }
    let present = stated
        .algorithm
        .or(token.description().management_algorithm);
    let present = present.unwrap_or(Algorithm::TDES);
    let new = new_key(algorithm.map(Into::into), present, generate)?;
    // Before the card has it, so that it cannot be lost in between.
    let hand_over = || !generate || terminal::line(&text::hex(new.expose())).is_ok();
    let order = NewManagementKey {
        key: &new,
        touch: touch_policy.map(Into::into),
        pin: holder.pin(),
        consent: consent(force),
        hand_over: &hand_over,
    };
    token
        .change_management_key(&order)
        .map_err(explain_with_force)?;
    terminal::note(&format!(
        "The management key is changed ({}).",
        new.algorithm()
    ));
    Ok(())
}

fn new_key(wanted: Option<Algorithm>, present: Algorithm, generate: bool) -> Result<SymmetricKey> {
    let bytes = match generate {
        false => secrets::MANAGEMENT_KEY.choose()?,
        true => {
            let mut bytes = Bytes::new(vec![
                0;
                SymmetricKey::len_for(wanted.unwrap_or(present))
                    .unwrap_or(0)
            ]);
            getrandom::fill(&mut bytes).map_err(Error::from)?;
            bytes
        }
    };
    let usual = [
        present,
        Algorithm::AES_128,
        Algorithm::AES_192,
        Algorithm::AES_256,
    ];
    let fitting = usual
        .into_iter()
        .find(|algorithm| SymmetricKey::len_for(*algorithm) == Some(bytes.len()));
    SymmetricKey::new(wanted.or(fitting).unwrap_or(present), &bytes)
        .map_err(|error| Failure::usage(error.to_string()))
}

fn consent(force: bool) -> Consent {
    match force {
        true => Consent::Given,
        false => Consent::Withheld,
    }
}

fn explain(error: piv_token::Error) -> Failure {
    match error.cause() {
        Some(Error::InvalidInput(rule)) => Failure::usage(format!("{rule}; nothing was changed")),
        _ => error.into(),
    }
}

fn explain_with_force(error: piv_token::Error) -> Failure {
    match error {
        piv_token::Error::WouldLoseManagementKey(_) => Failure::refusal(format!(
            "{error}. If you have the key elsewhere, --force goes ahead"
        )),
        error => explain(error),
    }
}
