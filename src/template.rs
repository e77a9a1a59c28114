//! Templates for new objects (PKCS#11 3.2, section 4.1.1). Each is checked whole before anything
//! is made: an attribute is obeyed, refused, or known to be one that protects nothing.

mod card;
mod material;
mod policy;
mod session;

pub use card::{check_certificate, check_data, check_import, check_pair, data_object_in, slot_in};
pub use material::{algorithm_in, point_of, private_key_in};
pub use policy::policy_in;
pub use session::{SecretTemplate, public_key};

use cryptoki_sys::*;

use crate::error::{Result, ensure, fail};
use crate::object::Template;

/// What a template may say of some attributes. The first row that names an attribute counts.
type Row<'a> = (Rule, &'a [CK_ATTRIBUTE_TYPE]);

#[derive(Clone, Copy)]
enum Rule {
    Bytes,
    Flag,
    /// The object cannot have any other value.
    FlagIs(bool),
    NumberIs(CK_ULONG),
    Empty,
    /// It is the token's to set.
    ReadOnly,
    /// The class has it, but not with this key type or in this call.
    Misplaced,
}

const STORAGE: [Row<'_>; 3] = [
    (Rule::Bytes, &[CKA_LABEL]),
    (
        Rule::Flag,
        &[CKA_MODIFIABLE, CKA_COPYABLE, CKA_DESTROYABLE, CKA_PRIVATE],
    ),
    (Rule::ReadOnly, &[CKA_UNIQUE_ID]),
];

/// With all usage flags on any key, because clients put them on both halves.
const KEY: [Row<'_>; 6] = [
    (Rule::Bytes, &[CKA_ID, CKA_START_DATE, CKA_END_DATE]),
    (Rule::Flag, &USAGES),
    (Rule::FlagIs(false), &[CKA_TRUSTED]),
    (
        Rule::Empty,
        &[CKA_WRAP_TEMPLATE, CKA_UNWRAP_TEMPLATE, CKA_DERIVE_TEMPLATE],
    ),
    (
        Rule::ReadOnly,
        &[
            CKA_LOCAL,
            CKA_KEY_GEN_MECHANISM,
            CKA_ALWAYS_SENSITIVE,
            CKA_NEVER_EXTRACTABLE,
        ],
    ),
    (
        Rule::Misplaced,
        &[
            CKA_VALUE,
            CKA_EC_PARAMS,
            CKA_EC_POINT,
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
    ),
];

const USAGES: [CK_ATTRIBUTE_TYPE; 11] = [
    CKA_SIGN,
    CKA_VERIFY,
    CKA_SIGN_RECOVER,
    CKA_VERIFY_RECOVER,
    CKA_ENCRYPT,
    CKA_DECRYPT,
    CKA_WRAP,
    CKA_UNWRAP,
    CKA_DERIVE,
    CKA_ENCAPSULATE,
    CKA_DECAPSULATE,
];

fn check(template: &Template, tables: &[&[Row<'_>]]) -> Result<()> {
    for &(kind, _) in &template.0 {
        let mut rows = tables.iter().copied().flatten().chain(&STORAGE);
        let rule = rows
            .find(|(_, kinds)| kinds.contains(&kind))
            .map(|(rule, _)| *rule);
        let checked = rule.map_or(fail(CKR_ATTRIBUTE_TYPE_INVALID), |rule| {
            rule.check(template, kind)
        });
        checked
            .inspect_err(|_| log::warn!("the template's attribute {kind:#X} cannot be obeyed"))?;
    }
    Ok(())
}

impl Rule {
    fn check(self, template: &Template, kind: CK_ATTRIBUTE_TYPE) -> Result<()> {
        let is_possible = match self {
            Self::Bytes => template.bytes(kind)?.is_some(),
            Self::Flag => template.flag(kind)?.is_some(),
            Self::FlagIs(value) => template.flag(kind)? == Some(value),
            Self::NumberIs(value) => template.number(kind)? == Some(value),
            Self::Empty => template.required(kind)?.is_empty(),
            Self::ReadOnly => return fail(CKR_ATTRIBUTE_READ_ONLY),
            Self::Misplaced => false,
        };
        ensure(is_possible, CKR_TEMPLATE_INCONSISTENT)
    }
}
