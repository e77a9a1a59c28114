//! `pivctl cert`.

use std::path::Path;

use piv_core::settings::{Environment, OffCardFiles};
use piv_core::yubico::SlotMetadata;
use piv_core::{Certificate, Error, KeySlot, Occupancy, PinPolicy, tlv};
use piv_verify::encoding::pem;

use crate::card::Token;
use crate::cli::{Cert, Target};
use crate::failure::{Failure, Result};
use crate::inventory::{Slot, subject_of};
use crate::signing::{self, Signer, Subject};
use crate::{files, keys, secrets, terminal};

pub fn run(reader: Option<&str>, command: Cert) -> Result<()> {
    match command {
        Cert::Import { target, file: path } => match files::read(&path)? {
            file if is_off_card_file(&file) => import_off_card(reader, &path, &file),
            file => import(reader, &target, &path, &files::certificates(&path, &file)?),
        },
        Cert::ImportOffCard { file: path } => import_off_card(reader, &path, &files::read(&path)?),
        Cert::Export { slot } => {
            let certificate = Token::open(reader)?.run(|card| Ok(card.certificate(slot)?))?;
            terminal::write(pem("CERTIFICATE", certificate.der()).as_bytes())
        }
        Cert::Request { slot, subject } => request(reader, slot, subject),
        Cert::Delete(target) => delete(reader, &target),
    }
}

fn import(
    reader: Option<&str>,
    &Target { slot, force }: &Target,
    path: &Path,
    offered: &[Certificate],
) -> Result<()> {
    let mut token = Token::open(reader)?;
    let found = token.run(|card| Slot::read(card, slot))?;
    let Some(certificate) = fitting(&mut token, &found, offered)? else {
        let describe = |c: &Certificate| {
            let kind = c
                .public_key()
                .map_or("unsupported".into(), |key| key.algorithm().to_string());
            format!("{} ({kind} key)", subject_of(c))
        };
        let own = found
            .public_key()
            .map_or_else(String::new, |key| format!("{} ", key.algorithm()));
        let theirs = offered.iter().map(describe).collect::<Vec<_>>().join("; ");
        return Err(files::bad(
            path,
            &format!(
                "the certificate is for another key, and does not match the {own}key in slot {slot}: {theirs}"
            ),
        ));
    };
    if found.certificate.as_ref() == Some(certificate) {
        terminal::note(&format!("Slot {slot} already holds this certificate."));
        return Ok(());
    } else if found.signed_certificate().is_some() || found.trouble.is_some() {
        terminal::confirm(
            force,
            &format!(
                "the certificate in slot {slot}{} would be replaced",
                keys::owner(&found)
            ),
        )?;
    }
    let management_key = token.checked_management_key()?;
    token.as_administrator(&management_key, |card| {
        match card.store_certificate(slot, certificate) {
            Err(Error::Refused {
                status: piv_core::StatusWord::NO_SPACE,
                ..
            }) => Err(files::bad(
                path,
                "the card has no room for the certificate, even compressed",
            )),
            result => Ok(result?),
        }
    })?;
    terminal::note(&format!(
        "Slot {slot} holds the certificate for {}.",
        subject_of(certificate)
    ));
    Ok(())
}

/// The certificate for the slot's key; of several, the one that lasts longest.
fn fitting<'a>(
    token: &mut Token,
    found: &Slot,
    offered: &'a [Certificate],
) -> Result<Option<&'a Certificate>> {
    let slot = found.slot;
    let mut offered: Vec<_> = offered.iter().collect();
    offered
        .sort_by_key(|certificate| std::cmp::Reverse(certificate.validity().map(|(_, end)| end)));
    let known = found.public_key();
    let same = offered
        .iter()
        .copied()
        .find(|c| known.is_some() && c.public_key().ok() == known);
    if same.is_some() || matches!(found.metadata, SlotMetadata::Key(_)) {
        return Ok(same);
    }
    if let Occupancy::Empty | Occupancy::NoKeyAnswers =
        token.run(|card| Ok(card.occupancy(slot, &[])?))?
    {
        terminal::note(&format!(
            "Slot {slot} shows no key, so the certificate cannot be checked against one."
        ));
        let issues_another = |c: &Certificate| {
            offered
                .iter()
                .any(|other| *other != c && other.issuer() == c.subject())
        };
        return Ok(offered
            .iter()
            .copied()
            .find(|certificate| !issues_another(certificate)));
    }

    // Only the key itself can say: the old certificate may be another key's, or there is none.
    let needs_pin = found.pin_policy() != PinPolicy::Never;
    if needs_pin
        && known.is_some()
        && !terminal::is_interactive()
        && secrets::PIN.in_environment()?.is_none()
    {
        return Ok(None);
    }
    let pin = needs_pin.then(|| token.checked_pin()).transpose()?;
    for certificate in offered.into_iter().take(MAX_CHALLENGES) {
        if let Ok(key) = certificate.public_key()
            && token.run(|card| signing::holds(card, slot, &key, pin.as_ref()))? == Some(true)
        {
            return Ok(Some(certificate));
        }
    }
    Ok(None)
}

