//! `pivctl key`.

use std::time::Duration;

use base64ct::{Base64, Encoding};
use piv_core::yubico::KeyPolicy;
use piv_core::{
    Algorithm, Error as CardError, Family, KeySlot, Occupancy, Pin, PinPolicy, PublicKey,
    StatusWord, tlv,
};
use piv_token::{Certified, Consent, Deletion, Error, KeySource, SelfSigned, Slot, Token};
use piv_verify::encoding::pem;

use crate::cli::{Key, KeyFormat, NewKey, Target};
use crate::failure::{Failure, Result};
use crate::names::owner;
use crate::signing::{self, Subject};
use crate::{card, files, terminal};

pub fn run(reader: Option<&str>, command: Key) -> Result<()> {
    match command {
        Key::Generate { new, algorithm } => {
            install(reader, &new, KeySource::Generate(algorithm.into()))
        }
        Key::Import { new, file } => {
            install(reader, &new, KeySource::Import(&files::private_key(&file)?))
        }
        Key::Public { slot, format } => {
            let key = key_in(&card::open(reader)?.examine(slot)?)?.public;
            match format {
                KeyFormat::Pem => print_pem(&key),
                KeyFormat::Openssh => {
                    terminal::line(&format!("{} PIV slot {slot}", openssh(&key)?))
                }
            }
        }
        Key::Attest { slot } => attest(reader, slot),
        Key::Delete(target) => delete(reader, &target),
    }
}

pub fn key_in(found: &Slot) -> Result<piv_token::Key> {
    found.key.clone().ok_or_else(|| match &found.trouble {
        Some(error) => error.clone().into(),
        None => Failure::refusal(format!("slot {} shows no key", found.slot)),
    })
}

pub fn print_pem(key: &PublicKey) -> Result<()> {
    terminal::write(pem("PUBLIC KEY", &key.to_spki()?).as_bytes())
}

/// Everything that can be refused is tried before the old key is touched.
fn install(reader: Option<&str>, new: &NewKey, source: KeySource<'_>) -> Result<()> {
    let (slot, policy) = (new.target.slot, new.policy());
    let (verb, algorithm, imported) = match source {
        KeySource::Generate(algorithm) => ("generate", algorithm, None),
        KeySource::Import(key) => (
            "import",
            key.public_key().algorithm(),
            Some(key.public_key()),
        ),
    };
    let mut token = card::open(reader)?;
    let is_token = token.description().version.is_some();
    if !is_token && imported.is_some() {
        return Err(Failure::refusal(
            "this card cannot import keys; make one on it with `pivctl key generate`",
        ));
    } else if !is_token && policy != KeyPolicy::default() {
        return Err(Failure::refusal(
            "this card has no PIN or touch policies; leave those options out",
        ));
    }
    card::log_in_as_administrator(&mut token)?;
    let needs_pin = algorithm.family() != Family::Montgomery
        && policy.pin.unwrap_or(slot.pin_policy()) != PinPolicy::Never;
    let pin = needs_pin
        .then(|| card::checked_pin(&mut token))
        .transpose()?;

    let found = token.examine(slot)?;
    let keeps_certificate = found
        .signed_certificate()
        .is_some_and(|c| c.public_key().ok().as_ref() == imported && imported.is_some());
    confirm_replacement(
        &mut token,
        &found,
        pin.as_ref(),
        new.target.force,
        keeps_certificate,
    )?;

    let subject = new.subject.clone().map_or_else(|| "PIV key".parse(), Ok);
    let Subject(subject) = subject.map_err(Failure::usage)?;
    let mut order = piv_token::NewKey::new(slot, source);
    (order.policy, order.consent) = (policy, Consent::Given);
    order.self_signed = Some(SelfSigned {
        subject: &subject,
        lifetime: Duration::from_secs(u64::from(new.days) * 86_400),
        pin: pin.as_ref(),
        announce_touch: &signing::announce_touch,
    });
    let what = format!("The card is generating a key ({algorithm}); RSA can take minutes.");
    let installed = match source {
        KeySource::Generate(_) => terminal::with_progress(&what, || token.install(&order)),
        KeySource::Import(_) => token.install(&order),
    };
    let installed = installed.map_err(|error| match error {
        Error::KeyRefused(status) => Failure::refusal(format!(
            "this card cannot {verb} {algorithm} keys in slot {slot} (status {status})"
        )),
        other => other.into(),
    })?;
    // Even if no certificate could be stored, because a standard card tells it only once.
    print_pem(&installed.public)?;
    if let Certified::Unsigned(error) = installed.certified? {
        terminal::note(&format!(
            "The certificate that keeps the public key is unsigned: {}.",
            signing::failure(slot, error).message()
        ));
    }
    terminal::note(&format!("Slot {slot} holds the new {algorithm} key."));
    Ok(())
}

