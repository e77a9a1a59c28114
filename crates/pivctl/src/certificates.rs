//! `pivctl cert`.

mod own;
mod summary;

pub use own::self_sign;

use std::path::Path;

use piv_core::data::{KeyHistory, container};
use piv_core::settings::{Environment, OffCardFiles};
use piv_core::yubico::SlotMetadata;
use piv_core::{Certificate, DataObject, Error, Occupancy, PinPolicy, StatusWord, tlv};
use piv_token::{Consent, Slot, Token};
use piv_verify::encoding::pem;

use crate::advice::Change;
use crate::card::Choice;
use crate::cli::{Cert, Target};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::names::{owner, subject_of};
use crate::{advice, card, files, keys, secrets, terminal};

pub fn run(choice: &Choice, command: Cert) -> Result<()> {
    match command {
        Cert::Import { target, file: path } => match files::read(&path)? {
            file if is_off_card_file(&file) => import_off_card(choice, &path, &file),
            file => import(choice, &target, &path, &files::certificates(&path, &file)?),
        },
        Cert::ImportOffCard { file: path } => import_off_card(choice, &path, &files::read(&path)?),
        Cert::Export { slot } => {
            let content = card::read(&mut card::open(choice)?, slot.certificate())?;
            let certificate =
                container::decode(&content)?.ok_or(Error::NotFound(slot.certificate()))?;
            terminal::write(pem("CERTIFICATE", certificate.der()).as_bytes())
        }
        Cert::Show { slot, json } => summary::show(choice, slot, json),
        Cert::Generate {
            target,
            naming,
            lifetime,
        } => own::generate(choice, &target, &naming, &lifetime),
        Cert::Request { slot, naming } => own::request(choice, slot, &naming),
        Cert::Delete(target) => delete(choice, &target),
    }
}

pub fn import(
    choice: &Choice,
    &Target { slot, force }: &Target,
    path: &Path,
    offered: &[Certificate],
) -> Result<()> {
    let mut token = card::open(choice)?;
    let found = token.examine(slot)?;
    let mut holder = Holder::default();
    let Some(certificate) = fitting(&mut token, &mut holder, &found, offered)? else {
        let describe = |c: &Certificate| {
            let kind = c
                .public_key()
                .map_or("unsupported".into(), |key| key.algorithm().to_string());
            format!("{} ({kind} key)", subject_of(c))
        };
        let own = found
            .key
            .as_ref()
            .map_or_else(String::new, |key| format!("{} ", key.public.algorithm()));
        let theirs = offered.iter().map(describe).collect::<Vec<_>>().join("; ");
        return Err(files::bad(
            path,
            &format!(
                "the certificate is for another key, and does not match the {own}key in slot {slot}: {theirs}"
            ),
        ));
    };
    if found.certificate.as_ref() == Some(certificate) && !found.is_off_card {
        terminal::note(&format!("Slot {slot} already holds this certificate."));
        return Ok(());
    }
    confirm_replacing(&mut token, &found, certificate.common_name(), force)?;
    holder.administer(&mut token)?;
    let stored = token.store_certificate(slot, certificate, Consent::Given);
    stored.map_err(|error| match error {
        piv_token::Error::Card(Error::Refused {
            status: StatusWord::NO_SPACE,
            ..
        }) => files::bad(
            path,
            "the card has no room for the certificate, even compressed",
        ),
        _ => error.into(),
    })?;
    terminal::note(&format!(
        "Slot {slot} holds the certificate for {}.",
        subject_of(certificate)
    ));
    Ok(())
}

fn confirm_replacing(
    token: &mut Token,
    found: &Slot,
    name: Option<String>,
    force: bool,
) -> Result<()> {
    advice::warn_of(
        token,
        &[Change {
            slot: found,
            name,
            keeps_key: true,
        }],
    );
    match found.signed_certificate().is_some() || found.is_unreadable() {
        true => terminal::confirm(
            force,
            &format!(
                "the certificate in slot {}{} would be replaced",
                found.slot,
                owner(found)
            ),
        ),
        false => Ok(()),
    }
}

/// The certificate for the slot's key; of several, the one that lasts longest.
fn fitting<'a>(
    token: &mut Token,
    holder: &mut Holder,
    found: &Slot,
    offered: &'a [Certificate],
) -> Result<Option<&'a Certificate>> {
    let slot = found.slot;
    let mut offered: Vec<_> = offered.iter().collect();
    offered
        .sort_by_key(|certificate| std::cmp::Reverse(certificate.validity().map(|(_, end)| end)));
    let known = found.key.as_ref().map(|key| key.public.clone());
    let same = offered
        .iter()
        .copied()
        .find(|c| known.is_some() && c.public_key().ok() == known);
    if same.is_some() || known.is_some() && found.metadata != SlotMetadata::Unknown {
        return Ok(same);
    }
    if found.other_algorithm.is_some() {
        offered.retain(|certificate| certificate.public_key().is_err());
    }
    if found.other_algorithm.is_some()
        || matches!(
            keys::occupancy(token, holder, slot)?,
            Occupancy::Empty | Occupancy::NoKeyAnswers
        )
    {
        terminal::note(&format!(
            "Slot {slot} shows no key that pivctl knows, so the certificate cannot be checked against one."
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
    let needs_pin = found.key.as_ref().map_or(slot.pin_policy(), |key| key.pin) != PinPolicy::Never;
    if needs_pin
        && known.is_some()
        && !terminal::is_interactive()
        && !token.description().pad.verifies()
        && secrets::PIN.in_environment()?.is_none()
    {
        return Ok(None);
    }
    let pin = needs_pin.then(|| holder.require_pin(token)).transpose()?;
    for certificate in offered.into_iter().take(MAX_CHALLENGES) {
        if let Ok(key) = certificate.public_key()
            && token.holds(slot, &key, pin)? == Some(true)
        {
            return Ok(Some(certificate));
        }
    }
    Ok(None)
}

/// More than any chain has.
const MAX_CHALLENGES: usize = 10;

/// A card's holder has no management key, so the file is kept on this machine.
fn import_off_card(choice: &Choice, path: &Path, file: &[u8]) -> Result<()> {
    let history = card::open(choice)?.read(DataObject::KEY_HISTORY)?;
    let history = history.map_or(Ok(KeyHistory::default()), |content| {
        KeyHistory::parse(&content)
    })?;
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

fn delete(choice: &Choice, &Target { slot, force }: &Target) -> Result<()> {
    let mut token = card::open(choice)?;
    let found = token.examine(slot)?;
    if (found.certificate.is_none() || found.is_off_card) && !found.is_unreadable() {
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
    advice::warn_of(
        &mut token,
        &[Change {
            slot: &found,
            name: None,
            keeps_key: only_copy.is_none(),
        }],
    );
    terminal::confirm(
        force,
        &format!(
            "the certificate in slot {slot}{} would be deleted{also}",
            owner(&found)
        ),
    )?;
    Holder::default().administer(&mut token)?;
    if let Some(certificate) = only_copy {
        terminal::note(
            "This card keeps no other copy of the public key, so here is the certificate:",
        );
        terminal::write(pem("CERTIFICATE", certificate.der()).as_bytes())?;
    }
    token.delete_certificate(slot)?;
    terminal::note(&format!("The certificate in slot {slot} is gone."));

    Ok(())
}
