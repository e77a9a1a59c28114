//! A CK_MECHANISM, copied into a [`Request`].

use cryptoki_sys::*;
use piv_core::settings::Names;
use piv_token::Oaep;
use piv_verify::Pss;

use super::memory::{bytes, read};
use crate::error::{Result, ensure};
use crate::mechanism::{
    Kdf, Kind, Mechanism, Parameters, Request, hash_of, kdf_hash_of, mask_hash_of,
};

/// # Safety
/// `pointer`, and each pointer reached through it, is null or valid for reads of its length.
pub unsafe fn request(pointer: *const CK_MECHANISM, names: Names) -> Result<Request> {
    // SAFETY: promised by the caller.
    let given = unsafe { read(pointer) }?;
    let mechanism = Mechanism::find(given.mechanism)?;
    // SAFETY: promised by the caller.
    let parameters = unsafe { parameters(mechanism.kind, given, names) };
    Ok(Request {
        mechanism,
        parameters,
    })
}

/// # Safety
/// As for [`request`].
unsafe fn parameters(kind: Kind, given: CK_MECHANISM, names: Names) -> Option<Parameters> {
    // ykcs11 does not tell a hash from a mask function, and overlooks parameters that it needs not.
    let is_lax = names == Names::Ykcs11;
    let hash = |id| hash_of(id).or(mask_hash_of(id).filter(|_| is_lax));
    let mask_hash = |id| mask_hash_of(id).or(hash_of(id).filter(|_| is_lax));
    match kind {
        Kind::Pss => {
            // SAFETY: promised by the caller.
            let pss: CK_RSA_PKCS_PSS_PARAMS = unsafe { structure(given) }.ok()?;
            Some(Parameters::Pss(Pss {
                hash: hash(pss.hashAlg)?,
                mask_hash: mask_hash(pss.mgf)?,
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
            let (hash, mask_hash) = (hash(oaep.hashAlg)?, mask_hash(oaep.mgf)?);
            has_source.then(|| Parameters::Oaep(Oaep::new(hash, mask_hash, label)))
        }
        Kind::Ecdh => {
            // SAFETY: promised by the caller.
            let ecdh: CK_ECDH1_DERIVE_PARAMS = unsafe { structure(given) }.ok()?;
            // SAFETY: promised by the caller.
            let point = unsafe { bytes(ecdh.pPublicData, ecdh.ulPublicDataLen) }.ok()?;
            // SAFETY: promised by the caller.
            let shared_data = unsafe { bytes(ecdh.pSharedData, ecdh.ulSharedDataLen) }.ok()?;
            if point.len() > MAX_POINT_LEN || shared_data.len() > MAX_SHARED_DATA_LEN {
                return None;
            }
            let kdf = match ecdh.kdf {
                CKD_NULL if shared_data.is_empty() => None,
                kdf => Some(Kdf {
                    hash: kdf_hash_of(kdf)?,
                    shared_data: shared_data.to_vec(),
                }),
            };
            Some(Parameters::Ecdh {
                point: point.to_vec(),
                kdf,
            })
        }
        Kind::Eddsa if given.ulParameterLen != 0 => {
            // SAFETY: promised by the caller.
            let eddsa: CK_EDDSA_PARAMS = unsafe { structure(given) }.ok()?;
            // Cards have neither Ed25519ph nor Ed25519ctx.
            (eddsa.phFlag == CK_FALSE && eddsa.ulContextDataLen == 0).then_some(Parameters::None)
        }
        _ if given.ulParameterLen == 0 || given.pParameter.is_null() => Some(Parameters::None),
        Kind::Pkcs1 | Kind::RawRsa if is_lax => Some(Parameters::None),
        _ => None,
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
const MAX_SHARED_DATA_LEN: usize = 64 * 1024;
