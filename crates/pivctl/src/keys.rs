//! `pivctl key`.

use std::time::Duration;

use base64ct::{Base64, Encoding};
use piv_core::yubico::SlotMetadata;
use piv_core::{
    Algorithm, Error as CardError, Family, KeySlot, Occupancy, PinPolicy, PublicKey, StatusWord,
    tlv,
};
use piv_token::{Certified, Consent, Deletion, Erasure, KeySource, SelfSigned, Slot, Token};
use piv_verify::encoding::pem;

use crate::cli::{Key, KeyFormat, NewKey, Target};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::names::owner;
use crate::signing::{self, Subject};
use crate::{advice, card, files, terminal};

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
        None if found.other_algorithm.is_some() => Failure::refusal(format!(
            "slot {} holds a key of an algorithm that pivctl does not know; use the maker's tool",
            found.slot
        )),
        None => Failure::refusal(format!("slot {} shows no key", found.slot)),
    })
}

pub fn print_pem(key: &PublicKey) -> Result<()> {
    terminal::write(pem("PUBLIC KEY", &key.to_spki()?).as_bytes())
}

/// Everything that can be refused is tried before the old key is touched.
fn install(reader: Option<&str>, new: &NewKey, source: KeySource<'_>) -> Result<()> {
    let (slot, mut holder) = (new.target.slot, Holder::default());
    let mut order = piv_token::NewKey::new(slot, source);
    (order.policy, order.consent) = (new.policy(), Consent::Given);
    let algorithm = order.request().algorithm;
    let imported = match source {
        KeySource::Generate(_) => None,
        KeySource::Import(key) => Some(key.public_key()),
    };
    let mut token = card::open(reader)?;
    let is_token = token.description().version.is_some();
    if !is_token && imported.is_some() {
        return Err(Failure::refusal(
            "this card cannot import keys; make one on it with `pivctl key generate`",
        ));
    }
    token.check_request(slot, order.request())?;
    holder.administer(&mut token)?;
    match (algorithm.family(), order.policy.pin, slot.pin_policy()) {
        (Family::Montgomery, ..) | (_, Some(PinPolicy::Never), _) => {}
        // FIPS tokens want it even for 9E.
        (_, None, PinPolicy::Never) if is_token => {
            holder.want_pin(&mut token, "if keys in this slot need none")?;
        }
        (_, None, PinPolicy::Never) => {}
        _ => {
            holder.require_pin(&mut token)?;
        }
    }

    let found = token.examine(slot)?;
    let keeps_certificate = found
        .signed_certificate()
        .is_some_and(|c| c.public_key().ok().as_ref() == imported && imported.is_some());
    let occupancy = occupancy(&mut token, &mut holder, slot)?;
    if let Some(consequence) = consequence(&found, &occupancy, keeps_certificate) {
        terminal::confirm(new.target.force, &consequence)?;
    } else if occupancy == Occupancy::NoKeyAnswers {
        terminal::note(&format!(
            "This card cannot tell for certain that slot {slot} is empty. It has no certificate, and no key of value answers there."
        ));
    }

    let subject = new.subject.clone().map_or_else(|| "PIV key".parse(), Ok);
    let Subject(subject) = subject.map_err(Failure::usage)?;
    order.pin = holder.pin();
    order.self_signed = Some(SelfSigned {
        subject: &subject,
        lifetime: Duration::from_secs(u64::from(new.days) * 86_400),
    });
    let what = format!("The card is generating a key ({algorithm}); RSA can take minutes.");
    let installed = match source {
        KeySource::Generate(_) => terminal::with_progress(&what, || token.install(&order)),
        KeySource::Import(_) => token.install(&order),
    }?;
    // Even if no certificate could be stored, because a standard card tells it only once.
    print_pem(&installed.public)?;
    let done = format!("slot {slot} holds the new {algorithm} key");
    let unfinished = |error| Failure::from(error).after(&done);
    if let Certified::Unsigned(error) = installed.certified.map_err(unfinished)? {
        let reason = match error.cause() {
            Some(CardError::Refused { .. }) if slot.manages_keys() => {
                Failure::refusal("this card does not sign with that slot")
            }
            _ => signing::failure(slot, algorithm, error),
        };
        terminal::note(&format!(
            "The certificate that keeps the public key is unsigned: {}.",
            reason.message()
        ));
    }
    let was_empty = matches!(occupancy, Occupancy::Empty | Occupancy::NoKeyAnswers);
    if installed.erasure.map_err(unfinished)? == Erasure::Unchecked && !was_empty {
        terminal::note(UNCHECKED);
    }
    terminal::note(&format!("Slot {slot} holds the new {algorithm} key."));
    advice::after_certificate(
        &mut token,
        found.signed_certificate().is_some() && !keeps_certificate,
    );
    Ok(())
}

const UNCHECKED: &str = "That no earlier key of this slot works is not checked: it would have taken the PIN or a touch, or the card does not show it.";

/// Asks for the PIN if that can settle it.
pub fn occupancy(token: &mut Token, holder: &mut Holder, slot: KeySlot) -> Result<Occupancy> {
    let typed = holder.pin().filter(|pin| !pin.is_at_pad());
    let found = token.occupancy(slot, typed)?;
    // Without the PIN, the mark of a deleted key is only believed.
    if typed.is_none()
        && matches!(found, Occupancy::Unknown | Occupancy::NoKeyAnswers)
        && let Some(pin) = holder.want_pin(token, "to go on without looking into the slot")?
    {
        return Ok(token.occupancy(slot, Some(pin))?);
    }
    Ok(found)
}

/// What a new key would cost.
fn consequence(found: &Slot, occupancy: &Occupancy, keeps_certificate: bool) -> Option<String> {
    let (slot, owner) = (found.slot, owner(found));
    Some(match occupancy {
        Occupancy::Key(_) => {
            format!("slot {slot} holds a key{owner}, which would be lost for good")
        }
        Occupancy::Unknown => format!(
            "this card cannot tell whether slot {slot} is empty, and a key there would be lost for good"
        ),
        _ if found.signed_certificate().is_some() && !keeps_certificate => {
            format!("slot {slot} holds a certificate{owner}, which would be replaced")
        }
        _ if found.is_unreadable() => {
            format!(
                "slot {slot} may hold a certificate that cannot be read, which would be replaced"
            )
        }
        _ => return None,
    })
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
    let mut holder = Holder::default();
    let (found, occupancy) = (
        token.examine(slot)?,
        occupancy(&mut token, &mut holder, slot)?,
    );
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
    holder.administer(&mut token)?;
    if found.metadata == SlotMetadata::Unknown {
        holder.want_pin(&mut token, "to go on without checking that the key is gone")?;
    }
    let deletion = token.clear_slot(slot, holder.pin())?;
    if deletion != Deletion::Deleted {
        terminal::note(
            "This card cannot delete keys, so one that nobody knows has taken its place.",
        );
    }
    terminal::note(&match deletion {
        Deletion::Overwritten(Erasure::Unchecked) => UNCHECKED.into(),
        _ => format!("The key in slot {slot} is gone."),
    });
    advice::after_certificate(&mut token, found.signed_certificate().is_some());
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
