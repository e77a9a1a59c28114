//! The values that arguments take.

use std::time::SystemTime;

use clap::ValueEnum;
use piv_core::{Algorithm, DataObject};

#[derive(Clone, Copy, ValueEnum)]
pub enum KeyAlgorithm {
    #[value(aliases = ["eccp256", "p-256"])]
    P256,
    #[value(aliases = ["eccp384", "p-384"])]
    P384,
    #[value(aliases = ["rsa-2048"])]
    Rsa2048,
    #[value(aliases = ["rsa-3072"])]
    Rsa3072,
    #[value(aliases = ["rsa-4096"])]
    Rsa4096,
    Ed25519,
    X25519,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Cipher {
    #[value(name = "3des", alias = "tdes")]
    TripleDes,
    Aes128,
    Aes192,
    Aes256,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum KeyFormat {
    Pem,
    #[value(alias = "ssh")]
    Openssh,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Biometric {
    Photo,
    Fingerprints,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Program {
    Ssh,
    Firefox,
    Openssl,
    Java,
    /// Not lines to copy: it hides OpenSC and ykcs11 from p11-kit, so that curl, Wi-Fi and login use this module
    P11Kit,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum PinChoice {
    Never,
    Once,
    Always,
    MatchOnce,
    MatchAlways,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum TouchChoice {
    Never,
    Always,
    Cached,
}

impl From<TouchChoice> for piv_core::yubico::TouchPolicy {
    fn from(choice: TouchChoice) -> Self {
        match choice {
            TouchChoice::Never => Self::Never,
            TouchChoice::Always => Self::Always,
            TouchChoice::Cached => Self::Cached,
        }
    }
}

impl From<KeyAlgorithm> for Algorithm {
    fn from(choice: KeyAlgorithm) -> Self {
        match choice {
            KeyAlgorithm::P256 => Self::P256,
            KeyAlgorithm::P384 => Self::P384,
            KeyAlgorithm::Rsa2048 => Self::RSA_2048,
            KeyAlgorithm::Rsa3072 => Self::RSA_3072,
            KeyAlgorithm::Rsa4096 => Self::RSA_4096,
            KeyAlgorithm::Ed25519 => Self::ED25519,
            KeyAlgorithm::X25519 => Self::X25519,
        }
    }
}

impl From<Cipher> for Algorithm {
    fn from(choice: Cipher) -> Self {
        match choice {
            Cipher::TripleDes => Self::TDES,
            Cipher::Aes128 => Self::AES_128,
            Cipher::Aes192 => Self::AES_192,
            Cipher::Aes256 => Self::AES_256,
        }
    }
}

pub(super) fn parse_object(text: &str) -> Result<DataObject, String> {
    let text = text.trim().to_ascii_lowercase();
    let digits = text.trim_start_matches("0x").replace([' ', ':'], "");
    let tag = u32::from_str_radix(&digits, 16).ok();
    // Other words that happen to be hexadecimal, such as a slot's number, are slips.
    let other = tag
        .filter(|_| text.starts_with("0x") || digits.len() == 6 && digits.starts_with("5f"))
        .and_then(DataObject::with_tag);
    let is_meant = |object: &DataObject| object.short_name() == text || Some(object.tag()) == tag;
    DataObject::all()
        .find(is_meant)
        .or(DataObject::from_oid(&text).ok())
        .or(other)
        .ok_or_else(|| {
            let names = DataObject::all()
                .filter(|object| object.key_slot().is_none())
                .map(DataObject::short_name);
            format!(
                "the objects are certificate-SLOT, {}, and any tag such as 5FFF00 or 0x123456",
                names.collect::<Vec<_>>().join(", ")
            )
        })
}

pub(super) fn parse_time(text: &str) -> Result<SystemTime, &'static str> {
    let text = text
        .trim()
        .to_ascii_uppercase()
        .replace(' ', "T")
        .replace("+00:00", "Z");
    let completions = ["", "Z", ":00Z", "T00:00:00Z"].into_iter();
    let mut moments =
        completions.filter_map(|end| format!("{text}{end}").parse::<der::DateTime>().ok());
    moments
        .next()
        .map(|moment| moment.to_system_time())
        .ok_or("write it as 2026-01-01 or 2026-01-01T12:00:00Z")
}
