//! The attributes of each class of token object (PKCS#11 3.2, chapter 4).

use cryptoki_sys::*;
use piv_core::settings::{Names, Settings};
use piv_core::{Certificate, Family, PinPolicy, PublicKey, tlv};
use piv_token::{Key, Slot};
use piv_verify::Hash;

use super::{Attributes, CKA_YUBICO_PIN_POLICY, CKA_YUBICO_TOUCH_POLICY, Object, Part, Value};
use crate::mechanism::{Kind, MECHANISMS};
use crate::names;

/// The attributes in the outline of a key or a certificate.
pub const OUTLINED: [CK_ATTRIBUTE_TYPE; 9] = [
    CKA_CLASS,
    CKA_ID,
    CKA_TOKEN,
    CKA_LABEL,
    CKA_PRIVATE,
    CKA_UNIQUE_ID,
    CKA_MODIFIABLE,
    CKA_COPYABLE,
    CKA_DESTROYABLE,
];

/// What is known of an object without the card. For data and profile objects that is everything.
pub fn outline(settings: &Settings, object: Object) -> Attributes {
    let class = object.class();
    let stored = Attributes::default()
        .number(CKA_CLASS, class)
        .flags(&[CKA_TOKEN], true)
        .flags(&[CKA_MODIFIABLE, CKA_COPYABLE], false);
    match object {
        Object::Slot(slot, part) => match part {
            Part::Certificate | Part::PublicKey => stored.flags(&[CKA_PRIVATE], false),
            Part::PrivateKey => stored,
        }
        .bytes(CKA_ID, [names::id(settings.names, slot)])
        .bytes(CKA_LABEL, names::label(settings.names, slot, part))
        .bytes(CKA_UNIQUE_ID, format!("{slot}-{class}"))
        .flags(&[CKA_DESTROYABLE], part != Part::PublicKey),
        // As in ykcs11 it is no token object, so that key stores do not take it for the key's own.
        Object::Attestation(slot) => of_attestation(
            stored,
            names::id(Names::Ykcs11, slot),
            &format!(" {:02x}", slot.reference().0),
        )
        .flags(&[CKA_TOKEN], false),
        Object::AttestationIssuer => of_attestation(stored, names::ATTESTATION_ID, ""),
        Object::Data(data) => match settings.names {
            Names::OpenSc => stored,
            Names::Ykcs11 => stored.bytes(CKA_ID, [names::data_id(data)]),
        }
        .bytes(CKA_LABEL, data.to_string())
        .bytes(CKA_APPLICATION, data.to_string())
        .bytes(CKA_OBJECT_ID, data.oid_der())
        .bytes(CKA_UNIQUE_ID, format!("{:X}", data.tag()))
        .flags(&[CKA_PRIVATE], data.needs_pin())
        .flags(&[CKA_DESTROYABLE], true)
        .with(CKA_VALUE, Value::OnCard),
        Object::Profile(id) => stored
            .number(CKA_PROFILE_ID, id)
            .bytes(CKA_UNIQUE_ID, format!("profile-{id}"))
            .empty(&[CKA_LABEL])
            .flags(&[CKA_PRIVATE, CKA_DESTROYABLE], false),
    }
}

/// The objects that a key slot shows.
pub fn of_slot(settings: &Settings, contents: &Slot) -> Vec<(Part, Attributes)> {
    let mut objects = Vec::new();
    let certificate = contents.signed_certificate();
    if let Some(certificate) = certificate {
        let outline = outline(settings, Object::Slot(contents.slot, Part::Certificate));
        objects.push((Part::Certificate, of_certificate(outline, certificate)));
    }
    if let Some(key) = &contents.key {
        let subject = contents.subject().unwrap_or_default();
        let (public, private) = of_key(settings, key, subject);
        objects.extend([(Part::PublicKey, public), (Part::PrivateKey, private)]);
    }
    objects
}

fn of_attestation(stored: Attributes, id: u8, suffix: &str) -> Attributes {
    stored
        .bytes(CKA_ID, [id])
        .bytes(
            CKA_LABEL,
            format!("X.509 Certificate for PIV Attestation{suffix}"),
        )
        .bytes(CKA_UNIQUE_ID, format!("attestation-{id}"))
        .flags(&[CKA_PRIVATE, CKA_DESTROYABLE], false)
}

pub fn of_certificate(outline: Attributes, certificate: &Certificate) -> Attributes {
    let check_value = Hash::Sha1.digest(&[certificate.der()]);
    let dates = certificate.validity().map(|(start, end)| {
        [start, end].map(|day| format!("{:04}{:02}{:02}", day.year(), day.month(), day.day()))
    });
    let [start, end] = dates.unwrap_or_default();
    outline
        .number(CKA_CERTIFICATE_TYPE, CKC_X_509)
        .number(
            CKA_CERTIFICATE_CATEGORY,
            CK_CERTIFICATE_CATEGORY_UNSPECIFIED,
        )
        .number(
            CKA_JAVA_MIDP_SECURITY_DOMAIN,
            CK_SECURITY_DOMAIN_UNSPECIFIED,
        )
        .number(CKA_NAME_HASH_ALGORITHM, CKM_SHA_1)
        .flags(&[CKA_TRUSTED], false)
        .bytes(CKA_CHECK_VALUE, check_value.get(..3).unwrap_or_default())
        .bytes(CKA_START_DATE, start)
        .bytes(CKA_END_DATE, end)
        .bytes(CKA_SUBJECT, certificate.subject())
        .bytes(CKA_ISSUER, certificate.issuer())
        .bytes(CKA_SERIAL_NUMBER, certificate.serial())
        .bytes(CKA_PUBLIC_KEY_INFO, certificate.spki())
        .bytes(CKA_VALUE, certificate.der())
        .empty(&[
            CKA_URL,
            CKA_HASH_OF_SUBJECT_PUBLIC_KEY,
            CKA_HASH_OF_ISSUER_PUBLIC_KEY,
        ])
}

