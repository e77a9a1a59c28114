//! Objects: what they are, their handles, and their attributes.

mod attributes;
mod describe;
mod secret;

pub use attributes::{Attributes, Template, Value};
pub use describe::{of_slot, outline};
pub use secret::{SecretTemplate, Secrets};

use cryptoki_sys::*;
use piv_core::{DataObject, KeySlot};

/// An object that a token can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Object {
    Slot(KeySlot, Part),
    Data(DataObject),
    Profile(CK_PROFILE_ID),
}

/// One of the three objects of a key slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Certificate,
    PublicKey,
    PrivateKey,
}

impl Object {
    /// In the order in which a search returns them.
    pub fn all() -> impl Iterator<Item = Self> {
        let parts = [Part::PrivateKey, Part::PublicKey, Part::Certificate];
        let profiles = [
            CKP_BASELINE_PROVIDER,
            CKP_AUTHENTICATION_TOKEN,
            CKP_PUBLIC_CERTIFICATES_TOKEN,
        ];
        KeySlot::all()
            .flat_map(move |slot| parts.map(|part| Self::Slot(slot, part)))
            .chain(DataObject::all().map(Self::Data))
            .chain(profiles.map(Self::Profile))
    }

    /// The key slot that must be read to know whether the object exists.
    pub fn slot(self) -> Option<KeySlot> {
        match self {
            Self::Slot(slot, _) => Some(slot),
            Self::Data(_) | Self::Profile(_) => None,
        }
    }
}

/// Turns objects into handles and back. A handle is the same through logout and login, and means
/// nothing to the next card.
#[derive(Clone, Copy)]
pub struct Handles {
    base: CK_OBJECT_HANDLE,
}

impl Handles {
    /// Handles from here up belong to session objects.
    pub const FIRST_SECRET: CK_OBJECT_HANDLE = 0x4000_0000;

    pub fn for_new_token() -> Self {
        use std::sync::atomic::{AtomicU32, Ordering};
        static TOKENS: AtomicU32 = AtomicU32::new(0);
        let token = TOKENS.fetch_add(1, Ordering::Relaxed) % 0x3F_FFFF + 1;
        Self {
            base: CK_OBJECT_HANDLE::from(token) << 8,
        }
    }

    /// Every object with its handle.
    pub fn all(self) -> impl Iterator<Item = (CK_OBJECT_HANDLE, Object)> {
        (self.base..).zip(Object::all())
    }

    pub fn object(self, handle: CK_OBJECT_HANDLE) -> Option<Object> {
        Object::all().nth(handle.checked_sub(self.base)? as usize)
    }

    pub fn handle(self, object: Object) -> CK_OBJECT_HANDLE {
        let found = self.all().find(|(_, other)| *other == object);
        found.map_or(CK_INVALID_HANDLE, |(handle, _)| handle)
    }
}
