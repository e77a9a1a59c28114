//! Finding objects, and reading no more of the card than could match.

use std::collections::VecDeque;

use cryptoki_sys::*;
use piv_core::PinPolicy;

use super::Token;
use crate::error::Result;
use crate::object::{Object, Part, Template, Value};

/// Searches that memory could answer, which browsers repeat by the thousand.
#[derive(Default)]
pub struct Recent {
    moment: Moment,
    answers: VecDeque<(Template, Vec<CK_OBJECT_HANDLE>)>,
}

/// All that an answer depends on.
#[derive(Default, PartialEq, Eq)]
struct Moment {
    visits: u64,
    is_user: bool,
    is_officer: bool,
}

const MAX_RECENT: usize = 16;

impl Token {
    pub fn search(&mut self, template: &Template) -> Result<Vec<CK_OBJECT_HANDLE>> {
        self.freshen()?;
        let moment = self.moment();
        if self.searches.moment != moment {
            self.searches = Recent {
                moment,
                answers: VecDeque::new(),
            };
        }
        if let Some((_, found)) = self
            .searches
            .answers
            .iter()
            .find(|(earlier, _)| earlier.0 == template.0)
        {
            return Ok(found.clone());
        }
        let found = self.search_anew(template)?;
        // A value may be a secret.
        if template.0.iter().all(|(kind, _)| *kind != CKA_VALUE) {
            self.searches.answers.truncate(MAX_RECENT - 1);
            self.searches
                .answers
                .push_front((Template(template.0.clone()), found.clone()));
        }
        Ok(found)
    }

    fn moment(&self) -> Moment {
        Moment {
            visits: self.card.visits(),
            is_user: self.card.is_user(),
            is_officer: self.card.is_officer(),
        }
    }

    fn search_anew(&mut self, template: &Template) -> Result<Vec<CK_OBJECT_HANDLE>> {
        let candidates: Vec<_> = self
            .catalogue
            .all()
            .filter(|(_, object, outline)| outline.could_match(template) && self.could_see(*object))
            .map(|(handle, object, _)| (handle, object))
            .collect();
        let mut slots: Vec<_> = candidates
            .iter()
            .filter_map(|(_, object)| object.slot())
            .collect();
        slots.dedup();
        let needs_certificate = |(_, object): &(_, Object)| {
            matches!(
                object,
                Object::Slot(_, Part::PublicKey | Part::Certificate) | Object::Attestation(_)
            )
        };
        // Who asks for public keys asks for certificates next, and would have their starts read twice.
        match candidates.iter().any(needs_certificate) {
            true => self.card.load_slots(slots.iter().copied()),
            false => self.card.load_keys(slots.iter().copied()),
        }?;
        slots.into_iter().for_each(|slot| self.describe(slot));
        let mut found = Vec::new();
        for (handle, object) in candidates {
            self.load_attestation(object)?;
            if self.matches(object, template)? {
                found.push(handle);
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
