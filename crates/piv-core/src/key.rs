use std::fmt;

use crate::DataObject;

/// The byte that names a key on the card (Part 1, Table 4b).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct KeyReference(pub u8);

/// One of the 24 places for a private key with a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeySlot {
    reference: KeyReference,
    certificate: DataObject,
    pin_policy: PinPolicy,
}

/// When a key needs the PIN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PinPolicy {
    /// Not at all.
    Never,
    /// Once, until logout or reset.
    Once,
    /// Right before each use.
    Always,
}

impl KeyReference {
    /// The secure messaging key, 04.
    pub const SECURE_MESSAGING: Self = Self(0x04);
    /// The card management key, 9B.
    pub const MANAGEMENT: Self = Self(0x9B);
}

#[rustfmt::skip]
impl KeySlot {
    /// 9A.
    pub const AUTHENTICATION: Self = Self::row(0x9A, DataObject::AUTHENTICATION_CERTIFICATE, PinPolicy::Once);
    /// 9C.
    pub const DIGITAL_SIGNATURE: Self = Self::row(0x9C, DataObject::SIGNATURE_CERTIFICATE, PinPolicy::Always);
    /// 9D.
    pub const KEY_MANAGEMENT: Self = Self::row(0x9D, DataObject::KEY_MANAGEMENT_CERTIFICATE, PinPolicy::Once);
    /// 9E.
    pub const CARD_AUTHENTICATION: Self = Self::row(0x9E, DataObject::CARD_AUTHENTICATION_CERTIFICATE, PinPolicy::Never);
}

impl KeySlot {
    /// The number of slots for retired key management keys, 82 to 95.
    pub const RETIRED_COUNT: u8 = 20;

    /// 9A, 9C, 9D, 9E, then the retired slots.
    pub fn all() -> impl Iterator<Item = Self> {
        [
            Self::AUTHENTICATION,
            Self::DIGITAL_SIGNATURE,
            Self::KEY_MANAGEMENT,
            Self::CARD_AUTHENTICATION,
        ]
        .into_iter()
        .chain((1..=Self::RETIRED_COUNT).filter_map(Self::retired))
    }

    /// The retired slot with a number from 1 to 20.
    pub fn retired(number: u8) -> Option<Self> {
        (1..=Self::RETIRED_COUNT).contains(&number).then(|| {
            let certificate = DataObject::retired_certificate(number);
            Self::row(0x81 + number, certificate, PinPolicy::Once)
        })
    }

    /// The slot of a key reference.
    pub fn from_reference(reference: KeyReference) -> Option<Self> {
        Self::all().find(|slot| slot.reference == reference)
    }

    /// The key's reference.
    pub const fn reference(self) -> KeyReference {
        self.reference
    }

    /// The object that holds the key's certificate.
    pub const fn certificate(self) -> DataObject {
        self.certificate
    }

    /// The standard's access rule for the key. A token's metadata can name another.
    pub const fn pin_policy(self) -> PinPolicy {
        self.pin_policy
    }

    /// Whether its key is for decryption or key agreement: 9D, or a retired one.
    pub fn manages_keys(self) -> bool {
        self == Self::KEY_MANAGEMENT || self.retired_number().is_some()
    }

    /// 1 to 20 for a retired slot.
    pub fn retired_number(self) -> Option<u8> {
        matches!(self.reference.0, 0x82..=0x95).then(|| self.reference.0 - 0x81)
    }

    const fn row(reference: u8, certificate: DataObject, pin_policy: PinPolicy) -> Self {
        Self {
            reference: KeyReference(reference),
            certificate,
            pin_policy,
        }
    }
}

impl std::str::FromStr for KeySlot {
    type Err = crate::Error;

    /// Parses a key reference in hexadecimal, such as `9a`.
    fn from_str(text: &str) -> crate::Result<Self> {
        let digits = text.trim().to_ascii_lowercase();
        u8::from_str_radix(digits.trim_start_matches("0x"), 16)
            .ok()
            .and_then(|reference| Self::from_reference(KeyReference(reference)))
            .ok_or(crate::Error::InvalidInput(
                "a key slot is 9a, 9c, 9d, 9e, or 82 to 95",
            ))
    }
}

impl std::hash::Hash for KeySlot {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.reference.hash(state);
    }
}

impl fmt::Display for KeySlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.reference.0)
    }
}
