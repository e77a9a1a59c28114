//! Finding objects, and reading no more of the card than could match.

use cryptoki_sys::*;
use piv_core::settings::Settings;
use piv_core::{KeySlot, PinPolicy};

use super::{Key, Token};
use crate::error::Result;
use crate::object::{self, Attributes, Object, Part, Template, Value};

/// What is known of each possible object before the card is read.
pub(super) struct Outlines(Vec<(Object, Attributes)>);

pub(super) fn outlines(settings: &Settings) -> Outlines {
    let is_shown = |object: &Object| match *object {
        Object::Slot(slot, _) => settings.shows_slot(slot),
        Object::Data(data) => data.key_slot().is_none_or(|slot| settings.shows_slot(slot)),
        Object::Profile(_) => settings.profile_objects,
    };
    let shown = Object::all().filter(is_shown);
    Outlines(
        shown
            .map(|object| (object, object::outline(settings, object)))
            .collect(),
    )
}

impl Token {
    pub fn search(&mut self, template: &Template) -> Result<Vec<CK_OBJECT_HANDLE>> {
        let outlines = self.state.outlines.0.iter();
        let candidates: Vec<_> = outlines
            .filter(|(object, outline)| outline.could_match(template) && self.could_see(*object))
            .map(|(object, _)| *object)
            .collect();
        self.load_slots(candidates.iter().filter_map(|object| object.slot()))?;

        let mut found = Vec::new();
        for object in candidates {
            if self.matches(object, template)? {
                found.push(self.handle(object));
            }
        }
        Ok(found)
    }

    /// The object that `handle` stands for, whether the card has it or not.
    pub fn object(&self, handle: CK_OBJECT_HANDLE) -> Option<Object> {
        self.state.handles.object(handle)
    }

    pub fn handle(&self, object: Object) -> CK_OBJECT_HANDLE {
        self.state.handles.handle(object)
    }

    pub fn key(&self, slot: KeySlot) -> Option<&Key> {
        self.state
            .keys
            .key(slot)
            .filter(|_| self.settings().shows_slot(slot))
    }

    /// The attributes of an object that exists, and that the present login may see. The security
    /// officer sees private keys, in order to make and destroy them.
    pub fn visible_attributes(&self, object: Object) -> Option<&Attributes> {
        let (attributes, may_see_private) = match object {
            Object::Slot(slot, part) => {
                (self.state.keys.attributes(slot, part)?, self.is_logged_in())
            }
            Object::Data(data) if !self.lists(data) => return None,
            _ => {
                let (_, outline) = self.state.outlines.0.iter().find(|(o, _)| *o == object)?;
                (outline, self.is_user())
            }
        };
        (may_see_private || !attributes.is_set(CKA_PRIVATE)).then_some(attributes)
    }

    pub(super) fn load_slots(&mut self, slots: impl Iterator<Item = KeySlot>) -> Result<()> {
        let keys = &self.state.keys;
        let mut unread: Vec<_> = slots
            .filter(|s| keys.needs_reading(*s, self.is_user()))
            .collect();
        unread.dedup();
        if unread.is_empty() {
            return Ok(());
        }
        self.with_card(|state, card| {
            // At once, because some of the slots are likely to be empty.
            state.select(card)?;
            unread.iter().try_for_each(|slot| state.load(card, *slot))
        })
    }

    /// Before a login, a standard card can show no private key but that of 9E.
    fn could_see(&self, object: Object) -> bool {
        match object {
            Object::Slot(slot, Part::PrivateKey) => {
                self.is_logged_in()
                    || slot.pin_policy() == PinPolicy::Never
                    || self.state.identity.version.is_some()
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
