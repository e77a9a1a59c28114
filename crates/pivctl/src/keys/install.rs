//! `pivctl key generate` and `key import`.

use std::path::Path;

use piv_core::{Algorithm, Error as CardError, Family, KeySlot, Occupancy, PinPolicy, PublicKey};
use piv_token::{
    Certified, Consent, Erasure, Installed, KeySource, NewKey as Order, SelfSigned, Slot, Token,
};

use super::{UNCHECKED, occupancy, print_pem};
use crate::advice::Change;
use crate::card::Choice;
use crate::cli::NewKey;
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::names::{owner, subject_of};
use crate::subject::Subject;
use crate::{advice, card, files, secrets, signing, terminal};

pub fn generate(choice: &Choice, new: &NewKey, algorithm: Algorithm) -> Result<()> {
    install(
        card::open(choice)?,
        new,
        Order::new(new.target.slot, KeySource::Generate(algorithm)),
    )
}

pub fn import(choice: &Choice, new: &NewKey, path: &Path) -> Result<()> {
    let token = card::open(choice)?;
    if token.description().version.is_none() {
        return Err(Failure::refusal(format!(
            "this card cannot import keys; make one on it with `pivctl key generate {}`",
            new.target.slot
        )));
    }
    let (key, certificates) = files::identity(path)?;
    let mut order = Order::new(new.target.slot, KeySource::Import(&key));
    let own = certificates
        .iter()
        .filter(|certificate| certificate.public_key().as_ref() == Ok(key.public_key()));
    order.certificate = own.max_by_key(|certificate| certificate.validity().map(|(_, end)| end));
    if order.certificate.is_some() && new.describes_certificate() {
        return Err(Failure::usage(format!(
            "the file has the key's certificate, so the options for a self-signed one do not apply; `pivctl cert generate {}` makes one afterwards",
            order.slot
        )));
    } else if order.certificate.is_none() && !certificates.is_empty() {
        terminal::note(
            "Warning: no certificate in the file is for its key, so none of them is stored.",
        );
    }
    install(token, new, order)
}

/// Everything that can be refused is tried before the old key is touched, and all that the card
/// shows without a secret is said before one is asked for.
fn install(mut token: Token, new: &NewKey, mut order: Order<'_>) -> Result<()> {
    let (slot, mut holder) = (order.slot, Holder::default());
    (order.policy, order.matches_finger, order.consent) =
        (new.policy(), new.matches_finger(), Consent::Given);
    token.management_key_facts()?;
    token.check_request(slot, order.request())?;
    let signs =
        order.certificate.is_none() && order.request().algorithm.family() != Family::Montgomery;
    let needs_pin = signs && order.policy.pin.unwrap_or(slot.pin_policy()) != PinPolicy::Never;
    if needs_pin {
        secrets::require_unblocked(&token)?;
    }

    let (found, subject) = (
        token.examine(slot)?,
        new.naming
            .subject
            .clone()
            .unwrap_or_else(Subject::of_new_key),
    );
    let is_imported =
        |key: &PublicKey| matches!(order.source, KeySource::Import(new) if new.public_key() == key);
    let present = found
        .signed_certificate()
        .filter(|present| present.public_key().is_ok_and(|key| is_imported(&key)));
    let keeps_certificate = present.is_some()
        && order
            .certificate
            .is_none_or(|delivered| Some(delivered) == present);
    if !keeps_certificate {
        let name = order.certificate.map_or_else(
            || subject.common_name(),
            |delivered| delivered.common_name(),
        );
        advice::warn_of(
            &mut token,
            &[Change {
                slot: &found,
                name,
                keeps_key: present.is_some(),
            }],
        );
    }
    let ask = |seen: &Occupancy| {
        consequence(&found, seen, keeps_certificate)
            .map_or(Ok(()), |loss| terminal::confirm(new.target.force, &loss))
    };
    let mut seen = token.occupancy(slot, None)?;
    let is_settled = matches!(seen, Occupancy::Key(_) | Occupancy::Empty);
    if is_settled {
        ask(&seen)?;
    }

    holder.administer(&mut token)?;
    if needs_pin {
        holder.require_pin(&mut token)?;
    } else if signs && order.policy.pin.is_none() && token.description().version.is_some() {
        // FIPS tokens want it even for 9E.
        holder.want_pin(&mut token, "if keys in this slot need none")?;
    }
    if !is_settled {
        seen = occupancy(&mut token, &mut holder, slot)?;
        ask(&seen)?;
    }
    if seen == Occupancy::NoKeyAnswers {
        terminal::note(&format!(
            "This card cannot tell for certain that slot {slot} is empty. It has no certificate, and no key in it works, unless as the leftover of a deletion."
        ));
    }

    let (extensions, mut order) = (new.naming.extensions.encode(), order);
    order.pin = holder.pin();
    order.self_signed = Some(SelfSigned {
        subject: &subject.0,
        lifetime: new.lifetime.duration(),
        extensions: &extensions,
    });
    let installed = put_key(&mut token, &order)?;
    // Even if no certificate could be stored, because a standard card tells it only once.
    print_pem(&installed.public)?;
    let erasure = report(slot, installed)?;
    if let Some(delivered) = order.certificate {
        terminal::note(&format!(
            "Its certificate is the file's, for {}.",
            subject_of(delivered)
        ));
    }
    if erasure == Erasure::Unchecked && !matches!(seen, Occupancy::Empty | Occupancy::NoKeyAnswers)
    {
        terminal::note(UNCHECKED);
    }
    Ok(())
}

pub fn put_key(token: &mut Token, order: &Order<'_>) -> piv_token::Result<Installed> {
    let what = match order.source {
        KeySource::Generate(algorithm) if algorithm.family() == Family::Rsa => {
            format!("The card is generating an {algorithm} key, which can take minutes.")
        }
        _ => "Waiting for the card.".into(),
    };
    terminal::with_progress(&what, || token.install(order))
}

pub fn report(slot: KeySlot, installed: Installed) -> Result<Erasure> {
    let algorithm = installed.public.algorithm();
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
    let erasure = installed.erasure.map_err(unfinished)?;
    terminal::note(&format!("Slot {slot} holds the new {algorithm} key."));
    Ok(erasure)
}

/// What a new key would cost.
pub fn consequence(found: &Slot, occupancy: &Occupancy, keeps_certificate: bool) -> Option<String> {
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
        _ if found.is_unreadable() => format!(
            "slot {slot} may hold a certificate that cannot be read, which would be replaced"
        ),
        _ => return None,
    })
}
