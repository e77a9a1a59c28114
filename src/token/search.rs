//! Finding objects, and reading no more of the card than could match.

use std::collections::VecDeque;
use std::sync::Arc;

use cryptoki_sys::*;
use piv_core::PinPolicy;

use super::Token;
use crate::error::Result;
use crate::object::{OUTLINED, Object, Part, Template, Value};

/// The scopes of the last searches, each with the objects in it. Browsers search by the thousand,
/// for ever new issuers and serial numbers, in a few scopes.
#[derive(Default)]
pub struct Recent {
    moment: Moment,
    scopes: VecDeque<(Template, Arc<[Found]>)>,
}

type Found = (CK_OBJECT_HANDLE, Object);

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
        let is_whole_scope = template.0.iter().all(|(kind, _)| OUTLINED.contains(kind));
        let mut found = Vec::new();
        for &(handle, object) in self.in_scope(template)?.iter() {
            if is_whole_scope || self.matches(object, template)? {
                found.push(handle);
            }
        }
        Ok(found)
    }

    /// The objects that match a template's scope: the part of it that decides which slots are read.
    fn in_scope(&mut self, template: &Template) -> Result<Arc<[Found]>> {
        let moment = self.moment();
        if self.searches.moment != moment {
            self.searches = Recent {
                moment,
                scopes: VecDeque::new(),
            };
        }
        let scope = || {
            template
                .0
                .iter()
                .filter(|(kind, _)| OUTLINED.contains(kind))
        };
        let mut recent = self.searches.scopes.iter();
        if let Some((_, found)) = recent.find(|(earlier, _)| scope().eq(&earlier.0)) {
            return Ok(found.clone());
        }
        let scope = Template(scope().cloned().collect());
        let found: Arc<[_]> = self.search_anew(&scope)?.into();
        self.searches.scopes.truncate(MAX_RECENT - 1);
        self.searches.scopes.push_front((scope, found.clone()));
        Ok(found)
    }

    fn moment(&self) -> Moment {
        Moment {
            visits: self.card.visits(),
            is_user: self.card.is_user(),
            is_officer: self.card.is_officer(),
        }
    }

    fn search_anew(&mut self, template: &Template) -> Result<Vec<Found>> {
        let candidates: Vec<_> = self
            .catalogue
            .candidates(template)
            .filter(|(_, object)| self.could_see(*object))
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
                found.push((handle, object));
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
            (Object::Data(data), true)
                if template.number(CKA_CLASS) == Ok(Some(CKO_DATA))
                    && attributes.could_match(template) =>
            {
                let attributes = attributes.clone();
                let value: Value = self.data_value(data)?;
                Ok(attributes.with(CKA_VALUE, value).matches(template))
            }
            _ => Ok(attributes.matches(template)),
        }
    }
}
