//! The certificates by which a token vouches for its keys, as ykcs11 shows them.

use super::Token;
use crate::error::Result;
use crate::object::{self, Object};

impl Token {
    /// Asks the card once, if `object` is one of them and is shown. Its slot has been described.
    pub(super) fn load_attestation(&mut self, object: Object) -> Result<()> {
        let is_due = matches!(object, Object::Attestation(_) | Object::AttestationIssuer)
            && !self.attestations.contains_key(&object);
        let Some(outline) = is_due.then(|| self.catalogue.outline(object)).flatten() else {
            return Ok(());
        };
        let certificate = match object {
            Object::Attestation(slot) if self.key(slot).is_some_and(|key| key.generated) => {
                self.card.attestation(Some(slot))?
            }
            Object::Attestation(_) => None,
            Object::AttestationIssuer => self.card.attestation(None)?,
            _ => return Ok(()),
        };
        let attributes = certificate.map(|found| object::of_certificate(outline.clone(), &found));
        self.attestations.insert(object, attributes);
        Ok(())
    }
}
