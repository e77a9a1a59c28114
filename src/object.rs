//! Objects: what they are, their handles, and their attributes.

mod attributes;
mod catalogue;
mod describe;
mod store;

pub use attributes::{Attributes, Template, Value};
pub use catalogue::Catalogue;
pub use describe::{OUTLINED, key_type, of_certificate, of_slot, with_public_value};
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

    pub fn class(self) -> CK_OBJECT_CLASS {
        match self {
            Self::Slot(_, Part::PrivateKey) => CKO_PRIVATE_KEY,
            Self::Slot(_, Part::PublicKey) => CKO_PUBLIC_KEY,
            Self::Slot(_, Part::Certificate) | Self::Attestation(_) | Self::AttestationIssuer => {
                CKO_CERTIFICATE
            }
            Self::Data(_) => CKO_DATA,
            Self::Profile(_) => CKO_PROFILE,
        }
    }

    /// The key slot that must be read to know whether the object exists.
    pub fn slot(self) -> Option<KeySlot> {
        match self {
            Self::Slot(slot, _) | Self::Attestation(slot) => Some(slot),
            Self::Data(_) | Self::Profile(_) | Self::AttestationIssuer => None,
        }
    }
}
