//! Finding objects, and reading no more of the card than could match.

use cryptoki_sys::*;
use piv_core::PinPolicy;

use super::Token;
use crate::error::Result;
use crate::object::{Object, Part, Template, Value};

impl Token {
    pub fn search(&mut self, template: &Template) -> Result<Vec<CK_OBJECT_HANDLE>> {
        self.freshen()?;
        let outlines = self.outlines.iter();
        let candidates: Vec<_> = outlines
            .filter(|(object, outline)| outline.could_match(template) && self.could_see(*object))
            .map(|(object, _)| *object)
            .collect();
        let slots = || candidates.iter().filter_map(|object| object.slot());
        self.card.load_slots(slots())?;
        slots().for_each(|slot| self.describe(slot));

        let mut found = Vec::new();
        for object in candidates {
            self.load_attestation(object)?;
            if self.matches(object, template)? {
                found.push(self.handle(object));
            }
        }
        Ok(found)
    }

    /// Before a login, a standard card can show no private key but that of 9E.
    fn could_see(&self, object: Object) -> bool {
        match object {
            Object::Slot(slot, Part::PrivateKey) => {
                self.card.is_logged_in()
                    || slot.pin_policy() == PinPolicy::Never
                    || self.card.description().version.is_some()
            }
            _ => true,
        }
    }

    fn matches(&mut self, object: Object, template: &Template) -> Result<bool> {
        let Some(attributes) = self.visible_attributes(object) else {
            return Ok(false);
        };
        match (
            object,
            template.0.iter().any(|(kind, _)| *kind == CKA_VALUE),
        ) {
            // Only a search that names the class is worth reading a face and fingerprints for.
            (Object::Data(data), true) if template.number(CKA_CLASS) == Ok(Some(CKO_DATA)) => {
                let attributes = attributes.clone();
                let value: Value = self.data_value(data)?;
                Ok(attributes.with(CKA_VALUE, value).matches(template))
            }
            _ => Ok(attributes.matches(template)),
        }
    }
}
