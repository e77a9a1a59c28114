//! Signatures as X.509 and CMS name and encode them.

use piv_core::{Algorithm, Family, Input, KeySlot, PublicKey, Transaction, tlv};

use crate::{Hash, Pss, Scheme};

/// A scheme with the hash that comes before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SignatureAlgorithm {
    scheme: Scheme,
    hash: Option<Hash>,
}

impl SignatureAlgorithm {
    /// The usual algorithm for `key`, with its AlgorithmIdentifier. `None` for X25519.
    pub fn usual_for(key: &PublicKey) -> Option<(Self, Vec<u8>)> {
        let identifier = match (key.algorithm().family(), key.algorithm()) {
            (Family::Rsa, _) => [&tlv::nest(6, &[PKCS1, &[11]])[..], &[5, 0]].concat(),
            (_, Algorithm::P256) => tlv::nest(6, &[ECDSA_SHA2, &[2]]),
            (_, Algorithm::P384) => tlv::nest(6, &[ECDSA_SHA2, &[3]]),
            (_, Algorithm::ED25519) => tlv::encode(6, ED25519),
            _ => return None,
        };
        Some((
            Self::parse(&identifier, None)?,
            tlv::encode(0x30, &identifier),
        ))
    }

    /// Has the key in `slot` sign `message`. `None` if the result is no signature by `key`.
    pub fn sign(
        self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        key: &PublicKey,
        message: &[u8],
    ) -> piv_core::Result<Option<Vec<u8>>> {
        let block = self.encode(key, message)?;
        let answer = card.crypt(key.algorithm(), slot.reference(), Input::Challenge(&block))?;
        Ok(self.checked(key, message, &answer))
    }

    /// What the card gets to sign for `message`.
    pub fn encode(self, key: &PublicKey, message: &[u8]) -> piv_core::Result<Vec<u8>> {
        self.scheme.encode(key, &self.input(message))
    }

    /// The signature in the card's `answer`, if it is one of `message` by `key`. ECDSA stays in DER.
    pub fn checked(self, key: &PublicKey, message: &[u8], answer: &[u8]) -> Option<Vec<u8>> {
        let signature = self
            .scheme
            .checked_signature(key, &self.input(message), answer)?;
        Some(match self.scheme {
            Scheme::Ecdsa => answer.to_vec(),
            _ => signature,
        })
    }

    /// Whether `signature`, in DER if it is ECDSA, is one of `message` by `key`.
    pub fn verifies(self, key: &PublicKey, message: &[u8], signature: &[u8]) -> bool {
        self.checked(key, message, signature).is_some()
    }

    /// From the content of an AlgorithmIdentifier. CMS may name only the key's algorithm, and the
    /// hash apart. SHA-1 is refused.
    pub(crate) fn parse(identifier: &[u8], cms_hash: Option<Hash>) -> Option<Self> {
        let mut fields = tlv::Reader::new(identifier);
        let oid = fields.required(0x06).ok()?.value;
        let pkcs1 = |hash| (Scheme::Pkcs1(Some(hash)), Some(hash));
        let (scheme, hash) = match oid.split_last()? {
            _ if oid == ED25519 => (Scheme::Ed25519, None),
            _ if oid == EC_PUBLIC_KEY => (Scheme::Ecdsa, Some(cms_hash?)),
            (1, PKCS1) => pkcs1(cms_hash?),
            (10, PKCS1) => {
                pss(fields.required(0x30).ok()?.value).map(|p| (Scheme::Pss(p), Some(p.hash)))?
            }
            (11, PKCS1) => pkcs1(Hash::Sha256),
            (12, PKCS1) => pkcs1(Hash::Sha384),
            (13, PKCS1) => pkcs1(Hash::Sha512),
            (2, ECDSA_SHA2) => (Scheme::Ecdsa, Some(Hash::Sha256)),
            (3, ECDSA_SHA2) => (Scheme::Ecdsa, Some(Hash::Sha384)),
            (4, ECDSA_SHA2) => (Scheme::Ecdsa, Some(Hash::Sha512)),
            _ => return None,
        };
        (hash != Some(Hash::Sha1)).then_some(Self { scheme, hash })
    }

    pub(crate) fn verifies_input(self, key: &PublicKey, input: &[u8], signature: &[u8]) -> bool {
        self.scheme
            .checked_signature(key, input, signature)
            .is_some()
    }

    /// The digest, or for Ed25519 the message.
    pub(crate) fn input(self, message: &[u8]) -> Vec<u8> {
        self.hash
            .map_or_else(|| message.to_vec(), |hash| hash.digest(&[message]).to_vec())
    }
}

/// The hash that the content of an AlgorithmIdentifier names.
pub(crate) fn hash_named(identifier: &[u8]) -> Option<Hash> {
    Hash::from_oid(tlv::find(identifier, 0x06)?)
}

const PKCS1: &[u8] = b"\x2A\x86\x48\x86\xF7\x0D\x01\x01";
const ECDSA_SHA2: &[u8] = b"\x2A\x86\x48\xCE\x3D\x04\x03";
const EC_PUBLIC_KEY: &[u8] = b"\x2A\x86\x48\xCE\x3D\x02\x01";
const ED25519: &[u8] = b"\x2B\x65\x70";

/// RSASSA-PSS-params (RFC 4055, section 3.1), whose defaults are SHA-1's.
fn pss(parameters: &[u8]) -> Option<Pss> {
    let at = |path: &[u32]| path.iter().copied().try_fold(parameters, tlv::find);
    Some(Pss {
        hash: hash_named(at(&[0xA0, 0x30])?)?,
        mask_hash: at(&[0xA1, 0x30, 0x30]).map_or(Some(Hash::Sha1), hash_named)?,
        salt_len: match at(&[0xA2, 0x02]) {
            None => 20,
            Some(&[len]) => len.into(),
            Some(&[high, low]) => u16::from_be_bytes([high, low]).into(),
            Some(_) => return None,
        },
    })
}
