//! Every object that a token can show, by handle.

use std::sync::atomic::{AtomicU32, Ordering};

use cryptoki_sys::*;
use piv_core::settings::{Names, Settings};

use super::{Attributes, Object, Template, describe};

/// A handle is the same through logout and login, and means nothing to the next card.
pub struct Catalogue {
    base: CK_OBJECT_HANDLE,
    /// Each with what is known of it before the card is read, unless the settings hide it.
    entries: Vec<(Object, Option<Attributes>)>,
}

impl Catalogue {
    /// Handles from here up belong to session objects.
    pub const FIRST_IN_SESSION: CK_OBJECT_HANDLE = 0x4000_0000;

    pub fn new(settings: &Settings) -> Self {
        let entry = |object| {
            (
                object,
                is_shown(settings, object).then(|| describe::outline(settings, object)),
            )
        };
        Self {
            base: next_base(),
            entries: Object::all().map(entry).collect(),
        }
    }

    /// For another card.
    pub fn renumber(&mut self) {
        self.base = next_base();
    }

    /// The objects that could match, by what is known of them without the card.
    pub fn candidates(
        &self,
        template: &Template,
    ) -> impl Iterator<Item = (CK_OBJECT_HANDLE, Object)> {
        let class = template.number(CKA_CLASS).ok().flatten();
        let all = (self.base..).zip(&self.entries);
        all.filter(move |(_, (object, _))| class.is_none_or(|class| class == object.class()))
            .filter(|(_, (_, outline))| {
                outline
                    .as_ref()
                    .is_some_and(|known| known.could_match(template))
            })
            .map(|(handle, (object, _))| (handle, *object))
    }

    pub fn object(&self, handle: CK_OBJECT_HANDLE) -> Option<Object> {
        Some(self.entries.get(handle.checked_sub(self.base)? as usize)?.0)
    }

    pub fn handle(&self, object: Object) -> CK_OBJECT_HANDLE {
        let found = (self.base..)
            .zip(&self.entries)
            .find(|(_, (other, _))| *other == object);
        found.map_or(CK_INVALID_HANDLE, |(handle, _)| handle)
    }

    pub fn outline(&self, object: Object) -> Option<&Attributes> {
        self.entries
            .iter()
            .find(|(other, _)| *other == object)?
            .1
            .as_ref()
    }
}

fn next_base() -> CK_OBJECT_HANDLE {
    static TOKENS: AtomicU32 = AtomicU32::new(0);
    CK_OBJECT_HANDLE::from(TOKENS.fetch_add(1, Ordering::Relaxed) % 0x3F_FFFF + 1) << 8
}

fn is_shown(settings: &Settings, object: Object) -> bool {
    match object {
        Object::Slot(slot, _) => settings.shows_slot(slot),
        Object::Data(data) => data.key_slot().is_none_or(|slot| settings.shows_slot(slot)),
        Object::Profile(_) => settings.profile_objects,
        Object::Attestation(slot) => settings.names == Names::Ykcs11 && settings.shows_slot(slot),
        Object::AttestationIssuer => settings.names == Names::Ykcs11,
    }
}
