//! What this software leaves in a certificate container when it destroys a key.
//!
//! A card that cannot delete gets throwaway keys. Its container then has an empty certificate, and
//! an element C1 with the SubjectPublicKeyInfo of each. Version 1 named no key, and made a P-256 one.
//! On a token that can delete, a certificate may outlive its key, and gets an empty element C2.

use crate::{Algorithm, PublicKey, Result, tlv};

/// The mark of a destroyed key. Other tools make keys and leave it in place, so it speaks only for
/// the keys that it names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mark {
    /// The keys that were made to take the old one's place. Version 1 has none.
    pub throwaways: Vec<PublicKey>,
}

impl Mark {
    /// The mark that `container` is, if it is one.
    pub fn parse(container: &[u8]) -> Option<Self> {
        let keys = container.strip_prefix(START)?.strip_suffix(END)?;
        let key = |element: Result<tlv::Tlv<'_>>| {
            PublicKey::from_spki(element.ok().filter(|e| e.tag == THROWAWAY)?.value).ok()
        };
        let throwaways = tlv::Reader::new(keys).map(key).collect::<Option<_>>()?;
        Some(Self { throwaways })
    }

    /// The throwaways that any container names, even beside a certificate.
    pub fn beside(container: &[u8]) -> Self {
        let elements = tlv::Reader::new(container).flatten();
        let keys = elements.filter(|element| element.tag == THROWAWAY);
        Self {
            throwaways: keys
                .flat_map(|key| PublicKey::from_spki(key.value))
                .collect(),
        }
    }

    /// The container.
    pub fn encode(&self) -> Result<Vec<u8>> {
        self.add_to(START)
    }

    /// `container` with these throwaways named in it.
    pub fn add_to(&self, container: &[u8]) -> Result<Vec<u8>> {
        let mut container = container.strip_suffix(END).unwrap_or(container).to_vec();
        for key in &self.throwaways {
            container.extend(tlv::encode(THROWAWAY, &key.to_spki()?));
        }
        Ok([&container, END].concat())
    }

    /// Whether it claims the slot's key of this algorithm.
    pub fn covers(&self, algorithm: Algorithm) -> bool {
        self.key_of(algorithm).is_some()
            || self.throwaways.is_empty() && algorithm == Algorithm::P256
    }

    /// The throwaway key of this algorithm.
    pub fn key_of(&self, algorithm: Algorithm) -> Option<&PublicKey> {
        let mut keys = self.throwaways.iter();
        keys.rfind(|key| key.algorithm() == algorithm)
    }

    /// `container` with the note that its certificate's key was destroyed on purpose.
    pub fn orphan(container: &[u8]) -> Vec<u8> {
        let body = container.strip_suffix(END).unwrap_or(container);
        [body, &tlv::encode(ORPHAN, &[]), END].concat()
    }

    /// Whether `container` has that note.
    pub fn is_orphan(container: &[u8]) -> bool {
        tlv::find(container, ORPHAN).is_some()
    }
}

const START: &[u8] = &[0x70, 0, 0x71, 1, 0];
const END: &[u8] = &[0xFE, 0];
const THROWAWAY: u32 = 0xC1;
const ORPHAN: u32 = 0xC2;
