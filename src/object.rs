//! Objects: what they are, their handles, and their attributes.

mod attributes;
mod describe;
mod store;

pub use attributes::{Attributes, Template, Value};
pub use describe::{key_type, of_certificate, of_slot, outline, with_public_value};
pub use store::{Material, SessionObject, Store};

use cryptoki_sys::*;
use piv_core::{DataObject, KeySlot};

/// One byte each, with the card's own values. 0 is the token's default.
pub const CKA_YUBICO_TOUCH_POLICY: CK_ATTRIBUTE_TYPE = 0xD955_4201;
pub const CKA_YUBICO_PIN_POLICY: CK_ATTRIBUTE_TYPE = 0xD955_4202;

/// An object that a token can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Object {
    Slot(KeySlot, Part),
    Data(DataObject),
    Profile(CK_PROFILE_ID),
    /// A token's certificate that it made the key in a slot. Only ykcs11's names show these two.
    Attestation(KeySlot),
    AttestationIssuer,
}

/// One of the three objects of a key slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
            .chain([Self::AttestationIssuer])
            .chain(KeySlot::all().map(Self::Attestation))
    }

    /// The key slot that must be read to know whether the object exists.
    pub fn slot(self) -> Option<KeySlot> {
        match self {
            Self::Slot(slot, _) | Self::Attestation(slot) => Some(slot),
            Self::Data(_) | Self::Profile(_) | Self::AttestationIssuer => None,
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
    pub const FIRST_IN_SESSION: CK_OBJECT_HANDLE = 0x4000_0000;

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
