//! The table of mechanisms.

use cryptoki_sys::*;
use piv_core::Family;
use piv_token::Oaep;
use piv_verify::{Hash, Pss};

use crate::error::{Result, ensure};

/// A row of the table.
#[derive(Clone, Copy)]
pub struct Mechanism {
    pub id: CK_MECHANISM_TYPE,
    pub kind: Kind,
    /// The hash that the mechanism applies to its data.
    pub hash: Option<Hash>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    RawRsa,
    Pkcs1,
    Pss,
    Oaep,
    Ecdsa,
    Eddsa,
    Ecdh,
    AesWrap,
    Digest,
    Generate(Family),
}

/// A mechanism with the parameters that the caller gave it.
pub struct Request {
    pub mechanism: Mechanism,
    /// `None` if they are invalid, which matters only once the mechanism suits the call.
    pub parameters: Option<Parameters>,
}

pub enum Parameters {
    None,
    Pss(Pss),
    Oaep(Oaep),
    Ecdh {
        /// The other party's, as the caller wrote it.
        point: Vec<u8>,
        kdf: Option<Kdf>,
    },
}

/// ANSI X9.63's key derivation.
pub struct Kdf {
    pub hash: Hash,
    pub shared_data: Vec<u8>,
}

/// What NSS called CKM_AES_KEY_WRAP before the standard had it, and still asks for.
const CKM_NSS_AES_KEY_WRAP: CK_MECHANISM_TYPE = 0xCE53_4351;

pub const MECHANISMS: [Mechanism; 34] = [
    row(CKM_RSA_X_509, Kind::RawRsa, None),
    row(CKM_RSA_PKCS, Kind::Pkcs1, None),
    row(CKM_SHA1_RSA_PKCS, Kind::Pkcs1, Some(Hash::Sha1)),
    row(CKM_SHA224_RSA_PKCS, Kind::Pkcs1, Some(Hash::Sha224)),
    row(CKM_SHA256_RSA_PKCS, Kind::Pkcs1, Some(Hash::Sha256)),
    row(CKM_SHA384_RSA_PKCS, Kind::Pkcs1, Some(Hash::Sha384)),
    row(CKM_SHA512_RSA_PKCS, Kind::Pkcs1, Some(Hash::Sha512)),
    row(CKM_RSA_PKCS_PSS, Kind::Pss, None),
    row(CKM_SHA1_RSA_PKCS_PSS, Kind::Pss, Some(Hash::Sha1)),
    row(CKM_SHA224_RSA_PKCS_PSS, Kind::Pss, Some(Hash::Sha224)),
    row(CKM_SHA256_RSA_PKCS_PSS, Kind::Pss, Some(Hash::Sha256)),
    row(CKM_SHA384_RSA_PKCS_PSS, Kind::Pss, Some(Hash::Sha384)),
    row(CKM_SHA512_RSA_PKCS_PSS, Kind::Pss, Some(Hash::Sha512)),
    row(CKM_RSA_PKCS_OAEP, Kind::Oaep, None),
    row(CKM_ECDSA, Kind::Ecdsa, None),
    row(CKM_ECDSA_SHA1, Kind::Ecdsa, Some(Hash::Sha1)),
    row(CKM_ECDSA_SHA224, Kind::Ecdsa, Some(Hash::Sha224)),
    row(CKM_ECDSA_SHA256, Kind::Ecdsa, Some(Hash::Sha256)),
    row(CKM_ECDSA_SHA384, Kind::Ecdsa, Some(Hash::Sha384)),
    row(CKM_ECDSA_SHA512, Kind::Ecdsa, Some(Hash::Sha512)),
    row(CKM_EDDSA, Kind::Eddsa, None),
    row(CKM_ECDH1_DERIVE, Kind::Ecdh, None),
    // The NIST curves have cofactor 1, and X25519 clears its own.
    row(CKM_ECDH1_COFACTOR_DERIVE, Kind::Ecdh, None),
    row(CKM_AES_KEY_WRAP, Kind::AesWrap, None),
    row(CKM_NSS_AES_KEY_WRAP, Kind::AesWrap, None),
    row(CKM_SHA_1, Kind::Digest, Some(Hash::Sha1)),
    row(CKM_SHA224, Kind::Digest, Some(Hash::Sha224)),
    row(CKM_SHA256, Kind::Digest, Some(Hash::Sha256)),
    row(CKM_SHA384, Kind::Digest, Some(Hash::Sha384)),
    row(CKM_SHA512, Kind::Digest, Some(Hash::Sha512)),
    row(CKM_RSA_PKCS_KEY_PAIR_GEN, Kind::Generate(Family::Rsa), None),
    row(CKM_EC_KEY_PAIR_GEN, Kind::Generate(Family::Ecc), None),
    row(
        CKM_EC_EDWARDS_KEY_PAIR_GEN,
        Kind::Generate(Family::Edwards),
        None,
    ),
    row(
        CKM_EC_MONTGOMERY_KEY_PAIR_GEN,
        Kind::Generate(Family::Montgomery),
        None,
    ),
];

