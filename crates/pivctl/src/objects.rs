//! `pivctl init`, `object` and `export`.

use std::path::Path;

use piv_core::data::{self, Ccc, Chuid, Content, ImageFormat};
use piv_core::{DataObject, Error, MAX_OBJECT_LEN, tlv};

use crate::card::Token;
use crate::cli::{Biometric, Object};
use crate::failure::{Failure, Result};
use crate::{files, secrets, terminal};

pub fn run(reader: Option<&str>, command: Object) -> Result<()> {
    match command {
        Object::Read {
            object,
            file,
            force,
        } => {
            let content = Token::open(reader)?.read(object)?;
            if object == DataObject::PRINTED_INFORMATION && tlv::find(&content, 0x88).is_some() {
                return Err(Failure::refusal(HOLDS_KEY));
            }
            files::write(&file, &content, force)
        }
        Object::Write {
            object,
            file,
            force,
        } => write(reader, object, &file, force),
    }
}

/// Writes what is missing. With nothing missing, or with `force`, it replaces both.
pub fn init(reader: Option<&str>, force: bool) -> Result<()> {
    let mut token = Token::open(reader)?;
    let all = [
        (DataObject::CHUID, Chuid::generate()?),
        (DataObject::CCC, Ccc::generate()?),
    ];
    let mut missing = Vec::new();
    for new in &all {
        if is_empty(&mut token, new.0)? {
            missing.push(new);
        }
    }
    if missing.is_empty() || force && missing.len() < all.len() {
        terminal::confirm(
            force,
            "the card's CHUID and CCC would be replaced, which changes its serial number and voids an issuer's signature",
        )?;
        missing = all.iter().collect();
    }
    let management_key = token.checked_management_key()?;
    token.as_administrator(&management_key, |card| {
        missing.into_iter().try_for_each(|(object, content)| {
            card.put_data(*object, content)?;
            terminal::note(&format!("Wrote a new {object}."));
            Ok(())
        })
    })
}

pub fn export(reader: Option<&str>, what: Biometric, path: &Path, force: bool) -> Result<()> {
    let object = match what {
        Biometric::Photo => DataObject::FACIAL_IMAGE,
        Biometric::Fingerprints => DataObject::FINGERPRINTS,
    };
    let biometric = data::Biometric::parse(&Token::open(reader)?.read(object)?)?;
    let (bytes, format) = match what {
        Biometric::Fingerprints => (biometric.record(), "an INCITS 378 minutiae record"),
        Biometric::Photo => match biometric.facial_image()? {
            image if image.format == ImageFormat::Jpeg => (image.file, "a JPEG image"),
            image => (image.file, "a JPEG 2000 image"),
        },
    };
    files::write(path, bytes, force)?;
    terminal::note(&format!(
        "Wrote {format}. `pivctl verify` checks its signature."
    ));
    Ok(())
}

const HOLDS_KEY: &str =
    "Printed Information holds the management key on this token, and is left alone";

fn write(reader: Option<&str>, object: DataObject, path: &Path, force: bool) -> Result<()> {
    let file = files::read(path)?;
    let content = tlv::strip(&file, object.wrapper());
    // Programs read these to find their way around the card.
    let is_vital = [
        DataObject::CHUID,
        DataObject::CCC,
        DataObject::DISCOVERY,
        DataObject::KEY_HISTORY,
    ]
    .contains(&object);
    match Content::parse(object, content) {
        _ if object.key_slot().is_some() => {
            return Err(Failure::usage(
                "write a certificate with `pivctl cert import`, which checks it against the key",
            ));
        }
        _ if content.len() >= MAX_OBJECT_LEN => {
            return Err(files::bad(path, "an object holds less than 64 KiB"));
        }
        Err(error) if is_vital && !content.is_empty() => {
            return Err(files::bad(path, &error.to_string()));
        }
        Err(error) if !content.is_empty() => {
            terminal::note(&format!("Other programs may not understand this: {error}."))
        }
        _ => {}
    }

    let mut token = Token::open(reader)?;
    if object == DataObject::PRINTED_INFORMATION
        && token.run(|card| Ok(card.yubico_keeps_management_key()?))?
    {
        return Err(Failure::refusal(HOLDS_KEY));
    }
    let can_look = !object.needs_pin() || secrets::PIN.in_environment()?.is_some();
    if !can_look {
        terminal::confirm(
            force,
            &format!(
                "without the PIN there is no telling whether the {object} is empty, and it would be replaced"
            ),
        )?;
    } else if !is_empty(&mut token, object)? {
        terminal::confirm(force, &format!("the card's {object} would be replaced"))?;
    }
    let management_key = token.checked_management_key()?;
    token.as_administrator(&management_key, |card| Ok(card.put_data(object, content)?))?;
    terminal::note(&format!("Wrote {} bytes to the {object}.", content.len()));
    Ok(())
}

fn is_empty(token: &mut Token, object: DataObject) -> Result<bool> {
    let pin = object
        .needs_pin()
        .then(|| token.checked_pin())
        .transpose()?;
    token.run(|card| {
        pin.map(|pin| crate::card::verify(card, &pin)).transpose()?;
        let read = piv_core::unless_broken(card.get_data(object))?;
        Ok(matches!(read, Err(Error::NotFound(_))))
    })
}