fn confirm_replacement(
    token: &mut Token,
    found: &Slot,
    pin: Option<&Pin>,
    force: bool,
    keeps_certificate: bool,
) -> Result<()> {
    let slot = found.slot;
    let consequence = match token.occupancy(slot, pin)? {
        Occupancy::Key(_) => format!(
            "slot {slot} holds a key{}, which would be lost for good",
            owner(found)
        ),
        Occupancy::Unknown => format!(
            "this card cannot tell whether slot {slot} is empty, and a key there would be lost for good"
        ),
        _ if found.signed_certificate().is_some() && !keeps_certificate => {
            format!(
                "slot {slot} holds a certificate{}, which would be replaced",
                owner(found)
            )
        }
        Occupancy::NoKeyAnswers => {
            terminal::note(&format!(
                "This card cannot tell for certain that slot {slot} is empty. It has no certificate, and no key of value answers there."
            ));
            return Ok(());
        }
        Occupancy::Empty => return Ok(()),
    };
    terminal::confirm(force, &consequence)
}

fn attest(reader: Option<&str>, slot: KeySlot) -> Result<()> {
    let chain = card::open(reader)?
        .attest(slot)
        .map_err(|error| match error.cause() {
            Some(CardError::Refused {
                status: StatusWord::UNKNOWN_INSTRUCTION | StatusWord::FUNCTION_NOT_SUPPORTED,
                ..
            }) => Failure::refusal("this card has no attestation"),
            Some(CardError::Refused {
                command: "ATTEST", ..
            }) => Failure::refusal(format!(
                "slot {slot} holds no key that the token made itself"
            )),
            _ => error.into(),
        })?;
    terminal::write(
        chain
            .map(|certificate| pem("CERTIFICATE", certificate.der()))
            .concat()
            .as_bytes(),
    )
}

fn delete(reader: Option<&str>, &Target { slot, force }: &Target) -> Result<()> {
    let mut token = card::open(reader)?;
    let (found, occupancy) = (token.examine(slot)?, token.occupancy(slot, None)?);
    if matches!(occupancy, Occupancy::Empty | Occupancy::NoKeyAnswers) {
        return Err(Failure::refusal(format!("slot {slot} shows no key")));
    }
    terminal::confirm(
        force,
        &format!(
            "the key in slot {slot}{} and its certificate would be lost for good",
            owner(&found)
        ),
    )?;
    card::log_in_as_administrator(&mut token)?;
    if token.clear_slot(slot)? == Deletion::Overwritten {
        terminal::note(
            "This card cannot delete keys, so one that nobody knows has taken its place.",
        );
    }
    terminal::note(&format!("The key in slot {slot} is gone."));
    Ok(())
}

/// RFC 4253 section 6.6, RFC 5656 section 3.1, RFC 8709 section 4.
fn openssh(key: &PublicKey) -> Result<String> {
    let mpint = |number| {
        tlv::find(&tlv::unsigned_integer(number), 0x02)
            .unwrap_or_default()
            .to_vec()
    };
    let (kind, fields): (_, Vec<Vec<u8>>) = match key.algorithm() {
        Algorithm::P256 => (
            "ecdsa-sha2-nistp256",
            vec![b"nistp256".into(), key.value().into()],
        ),
        Algorithm::P384 => (
            "ecdsa-sha2-nistp384",
            vec![b"nistp384".into(), key.value().into()],
        ),
        Algorithm::ED25519 => ("ssh-ed25519", vec![key.value().into()]),
        Algorithm::X25519 => return Err(Failure::refusal("OpenSSH has no X25519 keys")),
        _ => ("ssh-rsa", vec![mpint(key.exponent()), mpint(key.value())]),
    };
    let strings = [kind.as_bytes()]
        .into_iter()
        .chain(fields.iter().map(Vec::as_slice));
    let blob: Vec<_> = strings
        .flat_map(|string| [&(string.len() as u32).to_be_bytes(), string].concat())
        .collect();
    Ok(format!("{kind} {}", Base64::encode_string(&blob)))
}
