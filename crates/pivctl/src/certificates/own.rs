//! What a slot's key signs for itself: requests, and self-signed certificates.

use piv_core::{Draft, KeySlot, PinPolicy};
use piv_token::{Consent, Key, Slot, Token};
use piv_verify::encoding::pem;

use crate::card::Choice;
use crate::cli::{Lifetime, Naming, Target};
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::names::subject_of;
use crate::subject::Subject;
use crate::{card, keys, secrets, signing, terminal};

pub fn request(choice: &Choice, slot: KeySlot, naming: &Naming) -> Result<()> {
    let mut token = card::open(choice)?;
    let found = token.examine(slot)?;
    let key = keys::key_in(&found)?;
    let subject = subject(&found, naming).ok_or_else(|| {
        Failure::usage("there is no certificate to take a name from; give --subject")
    })?;
    signing::identifier(&key)?;
    let pin = (key.pin != PinPolicy::Never)
        .then(|| secrets::pin(&token))
        .transpose()?;
    let request = signing::request(
        &mut token,
        &key,
        pin.as_ref(),
        &subject,
        &extensions(&found, naming),
    )?;
    terminal::write(pem("CERTIFICATE REQUEST", &request).as_bytes())
}

pub fn generate(
    choice: &Choice,
    &Target { slot, force }: &Target,
    naming: &Naming,
    lifetime: &Lifetime,
) -> Result<()> {
    let (mut token, mut holder) = (card::open(choice)?, Holder::default());
    token.management_key_facts()?;
    let found = token.examine(slot)?;
    let (key, subject) = (
        keys::key_in(&found)?,
        subject(&found, naming).unwrap_or_else(Subject::of_new_key),
    );
    signing::identifier(&key)?;
    if key.pin != PinPolicy::Never {
        secrets::require_unblocked(&token)?;
    }
    super::confirm_replacing(&mut token, &found, subject.common_name(), force)?;
    holder.administer(&mut token)?;
    self_sign(
        &mut token,
        &mut holder,
        &key,
        &subject,
        &extensions(&found, naming),
        lifetime,
    )
}

/// The token has been given the management key.
pub fn self_sign(
    token: &mut Token,
    holder: &mut Holder,
    key: &Key,
    subject: &Subject,
    extensions: &[u8],
    lifetime: &Lifetime,
) -> Result<()> {
    let pin = (key.pin != PinPolicy::Never)
        .then(|| holder.require_pin(token))
        .transpose()?;
    let draft = Draft {
        subject: &subject.0,
        public_key: &key.public,
        lifetime: lifetime.duration(),
    };
    let certificate = draft.signed_with(extensions, &signing::identifier(key)?, |data| {
        token.sign_with_pin(key, data, pin)
    });
    let certificate =
        certificate.map_err(|error| signing::failure(key.slot, key.public.algorithm(), error))?;
    token.store_certificate(key.slot, &certificate, Consent::Given)?;
    terminal::note(&format!(
        "Slot {} holds a new self-signed certificate for {}.",
        key.slot,
        subject_of(&certificate)
    ));
    Ok(())
}

fn subject(found: &Slot, naming: &Naming) -> Option<Subject> {
    let present = found
        .certificate
        .as_ref()
        .filter(|certificate| !certificate.is_unsigned() || certificate.common_name().is_some());
    naming
        .subject
        .clone()
        .or(present.map(|certificate| Subject(certificate.subject().into())))
}

/// Without a new subject it is a renewal.
fn extensions(found: &Slot, naming: &Naming) -> Vec<u8> {
    naming.extensions.encode_over(
        found
            .signed_certificate()
            .filter(|_| naming.subject.is_none()),
    )
}
