//! The values of Yubico's vendor commands, which other tokens imitate with varying care.

mod abilities;
mod custody;

pub use abilities::{Abilities, Request};
pub use custody::{AdminData, KeptKeys};

use std::fmt;

use crate::{Algorithm, Certificate, PinPolicy, PublicKey, tlv};

/// The version that the token claims. Only [`Abilities`] infers anything from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u8, pub u8, pub u8);

/// When a key needs a touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TouchPolicy {
    /// Not at all.
    Never = 1,
    /// For each use.
    Always = 2,
    /// For each use, unless the token was touched moments ago.
    Cached = 3,
}

/// The policies to give a new key. `None` leaves the token's default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyPolicy {
    /// When the key needs the PIN.
    pub pin: Option<PinPolicy>,
    /// When the key needs a touch.
    pub touch: Option<TouchPolicy>,
}

/// What GET METADATA says about a key slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SlotMetadata {
    /// The card has no such command, or its answer is empty or contradicts itself.
    Unknown,
    /// There is no key.
    Empty,
    /// There is this key.
    Key(KeyMetadata),
}

/// All that GET METADATA says about a key slot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SlotReport {
    /// Its key, as far as that can be understood.
    pub metadata: SlotMetadata,
    /// The identifier of a key whose algorithm is not known here.
    pub other_algorithm: Option<u8>,
    /// Whether the answer has enough bytes for a public key. Some tokens give false metadata.
    pub has_key_data: bool,
    /// Whether the token has no such slot.
    pub is_missing: bool,
}

/// A key as the token describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyMetadata {
    /// The public half.
    pub public_key: PublicKey,
    /// Its policies, where the token names them.
    pub policy: KeyPolicy,
    /// Whether it was made on the token, as opposed to imported.
    pub generated: bool,
    /// Whether a fingerprint serves in place of the PIN.
    pub matches_finger: bool,
}

/// A PIN, the PUK or the management key as the token describes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SecretMetadata {
    /// The management key's algorithm.
    pub algorithm: Option<Algorithm>,
    /// Whether it still has its factory value.
    pub is_factory_value: Option<bool>,
    /// The tries left, and the tries when the counter is full.
    pub tries: Option<(u8, u8)>,
    /// When the management key needs a touch.
    pub touch: Option<TouchPolicy>,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0, self.1, self.2)
    }
}

impl KeyPolicy {
    /// The PIN and the touch policy as a token numbers them. 0 is its default.
    pub fn values(self) -> [u8; 2] {
        let pin = self.pin.map_or(0, |policy| match policy {
            PinPolicy::Never => 1,
            PinPolicy::Once => 2,
            PinPolicy::Always => 3,
        });
        [pin, self.touch.map_or(0, |policy| policy as u8)]
    }

    pub(crate) fn encode(self, matches_finger: bool) -> Vec<u8> {
        let values = match self.values() {
            [pin @ (2 | 3), touch] if matches_finger => [pin + 2, touch],
            values => values,
        };
        let stated = [0xAA, 0xAB]
            .into_iter()
            .zip(values)
            .filter(|(_, value)| *value != 0);
        stated.flat_map(|(tag, value)| [tag, 1, value]).collect()
    }

    /// The policies with these [values](Self::values). One that is not known here is `None`.
    pub fn parse(pin: u8, touch: u8) -> Self {
        Self {
            // 4 and 5 accept a fingerprint in place of the PIN.
            pin: match pin {
                1 => Some(PinPolicy::Never),
                2 | 4 => Some(PinPolicy::Once),
                3 | 5 => Some(PinPolicy::Always),
                _ => None,
            },
            touch: [TouchPolicy::Never, TouchPolicy::Always, TouchPolicy::Cached]
                .into_iter()
                .find(|policy| *policy as u8 == touch),
        }
    }
}

impl SlotReport {
    pub(crate) const EMPTY: Self = Self {
        metadata: SlotMetadata::Empty,
        other_algorithm: None,
        has_key_data: false,
        is_missing: false,
    };

    pub(crate) fn parse(answer: &[u8]) -> Self {
        // PivApplet gives the policies of an empty slot, and nothing else.
        let is_policy = |element: crate::Result<tlv::Tlv<'_>>| {
            element.is_ok_and(|e| [0x02, 0x03].contains(&e.tag))
        };
        if tlv::find(answer, 0x02).is_some() && tlv::Reader::new(answer).all(is_policy) {
            return Self::EMPTY;
        }
        let id = tlv::find(answer, 0x01).and_then(<[u8]>::first).copied();
        Self {
            metadata: KeyMetadata::parse(answer).map_or(SlotMetadata::Unknown, SlotMetadata::Key),
            other_algorithm: id.filter(|id| Algorithm::from_id(*id).is_none() && *id != 0xFF),
            has_key_data: tlv::find(answer, 0x04).is_some_and(|key| key.len() > 32),
            is_missing: false,
        }
    }
}

impl Default for SlotReport {
    fn default() -> Self {
        Self {
            metadata: SlotMetadata::Unknown,
            ..Self::EMPTY
        }
    }
}

impl KeyMetadata {
    /// Parses an answer. It counts only with a public key that fits the algorithm that it names.
    pub fn parse(answer: &[u8]) -> Option<Self> {
        let public_key = PublicKey::from_card_format(algorithm(answer)?, tlv::find(answer, 0x04)?);
        Some(Self {
            public_key: public_key.ok()?,
            policy: match tlv::find(answer, 0x02) {
                Some(&[pin, touch]) => KeyPolicy::parse(pin, touch),
                _ => KeyPolicy::default(),
            },
            generated: tlv::find(answer, 0x03) == Some(&[1]),
            matches_finger: matches!(tlv::find(answer, 0x02), Some([4 | 5, _])),
        })
    }

    pub(crate) fn from_attestation(certificate: &Certificate) -> Option<Self> {
        /// 1.3.6.1.4.1.41482.3.8.
        const POLICY: &[u8] = b"\x2B\x06\x01\x04\x01\x82\xC4\x0A\x03\x08";
        let &[pin, touch] = certificate.extension(POLICY)? else {
            return None;
        };
        Some(Self {
            public_key: certificate.public_key().ok()?,
            policy: KeyPolicy::parse(pin, touch),
            generated: true,
            matches_finger: matches!(pin, 4 | 5),
        })
    }
}

impl SecretMetadata {
    /// Whether the token says that it waits for a touch.
    pub fn needs_touch(&self) -> bool {
        self.touch.is_some_and(|touch| touch != TouchPolicy::Never)
    }

    pub(crate) fn parse(answer: &[u8]) -> Self {
        Self {
            algorithm: algorithm(answer),
            touch: match tlv::find(answer, 0x02) {
                Some(&[pin, touch]) => KeyPolicy::parse(pin, touch).touch,
                _ => None,
            },
            is_factory_value: tlv::find(answer, 0x05).map(|flag| flag != [0]),
            tries: match tlv::find(answer, 0x06) {
                Some(&[full, left]) if left <= full && full > 0 => Some((left, full)),
                _ => None,
            },
        }
    }
}

fn algorithm(answer: &[u8]) -> Option<Algorithm> {
    Algorithm::from_id(*tlv::find(answer, 0x01)?.first()?)
}
