//! `pivctl init`, `object` and `export`.

use std::path::Path;

use piv_core::Error::{Malformed, Refused, SecurityStatus, TooLarge};
use piv_core::data::{self, Ccc, Chuid, Content, ImageFormat};
use piv_core::yubico::KeptKeys;
use piv_core::{Bytes, DataObject, MAX_OBJECT_LEN, Pin, tlv};
use piv_token::{Error, Token};

use crate::card::Choice;
use crate::cli::{Biometric, Object, Target};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::{card, certificates, files, terminal};

pub fn run(choice: &Choice, command: Object) -> Result<()> {
    match command {
        Object::Read {
            object,
            file,
            force,
        } => {
            files::confirm_overwriting(&file, force)?;
            let content = card::read(&mut card::open(choice)?, object)?;
            if object == DataObject::PRINTED_INFORMATION && !KeptKeys(&content).keys().is_empty() {
                return Err(Error::HoldsManagementKey.into());
            }
            files::overwrite(&file, &content)
        }
        Object::Write {
            object,
            file,
            force,
        } => write(choice, object, &file, force),
    }
}

/// Writes what is missing. With nothing missing, or with `force`, it replaces both.
pub fn init(choice: &Choice, force: bool) -> Result<()> {
    let mut token = card::open(choice)?;
    let mut missing = missing_identifiers(&mut token)?;
    if missing.is_empty() || force && missing.len() < IDENTIFIERS.len() {
        terminal::confirm(
            force,
            "the card's CHUID and CCC would be replaced, which changes its serial number and voids an issuer's signature",
        )?;
        missing = IDENTIFIERS.into();
    }
    Holder::default().administer(&mut token)?;
    write_identifiers(&mut token, &missing)
}

const IDENTIFIERS: [DataObject; 2] = [DataObject::CHUID, DataObject::CCC];

pub fn missing_identifiers(token: &mut Token) -> Result<Vec<DataObject>> {
    let mut missing = Vec::new();
    for object in IDENTIFIERS {
        missing.extend(
            present_content(token, object, None)?
                .filter(|content| content.is_empty())
                .map(|_| object),
        );
    }
    Ok(missing)
}

pub fn write_identifiers(token: &mut Token, objects: &[DataObject]) -> Result<()> {
    let (chuid, ccc) = (Chuid::generate()?, Ccc::generate()?);
    let mut all: Vec<_> = IDENTIFIERS.into_iter().zip([&chuid[..], &ccc]).collect();
    all.retain(|(object, _)| objects.contains(object));
    token.write_data(&all, None)?;
    objects
        .iter()
        .for_each(|object| terminal::note(&format!("Wrote a new {object}.")));
    Ok(())
}

pub fn export(choice: &Choice, what: Biometric, path: &Path, force: bool) -> Result<()> {
    let object = match what {
        Biometric::Photo => DataObject::FACIAL_IMAGE,
        Biometric::Fingerprints => DataObject::FINGERPRINTS,
    };
    files::confirm_overwriting(path, force)?;
    let biometric = data::Biometric::parse(&card::read(&mut card::open(choice)?, object)?)?;
    let (bytes, format) = match what {
        Biometric::Fingerprints => (biometric.record(), "an INCITS 378 minutiae record"),
        Biometric::Photo => match biometric.facial_image()? {
            image if image.format == ImageFormat::Jpeg => (image.file, "a JPEG image"),
            image => (image.file, "a JPEG 2000 image"),
        },
    };
    files::overwrite(path, bytes)?;
    terminal::note(&format!(
        "Wrote {format}. `pivctl verify` checks its signature."
    ));
    Ok(())
}

fn write(choice: &Choice, object: DataObject, path: &Path, force: bool) -> Result<()> {
    let file = files::read(path)?;
    let content = tlv::strip(&file, object.wrapper());
    if let Some((slot, Ok(Some(certificate)))) = object
        .key_slot()
        .zip(Some(data::container::decode(content)))
    {
        return certificates::import(choice, &Target { slot, force }, path, &[certificate]);
    }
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
                "this object takes a certificate's container; `pivctl cert import` and `pivctl cert delete` do the rest",
            ));
        }
        _ if content.len() >= MAX_OBJECT_LEN => {
            return Err(files::bad(path, "an object holds less than 64 KiB"));
        }
        Err(error) if is_vital && !content.is_empty() => {
            return Err(files::bad(path, &error.to_string()));
        }
        Err(error) if !content.is_empty() && object.is_standard() => {
            terminal::note(&format!("Other programs may not understand this: {error}."))
        }
        _ => {}
    }

    let mut token = card::open(choice)?;
    let is_printed = object == DataObject::PRINTED_INFORMATION;
    if is_printed && token.admin_data()?.keeps_key() {
        return Err(Error::HoldsManagementKey.into());
    }
    if object.tag() == 0x5FFF00 && token.admin_data()?.salt().is_some() {
        terminal::note(
            "Warning: the management key is derived from the PIN and from this object, and is lost without it.",
        );
    }
    let mut holder = Holder::default();
    if object.needs_pin() {
        holder.want_pin(&mut token, "to go on without looking at the object")?;
    }
    match present_content(&mut token, object, holder.pin())? {
        Some(present) if is_printed && !KeptKeys(&present).keys().is_empty() => {
            return Err(Error::HoldsManagementKey.into());
        }
        Some(present) if present.is_empty() => {}
        None if object.needs_pin() && holder.pin().is_none() => terminal::confirm(
            force,
            &format!(
                "without the PIN there is no telling whether the {object} is empty, and it would be replaced"
            ),
        )?,
        _ => terminal::confirm(force, &format!("the card's {object} would be replaced"))?,
    }
    holder.administer(&mut token)?;
    let written = token.write_data(&[(object, content)], holder.pin());
    written.map_err(|error| match error {
        Error::Doubtful(_) => Failure::refusal(
            "Printed Information may hold the management key, and only the PIN can show that it does not. Without the PIN, the setting overwrite_unknown allows the write",
        ),
        error => error.into(),
    })?;
    terminal::note(&format!("Wrote {} bytes to the {object}.", content.len()));
    Ok(())
}

/// `None` for an object that cannot be read, which is not an empty one.
fn present_content(
    token: &mut Token,
    object: DataObject,
    pin: Option<&Pin>,
) -> Result<Option<Bytes>> {
    let read = match pin {
        Some(pin) => token.read_with_pin(object, pin),
        None => token.read(object),
    };
    match read {
        Err(
            Error::Card(Malformed(_) | Refused { .. } | SecurityStatus | TooLarge { .. })
            | Error::LoginNeeded(_),
        ) => Ok(None),
        read => Ok(Some(read?.unwrap_or_default())),
    }
}
