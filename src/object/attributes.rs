use std::collections::BTreeMap;

use cryptoki_sys::*;
use piv_core::Bytes;
use subtle::ConstantTimeEq;

use crate::error::{Result, fail};

/// The attributes of one object.
#[derive(Clone, Default)]
pub struct Attributes(BTreeMap<CK_ATTRIBUTE_TYPE, Value>);

#[derive(Clone)]
pub enum Value {
    Known(Bytes),
    /// It exists, and is never given out.
    Sensitive,
    /// It is read from the card when it is asked for.
    OnCard,
}

/// The attributes that a caller has given, copied out of its memory.
#[derive(Default)]
pub struct Template(pub Vec<(CK_ATTRIBUTE_TYPE, Bytes)>);

impl Attributes {
    pub fn get(&self, kind: CK_ATTRIBUTE_TYPE) -> Option<&Value> {
        self.0.get(&kind)
    }

    pub fn is_set(&self, kind: CK_ATTRIBUTE_TYPE) -> bool {
        matches!(self.get(kind), Some(Value::Known(value)) if **value == [CK_TRUE])
    }

    pub fn has_number(&self, kind: CK_ATTRIBUTE_TYPE, value: CK_ULONG) -> bool {
        self.compare(kind, &value.to_ne_bytes()) == Some(true)
    }

    /// Whether a key has the flag `usage`, and is not limited to other mechanisms.
    pub fn permits(&self, usage: CK_ATTRIBUTE_TYPE, mechanism: CK_MECHANISM_TYPE) -> bool {
        let is_allowed = match self.get(CKA_ALLOWED_MECHANISMS) {
            Some(Value::Known(list)) if !list.is_empty() => {
                list.as_chunks().0.contains(&mechanism.to_ne_bytes())
            }
            _ => true,
        };
        self.is_set(usage) && is_allowed
    }

    /// The bytes in all values that are at hand.
    pub fn size(&self) -> usize {
        let len = |value: &Value| match value {
            Value::Known(bytes) => bytes.len(),
            Value::Sensitive | Value::OnCard => 0,
        };
        self.0.values().map(len).sum()
    }

    pub fn matches(&self, template: &Template) -> bool {
        template
            .0
            .iter()
            .all(|(kind, wanted)| self.compare(*kind, wanted) == Some(true))
    }

    /// Whether an object of which only these attributes are known could match.
    pub fn could_match(&self, template: &Template) -> bool {
        template
            .0
            .iter()
            .all(|(kind, wanted)| self.compare(*kind, wanted) != Some(false))
    }

    pub fn with(mut self, kind: CK_ATTRIBUTE_TYPE, value: Value) -> Self {
        self.0.insert(kind, value);
        self
    }

    pub fn bytes(self, kind: CK_ATTRIBUTE_TYPE, value: impl AsRef<[u8]>) -> Self {
        self.with(kind, Value::Known(Bytes::new(value.as_ref().to_vec())))
    }

    pub fn number(self, kind: CK_ATTRIBUTE_TYPE, value: CK_ULONG) -> Self {
        self.bytes(kind, value.to_ne_bytes())
    }

    pub fn flags(self, kinds: &[CK_ATTRIBUTE_TYPE], value: bool) -> Self {
        kinds
            .iter()
            .fold(self, |all, kind| all.bytes(*kind, [CK_BBOOL::from(value)]))
    }

    pub fn empty(self, kinds: &[CK_ATTRIBUTE_TYPE]) -> Self {
        kinds.iter().fold(self, |all, kind| all.bytes(*kind, []))
    }

    fn compare(&self, kind: CK_ATTRIBUTE_TYPE, wanted: &[u8]) -> Option<bool> {
        match self.get(kind)? {
            // It can be a session secret.
            Value::Known(value) if kind == CKA_VALUE => Some(value.as_slice().ct_eq(wanted).into()),
            Value::Known(value) => Some(value.as_slice() == wanted),
            Value::Sensitive => Some(false),
            Value::OnCard => None,
        }
    }
}

impl Template {
    pub fn required(&self, kind: CK_ATTRIBUTE_TYPE) -> Result<&[u8]> {
        Ok(self.bytes(kind)?.ok_or(CKR_TEMPLATE_INCOMPLETE)?)
    }

    pub fn bytes(&self, kind: CK_ATTRIBUTE_TYPE) -> Result<Option<&[u8]>> {
        let mut values = self
            .0
            .iter()
            .filter(|(other, _)| *other == kind)
            .map(|(_, v)| v);
        match values.next() {
            Some(first) if values.any(|value| value != first) => fail(CKR_TEMPLATE_INCONSISTENT),
            first => Ok(first.map(|value| value.as_slice())),
        }
    }

    pub fn number(&self, kind: CK_ATTRIBUTE_TYPE) -> Result<Option<CK_ULONG>> {
        let parse = |value: &[u8]| value.try_into().or(fail(CKR_ATTRIBUTE_VALUE_INVALID));
        Ok(self
            .bytes(kind)?
            .map(parse)
            .transpose()?
            .map(CK_ULONG::from_ne_bytes))
    }

    pub fn flag(&self, kind: CK_ATTRIBUTE_TYPE) -> Result<Option<bool>> {
        match self.bytes(kind)? {
            None => Ok(None),
            Some([value]) => Ok(Some(*value != CK_FALSE)),
            Some(_) => fail(CKR_ATTRIBUTE_VALUE_INVALID),
        }
    }
}
