//! `pivctl key`.

mod install;

pub use install::{put_key, report};

use base64ct::{Base64, Encoding};
use piv_core::yubico::SlotMetadata;
use piv_core::{Algorithm, Error as CardError, KeySlot, Occupancy, PublicKey, StatusWord, tlv};
use piv_token::{Consent, Deletion, Erasure, Slot, Token};
use piv_verify::encoding::pem;

use crate::advice::Change;
use crate::card::Choice;
use crate::cli::{Key, KeyFormat, Target};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::names::owner;
use crate::{advice, card, terminal};

pub fn run(choice: &Choice, command: Key) -> Result<()> {
    match command {
        Key::Generate { new, algorithm } => install::generate(choice, &new, algorithm.into()),
        Key::Import { new, file } => install::import(choice, &new, &file),
        Key::Move { from, to, force } => relocate(choice, from, to, force),
        Key::Public { slot, format } => {
            let key = key_in(&card::open(choice)?.examine(slot)?)?.public;
            match format {
                KeyFormat::Pem => print_pem(&key),
                KeyFormat::Openssh => terminal::line(&authorized_key(slot, &key)?),
            }
        }
        Key::Attest { slot } => attest(choice, slot),
        Key::Delete(target) => delete(choice, &target),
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

fn attest(choice: &Choice, slot: KeySlot) -> Result<()> {
    let chain = card::open(choice)?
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

fn delete(choice: &Choice, &Target { slot, force }: &Target) -> Result<()> {
    let mut token = card::open(choice)?;
    let mut holder = Holder::default();
    let (found, occupancy) = (
        token.examine(slot)?,
        occupancy(&mut token, &mut holder, slot)?,
    );
    if matches!(occupancy, Occupancy::Empty | Occupancy::NoKeyAnswers) {
        return Err(Failure::refusal(format!("slot {slot} shows no key")));
    }
    advice::warn_of(
        &mut token,
        &[Change {
            slot: &found,
            name: None,
            keeps_key: false,
        }],
    );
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

    Ok(())
}

fn relocate(choice: &Choice, from: KeySlot, to: KeySlot, force: bool) -> Result<()> {
    if from == to {
        return Err(Failure::usage("the two slots are the same"));
    }
    let mut token = card::open(choice)?;
    token.check_move()?;
    let (source, target) = (token.examine(from)?, token.examine(to)?);
    let is_begun = source.has_lost_key_to(&target);
    if !source.has_key() && !is_begun {
        return Err(Failure::refusal(format!("slot {from} shows no key")));
    }
    let name = source
        .certificate
        .as_ref()
        .and_then(|certificate| certificate.common_name());
    advice::warn_of(
        &mut token,
        &[
            Change {
                slot: &source,
                name: None,
                keeps_key: false,
            },
            Change {
                slot: &target,
                name,
                keeps_key: false,
            },
        ],
    );
    let occupancy = if is_begun {
        Occupancy::Empty
    } else {
        token.occupancy(to, None)?
    };
    if let Some(consequence) = install::consequence(&target, &occupancy, is_begun) {
        terminal::confirm(force, &consequence)?;
    }
    Holder::default().administer(&mut token)?;
    token.move_key(from, to, Consent::Given)?;
    terminal::note(&format!(
        "The key{} is now in slot {to}, and keeps its PIN and touch policies. Its PKCS#11 id has changed.",
        owner(&source)
    ));
    Ok(())
}

pub fn authorized_key(slot: KeySlot, key: &PublicKey) -> Result<String> {
    Ok(format!("{} PIV slot {slot}", openssh(key)?))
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
