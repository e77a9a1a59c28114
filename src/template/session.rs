//! Templates for session objects, which keep all that they are given.

use cryptoki_sys::*;
use piv_core::settings::Names;
use piv_core::{Bytes, Family};

use super::material::public_key_in;
use super::{KEY, Row, Rule, USAGES, check};
use crate::error::{Result, ensure, fail};
use crate::limits::MAX_SECRET_LEN;
use crate::object::{Attributes, Material, SessionObject, Template, Value, with_public_value};

/// The template of a secret, checked before the card is asked for its value.
pub struct SecretTemplate {
    attributes: Attributes,
    key_type: CK_KEY_TYPE,
    len: Option<usize>,
}

pub fn public_key(template: &Template, names: Names) -> Result<SessionObject> {
    let key = public_key_in(template, names)?;
    let family = key.algorithm().family();
    let parts: &[_] = match family {
        Family::Rsa => &[CKA_MODULUS, CKA_MODULUS_BITS, CKA_PUBLIC_EXPONENT],
        _ => &[CKA_EC_PARAMS, CKA_EC_POINT],
    };
    let own = [
        (Rule::Bytes, parts),
        (Rule::Bytes, &[CKA_CLASS, CKA_SUBJECT, CKA_PUBLIC_KEY_INFO]),
    ];
    check(template, &[&own, &IN_SESSION, &KEY])?;
    let defaults = defaults(CKO_PUBLIC_KEY)
        .empty(&[CKA_SUBJECT])
        .flags(&[CKA_VERIFY], family != Family::Montgomery)
        .flags(&[CKA_ENCRYPT, CKA_WRAP], family == Family::Rsa)
        .flags(&[CKA_DERIVE, CKA_VERIFY_RECOVER, CKA_ENCAPSULATE], false);
    Ok(SessionObject {
        attributes: with_public_value(with_wishes(defaults, template)?, &key),
        material: Material::Public(key),
    })
}

impl SecretTemplate {
    /// For a secret that is derived or unwrapped.
    pub fn parse(template: &Template) -> Result<Self> {
        Self::parse_with(template, Rule::ReadOnly)
    }

    /// The secret whose value is in the template.
    pub fn create(template: &Template) -> Result<SessionObject> {
        template.required(CKA_KEY_TYPE)?;
        let parsed = Self::parse_with(template, Rule::Bytes)?;
        Ok(parsed
            .with_value(template.required(CKA_VALUE)?)
            .ok_or(CKR_ATTRIBUTE_VALUE_INVALID)?)
    }

    /// A secret has never been outside if it may not be read, and the card has made its base key.
    pub fn derived_from(mut self, base: &piv_token::Key) -> Self {
        let (is_sensitive, is_extractable) = (
            self.attributes.is_set(CKA_SENSITIVE),
            self.attributes.is_set(CKA_EXTRACTABLE),
        );
        self.attributes = self
            .attributes
            .flags(&[CKA_ALWAYS_SENSITIVE], base.generated && is_sensitive)
            .flags(&[CKA_NEVER_EXTRACTABLE], base.generated && !is_extractable);
        self
    }

    pub fn is_private(&self) -> bool {
        self.attributes.is_set(CKA_PRIVATE)
    }

    /// How many bytes to derive, if a generic secret has `usual` of them.
    pub fn len(&self, usual: usize) -> usize {
        self.len.unwrap_or(match self.key_type {
            CKK_AES => 32,
            CKK_DES3 => 24,
            _ => usual,
        })
    }

    /// `None` if the value's length does not fit the template.
    pub fn with_value(self, value: &[u8]) -> Option<SessionObject> {
        if !can_have(self.key_type, value.len()) || self.len.is_some_and(|len| len != value.len()) {
            return None;
        }
        let mut value = Bytes::new(value.to_vec());
        if self.key_type == CKK_DES3 {
            value
                .iter_mut()
                .for_each(|byte| *byte ^= !byte.count_ones() as u8 & 1);
        }
        let is_readable =
            self.attributes.is_set(CKA_EXTRACTABLE) && !self.attributes.is_set(CKA_SENSITIVE);
        let shown = if is_readable {
            Value::Known(value.clone())
        } else {
            Value::Sensitive
        };
        Some(SessionObject {
            attributes: self
                .attributes
                .number(CKA_VALUE_LEN, value.len() as CK_ULONG)
                .with(CKA_VALUE, shown),
            material: Material::Secret(value),
        })
    }

