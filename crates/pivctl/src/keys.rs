//! `pivctl key`.

use std::time::Duration;

use base64ct::{Base64, Encoding};
use piv_core::yubico::KeyPolicy;
use piv_core::{
    Algorithm, Authenticator, Draft, Error, Family, KeySlot, Occupancy, Pin, PinPolicy, PrivateKey,
    PublicKey, StatusWord, Transaction, tlv,
};
use piv_verify::encoding::pem;

use crate::card::Token;
use crate::cli::{Key, KeyFormat, NewKey, Target};
use crate::failure::{Failure, Result};
use crate::inventory::{Slot, subject_of};
use crate::signing::{Signer, Subject};
use crate::{files, terminal};

pub fn run(reader: Option<&str>, command: Key) -> Result<()> {
    match command {
        Key::Generate { new, algorithm } => install(reader, &new, Source::Card(algorithm.into())),
        Key::Import { new, file } => {
            install(reader, &new, Source::File(files::private_key(&file)?))
        }
        Key::Public { slot, format } => {
            let key = public_key(&Token::open(reader)?.run(|card| Slot::read(card, slot))?)?;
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

pub fn public_key(found: &Slot) -> Result<PublicKey> {
    found.public_key().ok_or_else(|| match &found.trouble {
        Some(error) => error.clone().into(),
        None => Failure::refusal(format!("slot {} shows no key", found.slot)),
    })
}

pub fn print_pem(key: &PublicKey) -> Result<()> {
    terminal::write(pem("PUBLIC KEY", &key.to_spki()?).as_bytes())
}

enum Source {
    Card(Algorithm),
    File(PrivateKey),
}

/// Everything that can be refused is tried before the old key is touched.
fn install(reader: Option<&str>, new: &NewKey, source: Source) -> Result<()> {
    let (slot, policy) = (new.target.slot, new.policy());
    let (algorithm, imported) = match &source {
        Source::Card(algorithm) => (*algorithm, None),
        Source::File(key) => (key.public_key().algorithm(), Some(key.public_key())),
    };
    let mut token = Token::open(reader)?;
    let is_token = token.run(|card| Ok(card.yubico_version()?.is_some()))?;
    if !is_token && imported.is_some() {
        return Err(Failure::refusal(
            "this card cannot import keys; make one on it with `pivctl key generate`",
        ));
    } else if !is_token && policy != KeyPolicy::default() {
        return Err(Failure::refusal(
            "this card has no PIN or touch policies; leave those options out",
        ));
    }
    let management_key = token.checked_management_key()?;
    let needs_pin = algorithm.family() != Family::Montgomery
        && policy.pin.unwrap_or(slot.pin_policy()) != PinPolicy::Never;
    let pin = needs_pin.then(|| token.checked_pin()).transpose()?;

    let found = token.run(|card| Slot::read(card, slot))?;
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

    token.as_administrator(&management_key, |card| {
        let key = put_key(card, slot, &source, policy)?;
        if keeps_certificate {
            return print_pem(&key);
        }
        // Printed even if no certificate can be stored, because a standard card tells it only once.
        let certified = certify(card, new, &key, pin.as_ref());
        print_pem(&key).and(certified)
    })?;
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
    let occupancy = token.run(|card| {
        let reference = card.discovery()?.preferred_pin();
        Ok(card.occupancy(
            slot,
            pin.map(|pin| Authenticator::Pin(reference, pin)).as_slice(),
        )?)
    })?;
    let consequence = match occupancy {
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

fn put_key(
    card: &mut Transaction<'_>,
    slot: KeySlot,
    source: &Source,
    policy: KeyPolicy,
) -> Result<PublicKey> {
    let (verb, algorithm, result) = match source {
        Source::Card(algorithm) => {
            let what = format!("The card is generating a key ({algorithm}); RSA can take minutes.");
            let generate = || card.yubico_generate_key_pair(slot, *algorithm, policy);
            (
                "generate",
                *algorithm,
                terminal::with_progress(&what, generate),
            )
        }
        Source::File(key) => {
            let imported = card.yubico_import_key(slot, key, policy);
            (
                "import",
                key.public_key().algorithm(),
                imported.map(|()| key.public_key().clone()),
            )
        }
    };
    result.map_err(|error| match error {
        Error::Refused { status, .. } => Failure::refusal(format!(
            "this card cannot {verb} {algorithm} keys in slot {slot} (status {status})"
        )),
        other => other.into(),
    })
}

/// An unsigned certificate goes first, so that the public half is on the card whatever happens.
fn certify(
    card: &mut Transaction<'_>,
    new: &NewKey,
    key: &PublicKey,
    pin: Option<&Pin>,
) -> Result<()> {
    let slot = new.target.slot;
    let Subject(subject) = new
        .subject
        .clone()
        .map_or_else(|| "PIV key".parse(), Ok)
        .map_err(Failure::usage)?;
    let draft = Draft {
        subject: &subject,
        public_key: key,
        lifetime: Duration::from_secs(u64::from(new.days) * 86_400),
    };
    card.store_certificate(slot, &draft.unsigned()?)?;
    let signer = Signer {
        slot,
        key,
        pin,
        touch: new.policy().touch,
    };
    match signer
        .identifier()
        .and_then(|algorithm| draft.signed(&algorithm, |data| signer.sign(card, data)))
    {
        Ok(certificate) => card.store_certificate(slot, &certificate)?,
        Err(failure) => terminal::note(&format!(
            "The certificate that keeps the public key is unsigned: {}.",
            failure.message()
        )),
    }
    Ok(())
}

fn attest(reader: Option<&str>, slot: KeySlot) -> Result<()> {
    let chain = Token::open(reader)?.run(|card| match card.yubico_attest(slot) {
        Ok(attestation) => Ok([attestation, card.yubico_attestation_issuer()?]),
        Err(Error::Refused {
            status: StatusWord::UNKNOWN_INSTRUCTION | StatusWord::FUNCTION_NOT_SUPPORTED,
            ..
        }) => Err(Failure::refusal("this card has no attestation")),
        Err(Error::Refused { .. }) => Err(Failure::refusal(format!(
            "slot {slot} holds no key that the token made itself"
        ))),
        Err(error) => Err(error.into()),
    })?;
    terminal::write(
        chain
            .map(|certificate| pem("CERTIFICATE", certificate.der()))
            .concat()
            .as_bytes(),
    )
}

fn delete(reader: Option<&str>, &Target { slot, force }: &Target) -> Result<()> {
    let mut token = Token::open(reader)?;
    let (found, occupancy) =
        token.run(|card| Ok((Slot::read(card, slot)?, card.occupancy(slot, &[])?)))?;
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
    let management_key = token.checked_management_key()?;
    token.as_administrator(&management_key, |card| match card.destroy_key(slot)? {
        true => {
            terminal::note(
                "This card cannot delete keys, so one that nobody knows has taken its place.",
            );
            Ok(())
        }
        false => Ok(card.delete_certificate(slot)?),
    })?;
    terminal::note(&format!("The key in slot {slot} is gone."));
    Ok(())
}

pub fn owner(found: &Slot) -> String {
    found
        .signed_certificate()
        .map_or_else(String::new, |certificate| {
            format!(" ({})", subject_of(certificate))
        })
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