/// The public and the private key object. A key may do what its algorithm can, in any slot.
fn of_key(settings: &Settings, key: &Key, subject: &[u8]) -> (Attributes, Attributes) {
    let family = key.public.algorithm().family();
    let signs = family != Family::Montgomery;
    let decrypts = family == Family::Rsa;
    let common = |part| {
        let outline = outline(settings, Object::Slot(key.slot, part));
        let common = with_key_material(outline, key).bytes(CKA_SUBJECT, subject);
        match settings.names == Names::Ykcs11 && family != Family::Rsa {
            true => common.number(CKA_MODULUS_BITS, 8 * key.block_len() as CK_ULONG),
            false => common,
        }
    };
    let public = common(Part::PublicKey)
        .flags(&[CKA_VERIFY], signs)
        .flags(&[CKA_ENCRYPT, CKA_WRAP], decrypts)
        .flags(&[CKA_VERIFY_RECOVER, CKA_ENCAPSULATE, CKA_TRUSTED], false)
        .empty(&[CKA_WRAP_TEMPLATE]);

    let secret_parts: &[_] = if decrypts { &RSA_SECRETS } else { &[CKA_VALUE] };
    let private = secret_parts
        .iter()
        .fold(common(Part::PrivateKey), |all, kind| {
            all.with(*kind, Value::Sensitive)
        })
        .flags(&[CKA_PRIVATE], key.pin != PinPolicy::Never)
        .flags(&[CKA_ALWAYS_AUTHENTICATE], key.wants_entry(settings))
        .flags(&[CKA_SIGN], signs)
        .flags(&[CKA_DECRYPT, CKA_UNWRAP], decrypts)
        .bytes(CKA_YUBICO_PIN_POLICY, [key.stated.values()[0]])
        .bytes(CKA_YUBICO_TOUCH_POLICY, [key.stated.values()[1]])
        .flags(&[CKA_SENSITIVE], true)
        .flags(
            &[CKA_ALWAYS_SENSITIVE, CKA_NEVER_EXTRACTABLE],
            key.generated,
        )
        .flags(&[CKA_EXTRACTABLE, CKA_SIGN_RECOVER], false)
        .flags(&[CKA_DECAPSULATE, CKA_WRAP_WITH_TRUSTED], false)
        .empty(&[CKA_UNWRAP_TEMPLATE, CKA_DERIVE_TEMPLATE]);
    (public, private)
}

const RSA_SECRETS: [CK_ATTRIBUTE_TYPE; 6] = [
    CKA_PRIVATE_EXPONENT,
    CKA_PRIME_1,
    CKA_PRIME_2,
    CKA_EXPONENT_1,
    CKA_EXPONENT_2,
    CKA_COEFFICIENT,
];

fn with_key_material(attributes: Attributes, key: &Key) -> Attributes {
    let family = key.public.algorithm().family();
    let allowed = MECHANISMS
        .iter()
        .filter(|mechanism| mechanism.takes(family));
    let generator = MECHANISMS
        .iter()
        .find(|m| key.generated && m.kind == Kind::Generate(family));
    with_public_value(attributes, &key.public)
        .bytes(
            CKA_ALLOWED_MECHANISMS,
            allowed.flat_map(|m| m.id.to_ne_bytes()).collect::<Vec<_>>(),
        )
        .number(
            CKA_KEY_GEN_MECHANISM,
            generator.map_or(CK_UNAVAILABLE_INFORMATION, |m| m.id),
        )
        .flags(&[CKA_LOCAL], key.generated)
        .flags(
            &[CKA_DERIVE],
            matches!(family, Family::Ecc | Family::Montgomery),
        )
        .empty(&[CKA_START_DATE, CKA_END_DATE])
}

pub fn key_type(family: Family) -> CK_KEY_TYPE {
    match family {
        Family::Ecc => CKK_EC,
        Family::Edwards => CKK_EC_EDWARDS,
        Family::Montgomery => CKK_EC_MONTGOMERY,
        _ => CKK_RSA,
    }
}

pub fn with_public_value(attributes: Attributes, key: &PublicKey) -> Attributes {
    let attributes = attributes
        .number(CKA_KEY_TYPE, key_type(key.algorithm().family()))
        .bytes(CKA_PUBLIC_KEY_INFO, key.to_spki().unwrap_or_default());
    match key.curve_oid() {
        // Wrapped for every curve: clients that expect the bare 25519 point take this too.
        Some(curve) => attributes
            .bytes(CKA_EC_PARAMS, curve)
            .bytes(CKA_EC_POINT, tlv::encode(0x04, key.value())),
        None => {
            let unused_bits = key
                .value()
                .first()
                .map_or(0, |top| top.leading_zeros() as usize);
            attributes
                .bytes(CKA_MODULUS, key.value())
                .bytes(CKA_PUBLIC_EXPONENT, key.exponent())
                .number(
                    CKA_MODULUS_BITS,
                    (8 * key.value().len() - unused_bits) as CK_ULONG,
                )
        }
    }
}
