//! Password-based encryption: PKCS#5 (RFC 8018), PKCS#12 (RFC 7292, Appendix C) and OpenSSL's own.

use std::cell::Cell;

use der::oid::ObjectIdentifier;
use piv_core::{Bytes, tlv};
use pkcs12::kdf::{Pkcs12KeyType, derive_key};

use super::cipher::{Cipher, Digest, with_digest};
use super::{Problem, Result, at, damaged, plausible};

pub struct Password<'a> {
    pub text: &'a str,
    /// Some programs take the empty password for no bytes at all, and others for its terminator.
    pub is_terminated: bool,
    rounds_left: Cell<u32>,
}

impl<'a> Password<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            is_terminated: true,
            rounds_left: Cell::new(4 * MAX_ROUNDS),
        }
    }

    /// `algorithm` is the content of an AlgorithmIdentifier.
    pub fn decrypt(&self, algorithm: &[u8], data: &[u8]) -> Result<Bytes> {
        let (scheme, parameters) = (oid_in(algorithm)?, at(algorithm, &[0x30])?);
        let legacy = LEGACY
            .iter()
            .find(|(arcs, ..)| scheme.strip_prefix(PKCS) == Some(arcs));
        let (cipher, key, iv) = match legacy {
            Some(&(arcs, digest, cipher)) => {
                let cipher = known(Cipher::named, cipher)?;
                let (salt, rounds) = (at(parameters, &[0x04])?, at(parameters, &[0x02])?);
                if arcs.starts_with("12.") {
                    let derive = |purpose, len| self.pkcs12_key(digest, salt, rounds, purpose, len);
                    (
                        cipher,
                        derive(Pkcs12KeyType::EncryptionKey, cipher.key_len)?,
                        derive(Pkcs12KeyType::Iv, 8)?,
                    )
                } else {
                    let first = digest.of(&[self.text.as_bytes(), salt]);
                    let mut key =
                        (1..self.spend(rounds)?).fold(first, |last, _| digest.of(&[&last]));
                    key.truncate(16);
                    let iv = Bytes::new(key.split_off(8));
                    (cipher, key, iv)
                }
            }
            None if scheme == PBES2 => {
                let [derivation, encryption] = pair(parameters)?;
                let cipher = known(Cipher::named, &oid_in(encryption)?)?;
                (
                    cipher,
                    self.derived_key(derivation, cipher.key_len)?,
                    at(encryption, &[0x04])?.to_vec().into(),
                )
            }
            None => return Err(unknown(&scheme)),
        };
        plausible((cipher.decrypt)(&key, &iv, data))
    }

    /// The key comes from OpenSSL's EVP_BytesToKey, with MD5 and one round.
    pub fn decrypt_pem(&self, cipher: &str, iv: &str, data: &[u8]) -> Result<Bytes> {
        let (cipher, iv) = (
            known(Cipher::named, cipher)?,
            hex::decode(iv).map_err(|_| damaged())?,
        );
        let (password, salt) = (self.text.as_bytes(), iv.get(..8).ok_or_else(damaged)?);
        let first = Digest::Md5.of(&[password, salt]);
        let mut key = Bytes::new([&first[..], &Digest::Md5.of(&[&first, password, salt])].concat());
        key.truncate(cipher.key_len);
        plausible((cipher.decrypt)(&key, &iv, data))
    }

    /// By PBKDF2, or by scrypt (RFC 7914).
    pub fn derived_key(&self, algorithm: &[u8], len: usize) -> Result<Bytes> {
        let (parameters, mut key) = (at(algorithm, &[0x30])?, Bytes::new(vec![0; len]));
        let (password, salt) = (self.text.as_bytes(), at(parameters, &[0x04])?);
        let mut numbers = tlv::Reader::new(parameters)
            .flatten()
            .filter(|field| field.tag == 0x02);
        let mut next = || {
            numbers
                .next()
                .map(|number| number.value)
                .ok_or_else(damaged)
        };
        match oid_in(algorithm)?.as_str() {
            PBKDF2 => {
                let digest = tlv::find(parameters, 0x30).map_or(Ok(Digest::Sha1), digest_in)?;
                let rounds = self.spend(next()?)?;
                with_digest!(
                    digest,
                    pbkdf2::pbkdf2_hmac::<D>(password, salt, rounds, &mut key)
                );
            }
            SCRYPT => {
                let [cost, block, parallel] = [next()?, next()?, next()?].map(number);
                // A unit of scrypt takes 128 bytes, and about the time of two rounds.
                self.spend(
                    &cost
                        .saturating_mul(block)
                        .saturating_mul(parallel)
                        .saturating_mul(2)
                        .to_be_bytes(),
                )?;
                let parameters = scrypt::Params::new(cost.trailing_zeros() as u8, block, parallel);
                let parameters = parameters
                    .ok()
                    .filter(|_| cost.is_power_of_two())
                    .ok_or_else(damaged)?;
                scrypt::scrypt(password, salt, &parameters, &mut key).map_err(|_| damaged())?;
            }
            other => return Err(unknown(other)),
        }
        Ok(key)
    }

    pub fn pkcs12_key(
        &self,
        digest: Digest,
        salt: &[u8],
        rounds: &[u8],
        purpose: Pkcs12KeyType,
        len: usize,
    ) -> Result<Bytes> {
        let (rounds, mut password) = (self.spend(rounds)? as i32, self.utf16());
        if self.is_terminated {
            password.extend([0, 0]);
        }
        with_digest!(
            digest,
            derive_key::<D>(&password, salt, purpose, rounds, len)
        )
        .map(Bytes::new)
        .map_err(|_| damaged())
    }

    pub fn utf16(&self) -> Bytes {
        let mut bytes = Bytes::new(Vec::with_capacity(2 * self.text.len() + 2));
        bytes.extend(self.text.encode_utf16().flat_map(u16::to_be_bytes));
        bytes
    }

    /// From the content of an INTEGER.
    fn spend(&self, rounds: &[u8]) -> Result<u32> {
        let rounds = number(rounds);
        let left = self
            .rounds_left
            .get()
            .checked_sub(rounds)
            .filter(|_| rounds <= MAX_ROUNDS);
        self.rounds_left.set(left.ok_or(
            "its iteration count is past the limit of 5 million; export it again with a lower one",
        )?);
        Some(rounds)
            .filter(|rounds| *rounds > 0)
            .ok_or_else(damaged)
    }
}

