//! The attributes that say what a key is.

use cryptoki_sys::*;
use piv_core::settings::Names;
use piv_core::{Algorithm, Family, PrivateKey, PublicKey, tlv};

use crate::error::{Result, ensure, fail};
use crate::object::{Template, key_type};

/// The algorithm of a key that a mechanism of `family` is to make.
pub fn algorithm_in(template: &Template, family: Family, names: Names) -> Result<Algorithm> {
    let algorithm = match family {
        Family::Rsa => rsa_size_in(template)?,
        _ => curve_in(template, key_type(family), names)?,
    };
    let stated = template.number(CKA_KEY_TYPE)?;
    ensure(
        stated.is_none_or(|stated| is_of_type(algorithm, stated)),
        CKR_TEMPLATE_INCONSISTENT,
    )?;
    Ok(algorithm)
}

pub fn private_key_in(template: &Template, names: Names) -> Result<PrivateKey> {
    let part = |kind| template.required(kind);
    let key = match key_type_in(template)? {
        CKK_RSA => PrivateKey::rsa(
            part(CKA_PRIME_1)?,
            part(CKA_PRIME_2)?,
            part(CKA_PUBLIC_EXPONENT)?,
        ),
        curves => PrivateKey::from_scalar(curve_in(template, curves, names)?, part(CKA_VALUE)?),
    };
    let key = usable(key)?;
    require_same_key(template, key.public_key()).map(|()| key)
}

pub(super) fn public_key_in(template: &Template, names: Names) -> Result<PublicKey> {
    let part = |kind| template.required(kind);
    let key = match key_type_in(template)? {
        CKK_RSA => usable(PublicKey::rsa(
            part(CKA_MODULUS)?,
            part(CKA_PUBLIC_EXPONENT)?,
        ))?,
        curves => point_of(curve_in(template, curves, names)?, part(CKA_EC_POINT)?)
            .ok_or(CKR_ATTRIBUTE_VALUE_INVALID)?,
    };
    require_same_key(template, &key).map(|()| key)
}

/// A point of `curve`, bare or in a DER OCTET STRING.
pub fn point_of(curve: Algorithm, point: &[u8]) -> Option<PublicKey> {
    let mut forms = [point, tlv::strip(point, 0x04)].into_iter();
    forms.find_map(|point| PublicKey::from_point(curve, point).ok())
}

fn usable<T>(key: piv_core::Result<T>) -> Result<T> {
    key.inspect_err(|error| log::warn!("{error}"))
        .or(fail(CKR_ATTRIBUTE_VALUE_INVALID))
}

/// The public values that a template repeats.
fn require_same_key(template: &Template, key: &PublicKey) -> Result<()> {
    let len = key.algorithm().block_len() as CK_ULONG;
    let is_key = |other: Option<PublicKey>| other.as_ref() == Some(key);
    let is_same = template
        .bytes(CKA_MODULUS)?
        .is_none_or(|n| tlv::trim_zeros(n) == key.value())
        && template
            .number(CKA_MODULUS_BITS)?
            .is_none_or(|stated| stated.div_ceil(8) == len)
        && template
            .bytes(CKA_EC_POINT)?
            .is_none_or(|point| is_key(point_of(key.algorithm(), point)))
        && template
            .bytes(CKA_PUBLIC_KEY_INFO)?
            .is_none_or(|info| info.is_empty() || is_key(PublicKey::from_spki(info).ok()));
    ensure(is_same, CKR_TEMPLATE_INCONSISTENT)
}

fn key_type_in(template: &Template) -> Result<CK_KEY_TYPE> {
    match template
        .number(CKA_KEY_TYPE)?
        .ok_or(CKR_TEMPLATE_INCOMPLETE)?
    {
        known @ (CKK_RSA | CKK_EC | CKK_EC_EDWARDS | CKK_EC_MONTGOMERY) => Ok(known),
        _ => fail(CKR_ATTRIBUTE_VALUE_INVALID),
    }
}

fn rsa_size_in(template: &Template) -> Result<Algorithm> {
    let bits = template
        .number(CKA_MODULUS_BITS)?
        .ok_or(CKR_TEMPLATE_INCOMPLETE)?;
    let exponent = template.bytes(CKA_PUBLIC_EXPONENT)?.map(tlv::trim_zeros);
    ensure(
        exponent.is_none_or(|e| e == [1, 0, 1]),
        CKR_ATTRIBUTE_VALUE_INVALID,
    )?;
    let algorithm = Algorithm::rsa(bits as usize / 8).filter(|_| bits >= 2048 && bits % 8 == 0);
    Ok(algorithm.ok_or(CKR_KEY_SIZE_RANGE)?)
}

/// A curve for keys of the type `curves`.
fn curve_in(template: &Template, curves: CK_KEY_TYPE, names: Names) -> Result<Algorithm> {
    let curve = match (template.bytes(CKA_EC_PARAMS)?, curves, names) {
        (None, CKK_EC_EDWARDS, Names::Ykcs11) => Algorithm::ED25519,
        (None, CKK_EC_MONTGOMERY, Names::Ykcs11) => Algorithm::X25519,
        (None, ..) => return fail(CKR_TEMPLATE_INCOMPLETE),
        // The second of each is the OID that OpenPGP uses, and older pkcs11-tool with it.
        (Some(b"\x13\x0Cedwards25519" | b"\x06\x09\x2B\x06\x01\x04\x01\xDA\x47\x0F\x01"), ..) => {
            Algorithm::ED25519
        }
        (Some(b"\x13\x0Acurve25519" | b"\x06\x0A\x2B\x06\x01\x04\x01\x97\x55\x01\x05\x01"), ..) => {
            Algorithm::X25519
        }
        // pkcs11-tool 0.23 gets the name's length wrong.
        (Some(b"\x13\x0Bcurve25519"), ..) => Algorithm::X25519,
        (Some(oid), ..) => PublicKey::curve_from_oid(oid).ok_or(CKR_CURVE_NOT_SUPPORTED)?,
    };
    ensure(is_of_type(curve, curves), CKR_TEMPLATE_INCONSISTENT).map(|()| curve)
}

/// pkcs11-tool and programs written for SoftHSM call X25519 an Edwards curve.
fn is_of_type(algorithm: Algorithm, stated: CK_KEY_TYPE) -> bool {
    stated == key_type(algorithm.family())
        || (algorithm, stated) == (Algorithm::X25519, CKK_EC_EDWARDS)
}
