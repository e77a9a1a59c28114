//! Changing the PIN, the PUK and the management key.

use piv_core::{
    Algorithm, Bytes, DataObject, Error, PinReference, StatusWord, SymmetricKey, text, tlv,
};

use crate::card::Token;
use crate::cli::{ManagementKey, PinCommand};
use crate::failure::{Failure, Result};
use crate::{secrets, terminal};

pub fn pin(reader: Option<&str>, command: PinCommand) -> Result<()> {
    let mut token = Token::open(reader)?;
    let reference = token.run(|card| Ok(card.discovery()?.preferred_pin()))?;
    match command {
        PinCommand::Change => {
            let (old, new) = (secrets::PIN.get()?, secrets::PIN.choose()?);
            token.run_unlocking(|card| explain(card.change_pin(reference, &old, &new)))?;
            terminal::note("The PIN is changed.");
        }
        PinCommand::Unblock => {
            let (puk, new) = (secrets::PUK.get()?, secrets::PIN.choose()?);
            token.run_unlocking(|card| explain(card.unblock_pin(&puk, &new)))?;
            terminal::note("The PIN is set, and has all its tries.");
            if reference == PinReference::Global {
                terminal::note(
                    "That is the application PIN. This card prefers its global PIN, which only the issuer can unblock.",
                );
            }
        }
    }
    Ok(())
}

pub fn change_puk(reader: Option<&str>) -> Result<()> {
    let mut token = Token::open(reader)?;
    let (old, new) = (secrets::PUK.get()?, secrets::PUK.choose()?);
    token.run_unlocking(|card| explain(card.change_puk(&old, &new)))?;
    terminal::note("The PUK is changed.");
    Ok(())
}

pub fn change_management_key(reader: Option<&str>, command: ManagementKey) -> Result<()> {
    let ManagementKey::Change {
        algorithm,
        generate,
    } = command;
    let mut token = Token::open(reader)?;
    if token.run(|card| Ok(card.yubico_version()?.is_none()))? {
        return Err(Failure::refusal(
            "this card has no command for that; use its issuer's software",
        ));
    }
    let old = token.checked_management_key()?;
    let (present, is_kept) = token.run(|card| {
        let is_kept = card.yubico_keeps_management_key()?;
        Ok((card.log_in_as_administrator(&old.0)?.algorithm(), is_kept))
    })?;
    let new = new_key(algorithm.map(Into::into), present, generate)?;
    // Before the card has it, so that it cannot be lost in between.
    if generate {
        terminal::line(&text::hex(new.expose()))?;
    }
    token.as_administrator(&old, |card| {
        card.yubico_set_management_key(&new)?;
        card.log_in_as_administrator(new.expose())?;
        // The copy that Yubico's tools keep must not go stale.
        if is_kept {
            let content = Bytes::new(tlv::encode(
                0x88,
                &Bytes::new(tlv::encode(0x89, new.expose())),
            ));
            card.put_data(DataObject::PRINTED_INFORMATION, &content)?;
        }
        Ok(())
    })?;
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

fn explain(result: piv_core::Result<()>) -> Result<()> {
    result.map_err(|error| match error {
        Error::Refused {
            status: StatusWord::BAD_DATA | StatusWord::CONDITIONS_OF_USE,
            ..
        } => Failure::refusal(
            "the card refuses the new value; most take only digits, and some no simple patterns",
        ),
        Error::InvalidInput(rule) => {
            Failure::usage(format!("{rule}; nothing was sent to the card"))
        }
        other => other.into(),
    })
}
