//! What a card holds.

mod folder;
mod identity;
pub(crate) mod issuer;

pub use issuer::{Issuer, Subject};

use std::collections::BTreeMap;
use std::io::Write;

use crate::PrivateKey;
use crate::tlv::tlv;

/// Everything that a card keeps without power. Tests may change any of it at any time.
#[derive(Clone)]
pub struct Contents {
    /// The content of each data object by tag, without the 53, 7E or 7F61 around it.
    pub objects: BTreeMap<u32, Vec<u8>>,
    /// The private keys by key reference.
    pub keys: BTreeMap<u8, Key>,
    /// The application PIN.
    pub pin: Secret,
    /// The global PIN. It counts only if the Discovery Object enables it.
    pub global_pin: Secret,
    /// The PUK.
    pub puk: Secret,
    /// The pairing code.
    pub pairing_code: Vec<u8>,
    /// The enrolled minutiae of both fingers. A live sample matches if it is equal.
    pub fingerprint: Secret,
    /// Key 9B.
    pub management_key: ManagementKey,
    /// A symmetric key 9E.
    pub symmetric_card_key: Option<ManagementKey>,
    /// Key 04 and its CVC.
    pub secure_messaging: Option<SecureMessaging>,
}

/// A private key with its access rule.
#[derive(Clone)]
pub struct Key {
    /// The key.
    pub private: PrivateKey,
    /// When it needs the PIN.
    pub pin: PinRule,
    /// Whether it needs a touch.
    pub touch: bool,
    /// Whether the card made it.
    pub generated: bool,
}

/// When a key needs the PIN. The values are Yubico's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinRule {
    /// Not at all.
    Never = 1,
    /// Once.
    Once = 2,
    /// In the command just before.
    Always = 3,
}

/// Reference data with a retry counter.
#[derive(Clone, Debug)]
pub struct Secret {
    /// The value, in the card's format.
    pub value: Vec<u8>,
    /// The retry counter.
    pub tries_left: u8,
    /// The counter when it is full.
    pub tries: u8,
}

/// A symmetric key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ManagementKey {
    /// The PIV algorithm identifier.
    pub algorithm: u8,
    /// The key.
    pub value: Vec<u8>,
}

/// What a card needs for secure messaging, besides object 5FC122.
#[derive(Clone)]
pub struct SecureMessaging {
    /// Key 04. Its curve decides the suite.
    pub key: PrivateKey,
    /// The card verifiable certificate of that key.
    pub cvc: Vec<u8>,
}

impl Contents {
    /// The factory PIN, for the application and for the whole card.
    pub const PIN: &str = "123456";
    /// The factory PUK.
    pub const PUK: &str = "12345678";
    /// The pairing code.
    pub const PAIRING_CODE: &str = "24681357";
    /// The factory management key, for Triple DES.
    pub const MANAGEMENT_KEY: &str = "010203040506070801020304050607080102030405060708";

    /// A card with factory secrets and nothing else.
    pub fn blank() -> Self {
        Self {
            objects: BTreeMap::new(),
            keys: BTreeMap::new(),
            pin: Secret::new(Self::PIN),
            global_pin: Secret::new(Self::PIN),
            puk: Secret::new(Self::PUK),
            pairing_code: Self::PAIRING_CODE.into(),
            fingerprint: Secret {
                value: (0..60).collect(),
                ..Secret::new("")
            },
            management_key: ManagementKey {
                algorithm: 0x03,
                value: (1..=8).cycle().take(24).collect(),
            },
            symmetric_card_key: None,
            secure_messaging: None,
        }
    }

    /// The tag of the certificate that belongs to a key reference.
    pub fn certificate_tag(key: u8) -> Option<u32> {
        match key {
            0x9A => Some(0x5FC105),
            0x9C => Some(0x5FC10A),
            0x9D => Some(0x5FC10B),
            0x9E => Some(0x5FC101),
            0x82..=0x95 => Some(0x5FC10D + u32::from(key - 0x82)),
            _ => None,
        }
    }

    /// Stores a key under the standard's access rule.
    pub fn set_key(&mut self, reference: u8, private: PrivateKey) {
        self.keys.insert(reference, Key::new(reference, private));
    }

    /// Stores the certificate of a key.
    pub fn set_certificate(&mut self, reference: u8, der: &[u8]) {
        self.set_container(reference, der, 0);
    }

    /// Stores the certificate of a key, compressed with gzip.
    pub fn set_compressed_certificate(&mut self, reference: u8, der: &[u8]) {
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
        if let Ok(compressed) = gzip.write_all(der).and_then(|()| gzip.finish()) {
            self.set_container(reference, &compressed, 1);
        }
    }

    /// The certificate of a key as it is stored.
    pub fn certificate(&self, reference: u8) -> Option<&[u8]> {
        let container = self.objects.get(&Self::certificate_tag(reference)?)?;
        crate::tlv::get(&crate::tlv::split(container)?, 0x70)
    }

    /// Stores a Discovery Object with the two bytes of its PIN usage policy.
    pub fn set_discovery(&mut self, policy: [u8; 2]) {
        let content = [tlv(0x4F, &[&crate::card::AID]), tlv(0x5F2F, &[&policy])];
        self.objects.insert(0x7E, content.concat());
    }

    /// Stores a Key History Object that counts `on_card` retired keys with certificates.
    pub fn set_key_history(&mut self, on_card: u8) {
        let content = vec![0xC1, 1, on_card, 0xC2, 1, 0, 0xFE, 0];
        self.objects.insert(0x5FC10C, content);
    }

    /// The first byte of the PIN usage policy.
    pub(crate) fn policy(&self) -> u8 {
        let policy = || crate::tlv::get(&crate::tlv::split(self.objects.get(&0x7E)?)?, 0x5F2F);
        policy().and_then(<[u8]>::first).map_or(0x40, |byte| *byte)
    }

    fn set_container(&mut self, reference: u8, stored: &[u8], info: u8) {
        if let Some(tag) = Self::certificate_tag(reference) {
            let content = [&tlv(0x70, &[stored])[..], &[0x71, 1, info, 0xFE, 0]];
            self.objects.insert(tag, content.concat());
        }
    }
}

impl Key {
    pub(crate) fn new(reference: u8, private: PrivateKey) -> Self {
        Self {
            private,
            pin: Self::usual_rule(reference),
            touch: false,
            generated: false,
        }
    }

    pub(crate) fn usual_rule(reference: u8) -> PinRule {
        match reference {
            0x9C => PinRule::Always,
            0x9E => PinRule::Never,
            _ => PinRule::Once,
        }
    }
}

impl Secret {
    /// A PIN or PUK with three tries.
    pub fn new(text: &str) -> Self {
        let mut value = text.as_bytes().to_vec();
        value.resize(8, 0xFF);
        Self {
            value,
            tries_left: 3,
            tries: 3,
        }
    }
}