/// The dotted OID that `content` starts with.
pub fn oid_in(content: &[u8]) -> Result<String> {
    Ok(ObjectIdentifier::from_bytes(at(content, &[0x06])?)
        .map_err(|_| damaged())?
        .to_string())
}

pub fn digest_in(algorithm: &[u8]) -> Result<Digest> {
    known(Digest::named, &oid_in(algorithm)?)
}

/// The contents of two SEQUENCEs.
pub fn pair(content: &[u8]) -> Result<[&[u8]; 2]> {
    let mut fields = tlv::Reader::new(content);
    let mut next = || {
        fields
            .required(0x30)
            .map(|field| field.value)
            .map_err(|_| damaged())
    };
    Ok([next()?, next()?])
}

pub fn number(content: &[u8]) -> u32 {
    content.iter().fold(0, |number: u32, digit| {
        number.saturating_mul(256).saturating_add((*digit).into())
    })
}

fn known<T>(find: fn(&str) -> Option<T>, name: &str) -> Result<T> {
    find(name).ok_or_else(|| unknown(name))
}

fn unknown(name: &str) -> Problem {
    Problem::Other(format!(
        "it is protected by the algorithm {name}, which pivctl does not have; export it again with AES"
    ))
}

/// For one derivation. A whole file may take four times as many.
const MAX_ROUNDS: u32 = 5_000_000;

const PKCS: &str = "1.2.840.113549.1.";
const PBKDF2: &str = "1.2.840.113549.1.5.12";
const PBES2: &str = "1.2.840.113549.1.5.13";
const SCRYPT: &str = "1.3.6.1.4.1.11591.4.11";

/// The schemes that name both the hash and the cipher, by their arcs under [`PKCS`].
const LEGACY: [(&str, Digest, &str); 10] = [
    ("5.3", Digest::Md5, "des-cbc"),
    ("5.6", Digest::Md5, "rc2-64-cbc"),
    ("5.10", Digest::Sha1, "des-cbc"),
    ("5.11", Digest::Sha1, "rc2-64-cbc"),
    ("12.1.1", Digest::Sha1, "rc4"),
    ("12.1.2", Digest::Sha1, "rc4-40"),
    ("12.1.3", Digest::Sha1, "des-ede3-cbc"),
    ("12.1.4", Digest::Sha1, "des-ede-cbc"),
    ("12.1.5", Digest::Sha1, "rc2-cbc"),
    ("12.1.6", Digest::Sha1, "rc2-40-cbc"),
];
