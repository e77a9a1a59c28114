//! The ciphers and hashes of key files, by their names and OIDs.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, InnerIvInit, KeyInit, StreamCipher};
use piv_core::Bytes;

#[derive(Clone, Copy)]
pub struct Cipher {
    /// As OpenSSL calls it.
    name: &'static str,
    oid: &'static str,
    pub key_len: usize,
    pub decrypt: Decrypt,
}

/// From the key, the IV and the ciphertext.
type Decrypt = fn(&[u8], &[u8], &[u8]) -> Option<Bytes>;

#[derive(Clone, Copy)]
pub enum Digest {
    Md5,
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

/// Evaluates an expression in which `D` is the type of a [`Digest`].
macro_rules! with_digest {
    ($digest:expr, $body:expr) => {
        match $digest {
            Digest::Md5 => {
                type D = md5::Md5;
                $body
            }
            Digest::Sha1 => {
                type D = sha1::Sha1;
                $body
            }
            Digest::Sha224 => {
                type D = sha2::Sha224;
                $body
            }
            Digest::Sha256 => {
                type D = sha2::Sha256;
                $body
            }
            Digest::Sha384 => {
                type D = sha2::Sha384;
                $body
            }
            Digest::Sha512 => {
                type D = sha2::Sha512;
                $body
            }
        }
    };
}
pub(super) use with_digest;

#[rustfmt::skip]
const CIPHERS: [Cipher; 17] = [
    row("aes-128-cbc", "2.16.840.1.101.3.4.1.2", 16, cbc::<aes::Aes128>),
    row("aes-192-cbc", "2.16.840.1.101.3.4.1.22", 24, cbc::<aes::Aes192>),
    row("aes-256-cbc", "2.16.840.1.101.3.4.1.42", 32, cbc::<aes::Aes256>),
    row("aria-128-cbc", "1.2.410.200046.1.1.2", 16, cbc::<aria::Aria128>),
    row("aria-192-cbc", "1.2.410.200046.1.1.7", 24, cbc::<aria::Aria192>),
    row("aria-256-cbc", "1.2.410.200046.1.1.12", 32, cbc::<aria::Aria256>),
    row("camellia-128-cbc", "1.2.392.200011.61.1.1.1.2", 16, cbc::<camellia::Camellia128>),
    row("camellia-192-cbc", "1.2.392.200011.61.1.1.1.3", 24, cbc::<camellia::Camellia192>),
    row("camellia-256-cbc", "1.2.392.200011.61.1.1.1.4", 32, cbc::<camellia::Camellia256>),
    row("des-cbc", "1.3.14.3.2.7", 8, cbc::<des::Des>),
    row("des-ede-cbc", "", 16, cbc::<des::TdesEde2>),
    row("des-ede3-cbc", "1.2.840.113549.3.7", 24, cbc::<des::TdesEde3>),
    row("rc2-40-cbc", "", 5, cbc::<rc2::Rc2>),
    row("rc2-64-cbc", "", 8, cbc::<rc2::Rc2>),
    row("rc2-cbc", "", 16, cbc::<rc2::Rc2>),
    row("rc4-40", "", 5, rc4),
    row("rc4", "", 16, rc4),
];

impl Cipher {
    /// By its name or its dotted OID.
    pub fn named(name: &str) -> Option<Self> {
        let is_meant = |cipher: &Self| {
            cipher.name.eq_ignore_ascii_case(name) || !name.is_empty() && cipher.oid == name
        };
        CIPHERS.into_iter().find(is_meant)
    }
}

impl Digest {
    /// By its own OID, or by that of its HMAC.
    pub fn named(oid: &str) -> Option<Self> {
        Some(match oid {
            "1.2.840.113549.2.5" | "1.2.840.113549.2.6" => Self::Md5,
            "1.3.14.3.2.26" | "1.2.840.113549.2.7" => Self::Sha1,
            "2.16.840.1.101.3.4.2.4" | "1.2.840.113549.2.8" => Self::Sha224,
            "2.16.840.1.101.3.4.2.1" | "1.2.840.113549.2.9" => Self::Sha256,
            "2.16.840.1.101.3.4.2.2" | "1.2.840.113549.2.10" => Self::Sha384,
            "2.16.840.1.101.3.4.2.3" | "1.2.840.113549.2.11" => Self::Sha512,
            _ => return None,
        })
    }

    pub fn of(self, parts: &[&[u8]]) -> Bytes {
        use sha2::Digest as _;
        with_digest!(
            self,
            Bytes::new(
                parts
                    .iter()
                    .fold(D::new(), D::chain_update)
                    .finalize()
                    .to_vec()
            )
        )
    }
}

pub fn rc4(key: &[u8], _: &[u8], data: &[u8]) -> Option<Bytes> {
    let mut data = Bytes::new(data.to_vec());
    rc4::Rc4::new_from_slice(key)
        .ok()?
        .try_apply_keystream(&mut data)
        .ok()?;
    Some(data)
}

fn cbc<C: KeyInit + BlockCipherDecrypt>(key: &[u8], iv: &[u8], data: &[u8]) -> Option<Bytes> {
    let mode = cbc::Decryptor::inner_iv_slice_init(C::new_from_slice(key).ok()?, iv).ok()?;
    let mut data = Bytes::new(data.to_vec());
    let len = mode.decrypt_padded::<Pkcs7>(&mut data).ok()?.len();
    data.truncate(len);
    Some(data)
}

const fn row(name: &'static str, oid: &'static str, key_len: usize, decrypt: Decrypt) -> Cipher {
    Cipher {
        name,
        oid,
        key_len,
        decrypt,
    }
}
