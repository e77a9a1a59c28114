//! Changing the PIN, the PUK and the management key.

use piv_core::{Algorithm, Bytes, Error, PinReference, SymmetricKey, text};

use crate::cli::{ManagementKey, PinCommand};
use crate::failure::{Failure, Result};
use crate::{card, secrets, terminal};

pub fn pin(reader: Option<&str>, command: PinCommand) -> Result<()> {
    let mut token = card::open(reader)?;
    match command {
        PinCommand::Change => {
            let (old, new) = (secrets::PIN.get()?, secrets::PIN.choose()?);
            explain(token.change_pin(&old, &new))?;
            terminal::note("The PIN is changed.");
        }
        PinCommand::Unblock => {
            let (puk, new) = (secrets::PUK.get()?, secrets::PIN.choose()?);
            explain(token.unblock_pin(Some(&puk), &new))?;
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
    let (old, new) = (secrets::PUK.get()?, secrets::PUK.choose()?);
    explain(token.change_puk(&old, &new))?;
    terminal::note("The PUK is changed.");
    Ok(())
}

pub fn change_management_key(reader: Option<&str>, command: ManagementKey) -> Result<()> {
    let ManagementKey::Change {
        algorithm,
        generate,
    } = command;
    let mut token = card::open(reader)?;
    if token.description().version.is_none() {
        return Err(Failure::refusal(
            "this card has no command for that; use its issuer's software",
        ));
    }
    card::log_in_as_administrator(&mut token)?;
    let present = token
        .description()
        .management_algorithm
        .unwrap_or(Algorithm::TDES);
    let new = new_key(algorithm.map(Into::into), present, generate)?;
    // Before the card has it, so that it cannot be lost in between.
    if generate {
        terminal::line(&text::hex(new.expose()))?;
    }
    token.change_management_key(&new)?;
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

fn explain(result: piv_token::Result<()>) -> Result<()> {
    result.map_err(|error| match error.cause() {
        Some(Error::InvalidInput(rule)) => {
            Failure::usage(format!("{rule}; nothing was sent to the card"))
        }
        _ => error.into(),
    })
}