/// More than any chain has.
const MAX_CHALLENGES: usize = 10;

/// A card's holder has no management key, so the file is kept on this machine.
fn import_off_card(reader: Option<&str>, path: &Path, file: &[u8]) -> Result<()> {
    let history = Token::open(reader)?.run(|card| Ok(card.key_history()?))?;
    let certificates = history
        .off_card_certificates(file)
        .map_err(|error| files::bad(path, &format!("its hash or form is wrong: {error}")))?;
    let store = OffCardFiles::of(Environment::Trusted)
        .ok_or_else(|| Failure::usage("neither XDG_DATA_HOME nor HOME is set"))?;
    let kept = store
        .store(file)
        .map_err(|cause| files::cannot("keep a copy of", path, &cause))?;
    for (slot, certificate) in certificates
        .iter()
        .filter(|(slot, _)| history.has_off_card(*slot))
    {
        terminal::note(&format!(
            "Slot {slot} can now be used: {}",
            subject_of(certificate)
        ));
    }
    terminal::note(&format!("The file is kept as {}.", kept.display()));
    Ok(())
}

/// Its entries start with a key reference, where a certificate has its version or serial number.
fn is_off_card_file(file: &[u8]) -> bool {
    [0x30, 0x30]
        .into_iter()
        .try_fold(file, tlv::find)
        .is_some_and(|entry| entry.starts_with(&[0x04, 1]))
}

fn request(reader: Option<&str>, slot: KeySlot, subject: Option<Subject>) -> Result<()> {
    let mut token = Token::open(reader)?;
    let found = token.run(|card| Slot::read(card, slot))?;
    let key = keys::public_key(&found)?;
    let present = found
        .certificate
        .as_ref()
        .filter(|certificate| certificate.common_name().is_some());
    let subject = subject.or(present.map(|certificate| Subject(certificate.subject().into())));
    let subject = subject.ok_or_else(|| {
        Failure::usage("there is no certificate to take a name from; give --subject")
    })?;
    let mut signer = Signer {
        slot,
        key: &key,
        pin: None,
        touch: found.touch_policy(),
    };
    signer.identifier()?;

    let pin = (found.pin_policy() != PinPolicy::Never)
        .then(|| secrets::PIN.get())
        .transpose()?;
    signer.pin = pin.as_ref();
    let request = token.run_unlocking(|card| signer.request(card, &subject))?;
    terminal::write(pem("CERTIFICATE REQUEST", &request).as_bytes())
}

fn delete(reader: Option<&str>, &Target { slot, force }: &Target) -> Result<()> {
    let mut token = Token::open(reader)?;
    let found = token.run(|card| Slot::read(card, slot))?;
    if found.certificate.is_none() && found.trouble.is_none() {
        return Err(Error::NotFound(slot.certificate()).into());
    }
    let only_copy = found
        .certificate
        .as_ref()
        .filter(|_| found.metadata == SlotMetadata::Unknown);
    let also = only_copy.map_or(
        "",
        |_| ", and programs cannot use its key until another is imported",
    );
    terminal::confirm(
        force,
        &format!(
            "the certificate in slot {slot}{} would be deleted{also}",
            keys::owner(&found)
        ),
    )?;
    let management_key = token.checked_management_key()?;
    if let Some(certificate) = only_copy {
        terminal::note(
            "This card keeps no other copy of the public key, so here is the certificate:",
        );
        terminal::write(pem("CERTIFICATE", certificate.der()).as_bytes())?;
    }
    token.as_administrator(&management_key, |card| Ok(card.delete_certificate(slot)?))?;
    terminal::note(&format!("The certificate in slot {slot} is gone."));
    Ok(())
}