impl Mechanism {
    pub fn find(id: CK_MECHANISM_TYPE) -> Result<Self> {
        let mechanism = MECHANISMS
            .iter()
            .find(|mechanism| mechanism.id == id)
            .copied();
        Ok(mechanism.ok_or(CKR_MECHANISM_INVALID)?)
    }

    pub fn info(self) -> CK_MECHANISM_INFO {
        const SIGN: CK_FLAGS = CKF_HW | CKF_SIGN | CKF_VERIFY;
        const DECRYPT: CK_FLAGS = CKF_HW | CKF_DECRYPT | CKF_ENCRYPT;
        const WRAP: CK_FLAGS = CKF_WRAP | CKF_UNWRAP;
        const GENERATE: CK_FLAGS = CKF_HW | CKF_GENERATE_KEY_PAIR;
        const CURVES: CK_FLAGS = CKF_EC_F_P | CKF_EC_OID | CKF_EC_UNCOMPRESS;
        let (min, max, flags) = match self.kind {
            Kind::RawRsa => (1024, 4096, SIGN | DECRYPT),
            Kind::Pkcs1 if self.hash.is_none() => (1024, 4096, SIGN | DECRYPT | WRAP),
            Kind::Pkcs1 | Kind::Pss => (1024, 4096, SIGN),
            Kind::Oaep => (1024, 4096, DECRYPT | WRAP),
            Kind::Ecdsa => (256, 384, SIGN | CURVES),
            Kind::Eddsa => (255, 255, SIGN | CURVES | CKF_EC_CURVENAME),
            Kind::Ecdh => (255, 384, CKF_HW | CKF_DERIVE | CURVES),
            Kind::AesWrap => (16, 32, WRAP),
            Kind::Digest => (0, 0, CKF_DIGEST),
            Kind::Generate(Family::Rsa) => (2048, 4096, GENERATE),
            Kind::Generate(Family::Ecc) => (256, 384, GENERATE | CURVES),
            Kind::Generate(_) => (255, 255, GENERATE | CURVES | CKF_EC_CURVENAME),
        };
        CK_MECHANISM_INFO {
            ulMinKeySize: min,
            ulMaxKeySize: max,
            flags,
        }
    }

    /// Whether it works with a key of `family`.
    pub fn takes(self, family: Family) -> bool {
        match self.kind {
            Kind::RawRsa | Kind::Pkcs1 | Kind::Pss | Kind::Oaep => family == Family::Rsa,
            Kind::Ecdsa => family == Family::Ecc,
            Kind::Eddsa => family == Family::Edwards,
            Kind::Ecdh => matches!(family, Family::Ecc | Family::Montgomery),
            Kind::AesWrap | Kind::Digest | Kind::Generate(_) => false,
        }
    }
}

impl Request {
    /// Fails unless the mechanism has the flag `function`, and valid parameters.
    pub fn require(&self, function: CK_FLAGS) -> Result<()> {
        ensure(
            self.mechanism.info().flags & function != 0,
            CKR_MECHANISM_INVALID,
        )?;
        ensure(self.parameters.is_some(), CKR_MECHANISM_PARAM_INVALID)
    }
}

/// The hash of a key derivation function.
pub fn kdf_hash_of(kdf: CK_EC_KDF_TYPE) -> Option<Hash> {
    match kdf {
        CKD_SHA1_KDF => Some(Hash::Sha1),
        CKD_SHA224_KDF => Some(Hash::Sha224),
        CKD_SHA256_KDF => Some(Hash::Sha256),
        CKD_SHA384_KDF => Some(Hash::Sha384),
        CKD_SHA512_KDF => Some(Hash::Sha512),
        _ => None,
    }
}

/// The hash that a digest mechanism names in PSS or OAEP parameters.
pub fn hash_of(id: CK_MECHANISM_TYPE) -> Option<Hash> {
    Mechanism::find(id)
        .ok()
        .filter(|m| m.kind == Kind::Digest)?
        .hash
}

/// The hash of a mask generation function.
pub fn mask_hash_of(mgf: CK_RSA_PKCS_MGF_TYPE) -> Option<Hash> {
    match mgf {
        CKG_MGF1_SHA1 => Some(Hash::Sha1),
        CKG_MGF1_SHA224 => Some(Hash::Sha224),
        CKG_MGF1_SHA256 => Some(Hash::Sha256),
        CKG_MGF1_SHA384 => Some(Hash::Sha384),
        CKG_MGF1_SHA512 => Some(Hash::Sha512),
        _ => None,
    }
}

const fn row(id: CK_MECHANISM_TYPE, kind: Kind, hash: Option<Hash>) -> Mechanism {
    Mechanism { id, kind, hash }
}
