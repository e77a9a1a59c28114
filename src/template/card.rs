//! What a template may ask of an object on the card. `docs/pkcs11.md` lists what is accepted and
//! not kept.

use cryptoki_sys::*;
use piv_core::settings::Settings;
use piv_core::{DataObject, Family, KeySlot, tlv};

use super::{KEY, Row, Rule, check};
use crate::error::{Result, ensure};
use crate::names;
use crate::object::{CKA_YUBICO_PIN_POLICY, CKA_YUBICO_TOUCH_POLICY, Template};

pub fn check_pair(public: &Template, private: &Template, family: Family) -> Result<()> {
    let parameters: &[Row<'_>] = match family {
        Family::Rsa => &[(Rule::Bytes, &[CKA_MODULUS_BITS, CKA_PUBLIC_EXPONENT])],
        _ => &[(Rule::Bytes, &[CKA_EC_PARAMS])],
    };
    check(public, &[parameters, &PUBLIC_KEY, &BOTH_KEYS, &KEY])?;
    check(
        private,
        &[parameters, &PRIVATE_KEY, &BOTH_KEYS, &ON_CARD, &KEY],
    )
}

pub fn check_import(template: &Template, family: Family) -> Result<()> {
    let parts: &[_] = match family {
        Family::Rsa => &[
            CKA_MODULUS,
            CKA_MODULUS_BITS,
            CKA_PUBLIC_EXPONENT,
            CKA_PRIVATE_EXPONENT,
            CKA_PRIME_1,
            CKA_PRIME_2,
            CKA_EXPONENT_1,
            CKA_EXPONENT_2,
            CKA_COEFFICIENT,
        ],
        _ => &[CKA_EC_PARAMS, CKA_VALUE, CKA_EC_POINT, CKA_NSS_DB],
    };
    let own = [(Rule::Bytes, parts), (Rule::Bytes, &[CKA_PUBLIC_KEY_INFO])];
    check(template, &[&own, &PRIVATE_KEY, &BOTH_KEYS, &ON_CARD, &KEY])
}

pub fn check_certificate(template: &Template) -> Result<()> {
    check(template, &[&CERTIFICATE, &ON_CARD])
}

/// An object that is behind the PIN stays there, whatever the template says.
pub fn check_data(template: &Template, object: DataObject) -> Result<()> {
    let privacy = if object.needs_pin() {
        Rule::Flag
    } else {
        Rule::FlagIs(false)
    };
    let own: [Row<'_>; 2] = [
        (
            Rule::Bytes,
            &[CKA_CLASS, CKA_VALUE, CKA_OBJECT_ID, CKA_APPLICATION, CKA_ID],
        ),
        (privacy, &[CKA_PRIVATE]),
    ];
    check(template, &[&own, &ON_CARD])
}

pub fn slot_in(template: &Template, settings: &Settings) -> Result<KeySlot> {
    let id = template.required(CKA_ID)?;
    let mut shown = KeySlot::all().filter(|slot| settings.shows_slot(*slot));
    let slot = shown.find(|slot| id == [names::id(settings.names, *slot)]);
    Ok(slot.ok_or(CKR_ATTRIBUTE_VALUE_INVALID)?)
}

/// By OID (with or without its DER header), else by label, else by application.
pub fn data_object_in(template: &Template) -> Result<DataObject> {
    let [oid, label, application] =
        [CKA_OBJECT_ID, CKA_LABEL, CKA_APPLICATION].map(|k| template.bytes(k));
    let (oid, name) = (oid?.filter(|oid| !oid.is_empty()), label?.or(application?));
    ensure(oid.or(name).is_some(), CKR_TEMPLATE_INCOMPLETE)?;
    let is_meant = |object: &DataObject| match oid {
        Some(oid) => [oid.to_vec(), tlv::encode(0x06, oid)].contains(&object.oid_der()),
        None => name == Some(object.to_string().as_bytes()),
    };
    Ok(DataObject::all()
        .find(is_meant)
        .ok_or(CKR_ATTRIBUTE_VALUE_INVALID)?)
}

/// NSS adds the public value to a private key, and the address to a certificate.
const CKA_NSS_DB: CK_ATTRIBUTE_TYPE = 0xD5A0_DB00;
const CKA_NSS_EMAIL: CK_ATTRIBUTE_TYPE = 0xCE53_4352;

const ON_CARD: [Row<'_>; 1] = [(Rule::FlagIs(true), &[CKA_TOKEN, CKA_DESTROYABLE])];

const BOTH_KEYS: [Row<'_>; 2] = [
    (
        Rule::Bytes,
        &[
            CKA_KEY_TYPE,
            CKA_SUBJECT,
            CKA_ISSUER,
            CKA_YUBICO_PIN_POLICY,
            CKA_YUBICO_TOUCH_POLICY,
        ],
    ),
    (Rule::Empty, &[CKA_ALLOWED_MECHANISMS]),
];

/// Many clients ask for the public half as a session object. On a card it is not a thing apart.
const PUBLIC_KEY: [Row<'_>; 3] = [
    (Rule::NumberIs(CKO_PUBLIC_KEY), &[CKA_CLASS]),
    (Rule::Flag, &[CKA_TOKEN]),
    (Rule::FlagIs(false), &[CKA_PRIVATE]),
];

const PRIVATE_KEY: [Row<'_>; 4] = [
    (Rule::NumberIs(CKO_PRIVATE_KEY), &[CKA_CLASS]),
    (Rule::FlagIs(true), &[CKA_SENSITIVE]),
    (Rule::FlagIs(false), &[CKA_EXTRACTABLE]),
    (
        Rule::Flag,
        &[CKA_ALWAYS_AUTHENTICATE, CKA_WRAP_WITH_TRUSTED],
    ),
];

const CERTIFICATE: [Row<'_>; 3] = [
    (Rule::NumberIs(CKC_X_509), &[CKA_CERTIFICATE_TYPE]),
    (Rule::FlagIs(false), &[CKA_PRIVATE, CKA_TRUSTED]),
    (
        Rule::Bytes,
        &[
            CKA_CLASS,
            CKA_ID,
            CKA_VALUE,
            CKA_SUBJECT,
            CKA_ISSUER,
            CKA_SERIAL_NUMBER,
            CKA_START_DATE,
            CKA_END_DATE,
            CKA_CHECK_VALUE,
            CKA_PUBLIC_KEY_INFO,
            CKA_CERTIFICATE_CATEGORY,
            CKA_URL,
            CKA_HASH_OF_SUBJECT_PUBLIC_KEY,
            CKA_HASH_OF_ISSUER_PUBLIC_KEY,
            CKA_NAME_HASH_ALGORITHM,
            CKA_JAVA_MIDP_SECURITY_DOMAIN,
            CKA_NSS_EMAIL,
        ],
    ),
];