    fn parse_with(template: &Template, for_value: Rule) -> Result<Self> {
        check(
            template,
            &[&[(for_value, &[CKA_VALUE])], &SECRET, &IN_SESSION, &KEY],
        )?;
        let key_type = template.number(CKA_KEY_TYPE)?.unwrap_or(CKK_GENERIC_SECRET);
        // Some clients write 0 for "all of it".
        let len = template
            .number(CKA_VALUE_LEN)?
            .filter(|len| *len != 0)
            .map(|len| len as usize);
        ensure(
            can_have(key_type, len.unwrap_or(24)),
            CKR_TEMPLATE_INCONSISTENT,
        )?;
        let defaults = defaults(CKO_SECRET_KEY)
            .number(CKA_KEY_TYPE, key_type)
            // NSS asks only for CKA_WRAP, and then unwraps.
            .flags(&[CKA_EXTRACTABLE, CKA_WRAP, CKA_UNWRAP], true)
            .flags(
                &[CKA_SIGN, CKA_VERIFY, CKA_ENCRYPT, CKA_DECRYPT, CKA_DERIVE],
                false,
            )
            .flags(
                &[
                    CKA_SENSITIVE,
                    CKA_ALWAYS_SENSITIVE,
                    CKA_NEVER_EXTRACTABLE,
                    CKA_WRAP_WITH_TRUSTED,
                ],
                false,
            )
            .empty(&[CKA_UNWRAP_TEMPLATE, CKA_DERIVE_TEMPLATE]);
        Ok(Self {
            attributes: with_wishes(defaults, template)?,
            key_type,
            len,
        })
    }
}

const IN_SESSION: [Row<'_>; 2] = [
    (Rule::FlagIs(false), &[CKA_TOKEN]),
    (Rule::Bytes, &[CKA_KEY_TYPE, CKA_ALLOWED_MECHANISMS]),
];

const SECRET: [Row<'_>; 3] = [
    (Rule::NumberIs(CKO_SECRET_KEY), &[CKA_CLASS]),
    (Rule::Bytes, &[CKA_VALUE_LEN, CKA_CHECK_VALUE]),
    (Rule::Flag, &SECRET_FLAGS),
];

const SECRET_FLAGS: [CK_ATTRIBUTE_TYPE; 3] =
    [CKA_SENSITIVE, CKA_EXTRACTABLE, CKA_WRAP_WITH_TRUSTED];
const TEXTS: [CK_ATTRIBUTE_TYPE; 5] = [
    CKA_LABEL,
    CKA_ID,
    CKA_START_DATE,
    CKA_END_DATE,
    CKA_ALLOWED_MECHANISMS,
];

fn can_have(key_type: CK_KEY_TYPE, len: usize) -> bool {
    matches!(
        (key_type, len),
        (CKK_GENERIC_SECRET, 1..=MAX_SECRET_LEN) | (CKK_AES, 16 | 24 | 32) | (CKK_DES3, 24)
    )
}

fn defaults(class: CK_OBJECT_CLASS) -> Attributes {
    Attributes::default()
        .number(CKA_CLASS, class)
        .number(CKA_KEY_GEN_MECHANISM, CK_UNAVAILABLE_INFORMATION)
        .flags(
            &[
                CKA_TOKEN,
                CKA_PRIVATE,
                CKA_MODIFIABLE,
                CKA_COPYABLE,
                CKA_LOCAL,
                CKA_TRUSTED,
            ],
            false,
        )
        .flags(&[CKA_DESTROYABLE], true)
        .empty(&TEXTS)
        .empty(&[CKA_WRAP_TEMPLATE])
}

fn with_wishes(mut attributes: Attributes, template: &Template) -> Result<Attributes> {
    let flags = [&USAGES[..], &SECRET_FLAGS, &[CKA_PRIVATE, CKA_DESTROYABLE]].concat();
    for (kind, value) in &template.0 {
        if *kind == CKA_ALLOWED_MECHANISMS && value.len() % size_of::<CK_MECHANISM_TYPE>() != 0 {
            return fail(CKR_ATTRIBUTE_VALUE_INVALID);
        } else if TEXTS.contains(kind) || *kind == CKA_SUBJECT {
            attributes = attributes.bytes(*kind, value);
        } else if flags.contains(kind) {
            attributes = attributes.flags(&[*kind], template.flag(*kind)? == Some(true));
        }
    }
    Ok(attributes)
}
