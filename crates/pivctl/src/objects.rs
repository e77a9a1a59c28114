//! `pivctl init`, `object` and `export`.

use std::path::Path;

use piv_core::Error::{Malformed, Refused, SecurityStatus, TooLarge};
use piv_core::data::{self, Ccc, Chuid, Content, ImageFormat};
use piv_core::yubico::KeptKeys;
use piv_core::{Bytes, DataObject, MAX_OBJECT_LEN, Pin, tlv};
use piv_token::{Error, Token};

use crate::cli::{Biometric, Object};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::{card, files, terminal};

pub fn run(reader: Option<&str>, command: Object) -> Result<()> {
    match command {
        Object::Read {
            object,
            file,
            force,
        } => {
            let content = card::read(&mut card::open(reader)?, object)?;
            if object == DataObject::PRINTED_INFORMATION && !KeptKeys(&content).keys().is_empty() {
                return Err(Error::HoldsManagementKey.into());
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
    let mut token = card::open(reader)?;
    let all = [
        (DataObject::CHUID, Chuid::generate()?),
        (DataObject::CCC, Ccc::generate()?),
    ];
    let mut missing = Vec::new();
    for new in &all {
        if present_content(&mut token, new.0, None)?.is_some_and(|content| content.is_empty()) {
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
    Holder::default().administer(&mut token)?;
    let missing: Vec<_> = missing
        .iter()
        .map(|(object, content)| (*object, &content[..]))
        .collect();
    token.write_data(&missing, None)?;
    for (object, _) in missing {
        terminal::note(&format!("Wrote a new {object}."));
    }
    Ok(())
}

pub fn export(reader: Option<&str>, what: Biometric, path: &Path, force: bool) -> Result<()> {
    let object = match what {
        Biometric::Photo => DataObject::FACIAL_IMAGE,
        Biometric::Fingerprints => DataObject::FINGERPRINTS,
    };
    let biometric = data::Biometric::parse(&card::read(&mut card::open(reader)?, object)?)?;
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

    let mut token = card::open(reader)?;
    let is_printed = object == DataObject::PRINTED_INFORMATION;
    if is_printed && token.admin_data()?.keeps_key() {
        return Err(Error::HoldsManagementKey.into());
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
