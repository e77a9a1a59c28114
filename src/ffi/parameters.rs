//! A CK_MECHANISM, copied into a [`Request`].

use cryptoki_sys::*;
use piv_token::Oaep;
use piv_verify::Pss;

use super::memory::{bytes, read};
use crate::error::{Result, ensure};
use crate::mechanism::{Kind, Mechanism, Parameters, Request, hash_of, mask_hash_of};

/// # Safety
/// `pointer`, and each pointer reached through it, is null or valid for reads of its length.
pub unsafe fn request(pointer: *const CK_MECHANISM) -> Result<Request> {
    // SAFETY: promised by the caller.
    let given = unsafe { read(pointer) }?;
    let mechanism = Mechanism::find(given.mechanism)?;
    // SAFETY: promised by the caller.
    let parameters = unsafe { parameters(mechanism.kind, given) };
    Ok(Request {
        mechanism,
        parameters,
    })
}

/// # Safety
/// As for [`request`].
unsafe fn parameters(kind: Kind, given: CK_MECHANISM) -> Option<Parameters> {
    match kind {
        Kind::Pss => {
            // SAFETY: promised by the caller.
            let pss: CK_RSA_PKCS_PSS_PARAMS = unsafe { structure(given) }.ok()?;
            Some(Parameters::Pss(Pss {
                hash: hash_of(pss.hashAlg)?,
                mask_hash: mask_hash_of(pss.mgf)?,
                salt_len: pss.sLen as usize,
            }))
        }
        Kind::Oaep => {
            // SAFETY: promised by the caller.
            let oaep: CK_RSA_PKCS_OAEP_PARAMS = unsafe { structure(given) }.ok()?;
            // SAFETY: promised by the caller.
            let label = unsafe { bytes(oaep.pSourceData.cast(), oaep.ulSourceDataLen) }.ok()?;
            // Several clients leave the source 0 when there is no label.
            let has_source =
                oaep.source == CKZ_DATA_SPECIFIED || oaep.source == 0 && label.is_empty();
            let (hash, mask_hash) = (hash_of(oaep.hashAlg)?, mask_hash_of(oaep.mgf)?);
            has_source.then(|| Parameters::Oaep(Oaep::new(hash, mask_hash, label)))
        }
        Kind::Ecdh => {
            // SAFETY: promised by the caller.
            let ecdh: CK_ECDH1_DERIVE_PARAMS = unsafe { structure(given) }.ok()?;
            // SAFETY: promised by the caller.
            let point = unsafe { bytes(ecdh.pPublicData, ecdh.ulPublicDataLen) }.ok()?;
            // If we ran a KDF for NSS, it would go on to unwrap with AES in this slot.
            let is_plain = ecdh.kdf == CKD_NULL && ecdh.ulSharedDataLen == 0;
            (is_plain && point.len() <= MAX_POINT_LEN).then(|| Parameters::Peer(point.to_vec()))
        }
        Kind::Eddsa if given.ulParameterLen != 0 => {
            // SAFETY: promised by the caller.
            let eddsa: CK_EDDSA_PARAMS = unsafe { structure(given) }.ok()?;
            // Cards have neither Ed25519ph nor Ed25519ctx.
            (eddsa.phFlag == CK_FALSE && eddsa.ulContextDataLen == 0).then_some(Parameters::None)
        }
        _ => (given.ulParameterLen == 0 || given.pParameter.is_null()).then_some(Parameters::None),
    }
}

/// # Safety
/// The parameter is null or valid for reads of its length, and any bytes are a valid `T`.
unsafe fn structure<T: Copy>(given: CK_MECHANISM) -> Result<T> {
    ensure(
        given.ulParameterLen as usize == size_of::<T>(),
        CKR_MECHANISM_PARAM_INVALID,
    )?;
    // SAFETY: promised by the caller, and the length is that of `T`.
    unsafe { read(given.pParameter.cast()) }
}

const MAX_POINT_LEN: usize = 256;
