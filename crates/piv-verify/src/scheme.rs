use piv_core::{Error, Family, PublicKey, Result};

use crate::{Hash, Pss};

/// A way of signing: the host's part before and after the card's, and the check.
///
/// The *input* of a scheme is the digest, or for raw RSA, bare PKCS#1 and Ed25519 the data itself.
/// An ECDSA signature is r and s side by side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// RSA without padding.
    RawRsa,
    /// RSASSA-PKCS1-v1_5. Without a hash, the input is a DigestInfo.
    Pkcs1(Option<Hash>),
    /// RSASSA-PSS.
    Pss(Pss),
    /// ECDSA.
    Ecdsa,
    /// Ed25519.
    Ed25519,
}

impl Scheme {
    /// What the card gets to sign for `input`.
    pub fn encode(self, key: &PublicKey, input: &[u8]) -> Result<Vec<u8>> {
        let len = key.value().len();
        let block = match self {
            _ if self.family() != key.algorithm().family() => None,
            Self::RawRsa => len
                .checked_sub(input.len())
                .map(|zeros| [&vec![0; zeros], input].concat()),
            Self::Pkcs1(None) => pkcs1(len, input),
            Self::Pkcs1(Some(hash)) => pkcs1(len, &hash.digest_info(input)),
            Self::Pss(pss) => {
                let mut salt = vec![0; pss.salt_len.min(len)];
                getrandom::fill(&mut salt)?;
                pss.encode(key, input, &salt)
            }
            Self::Ecdsa => Some(key.fit_digest(input)),
            Self::Ed25519 => Some(input.to_vec()),
        };
        block.ok_or(Error::InvalidInput("the data does not fit the key"))
    }

    /// The signature in the card's answer, if it is a valid one of `input` by `key`.
    pub fn checked_signature(
        self,
        key: &PublicKey,
        input: &[u8],
        answer: &[u8],
    ) -> Option<Vec<u8>> {
        let signature = match self.family() {
            Family::Rsa => Self::RawRsa.encode(key, answer).ok()?,
            Family::Ecc => key.ecdsa_from_der(answer)?,
            _ => answer.to_vec(),
        };
        self.verifies(key, input, &signature).then_some(signature)
    }

    /// Whether `signature` is one of `input` by `key`.
    pub fn verifies(self, key: &PublicKey, input: &[u8], signature: &[u8]) -> bool {
        if self.family() != key.algorithm().family() {
            return false;
        }
        match (self, key.rsa_public(signature)) {
            (Self::Ecdsa | Self::Ed25519, _) => key.verifies(input, signature),
            (_, None) => false,
            (Self::Pss(pss), Some(block)) => pss.matches(key, input, &block),
            (_, Some(block)) => self.encode(key, input).is_ok_and(|ours| ours == *block),
        }
    }

    /// The kind of key that the scheme needs.
    pub fn family(self) -> Family {
        match self {
            Self::RawRsa | Self::Pkcs1(_) | Self::Pss(_) => Family::Rsa,
            Self::Ecdsa => Family::Ecc,
            Self::Ed25519 => Family::Edwards,
        }
    }
}

/// EMSA-PKCS1-v1_5 (RFC 8017, section 9.2).
fn pkcs1(len: usize, digest_info: &[u8]) -> Option<Vec<u8>> {
    let padding = len.checked_sub(digest_info.len() + 3).filter(|n| *n >= 8)?;
    Some([&[0, 1], &vec![0xFF; padding][..], &[0], digest_info].concat())
}
