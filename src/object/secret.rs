//! Derived secrets, the only session objects.

use std::collections::{BTreeMap, BTreeSet};

use cryptoki_sys::*;
use piv_core::Bytes;

use super::{Attributes, Handles, Template, Value};
use crate::error::{Result, ensure, fail};

/// The secrets of all sessions with one token. Each is wiped when it is removed.
#[derive(Default)]
pub struct Secrets {
    by_handle: BTreeMap<CK_OBJECT_HANDLE, (CK_SESSION_HANDLE, Attributes)>,
    by_session: BTreeMap<CK_SESSION_HANDLE, BTreeSet<CK_OBJECT_HANDLE>>,
    made: CK_ULONG,
}

/// A template for C_DeriveKey, checked before the card is asked.
pub struct SecretTemplate {
    attributes: Attributes,
    key_type: CK_KEY_TYPE,
    len: usize,
}

impl Secrets {
    pub fn get(&self, handle: CK_OBJECT_HANDLE) -> Option<&Attributes> {
        self.by_handle.get(&handle).map(|(_, secret)| secret)
    }

    pub fn all(&self) -> impl Iterator<Item = (CK_OBJECT_HANDLE, &Attributes)> {
        self.by_handle
            .iter()
            .map(|(handle, (_, secret))| (*handle, secret))
    }

    pub fn add(&mut self, session: CK_SESSION_HANDLE, secret: Attributes) -> CK_OBJECT_HANDLE {
        let handle = loop {
            self.made = (self.made + 1) % Handles::FIRST_SECRET;
            if self.get(Handles::FIRST_SECRET + self.made).is_none() {
                break Handles::FIRST_SECRET + self.made;
            }
        };
        let secret = secret.bytes(CKA_UNIQUE_ID, format!("secret-{}", self.made));
        self.by_handle.insert(handle, (session, secret));
        self.by_session.entry(session).or_default().insert(handle);
        handle
    }

    pub fn remove(&mut self, handle: CK_OBJECT_HANDLE) {
        if let Some((session, _)) = self.by_handle.remove(&handle) {
            self.by_session.entry(session).or_default().remove(&handle);
        }
    }

    pub fn remove_all_of(&mut self, session: CK_SESSION_HANDLE) {
        for handle in self.by_session.remove(&session).unwrap_or_default() {
            self.by_handle.remove(&handle);
        }
    }

    pub fn remove_private(&mut self) {
        let private = self.all().filter(|(_, secret)| secret.is_set(CKA_PRIVATE));
        for handle in private.map(|(handle, _)| handle).collect::<Vec<_>>() {
            self.remove(handle);
        }
    }

    pub fn clear(&mut self) {
        self.by_handle.clear();
        self.by_session.clear();
    }
}

impl SecretTemplate {
    /// `available` is the length of the shared secret.
    pub fn parse(template: &Template, available: usize) -> Result<Self> {
        let key_type = template.number(CKA_KEY_TYPE)?.unwrap_or(CKK_GENERIC_SECRET);
        // Some clients write 0 for "all of it".
        let len = template.number(CKA_VALUE_LEN)?.filter(|len| *len != 0);
        let len = match (key_type, len.map(|len| len as usize)) {
            (CKK_GENERIC_SECRET, len) => len.unwrap_or(available),
            (CKK_AES, Some(len @ (16 | 24 | 32))) => len,
            (CKK_AES, None) => 32,
            (CKK_DES3, None | Some(24)) => 24,
            _ => return fail(CKR_TEMPLATE_INCONSISTENT),
        };
        let class = template.number(CKA_CLASS)?.unwrap_or(CKO_SECRET_KEY);
        let on_token = template.flag(CKA_TOKEN)? == Some(true);
        ensure(
            class == CKO_SECRET_KEY && !on_token && len <= available,
            CKR_TEMPLATE_INCONSISTENT,
        )?;

        let mut attributes = Attributes::default()
            .number(CKA_CLASS, CKO_SECRET_KEY)
            .number(CKA_KEY_TYPE, key_type)
            .number(CKA_VALUE_LEN, len as CK_ULONG)
            .number(CKA_KEY_GEN_MECHANISM, CK_UNAVAILABLE_INFORMATION)
            .flags(&FIXED_FALSE, false)
            .flags(&DEFAULT_FALSE, false)
            .flags(&DEFAULT_TRUE, true)
            .empty(&DEFAULT_EMPTY)
            .empty(&[CKA_WRAP_TEMPLATE, CKA_UNWRAP_TEMPLATE, CKA_DERIVE_TEMPLATE]);
        for (kind, value) in &template.0 {
            attributes = match *kind {
                CKA_CLASS | CKA_KEY_TYPE | CKA_VALUE_LEN | CKA_TOKEN => attributes,
                // Wishes that cost the caller nothing when they are not met.
                CKA_MODIFIABLE | CKA_COPYABLE | CKA_CHECK_VALUE => attributes,
                kind if DEFAULT_EMPTY.contains(&kind) => attributes.bytes(kind, value),
                kind if DEFAULT_FALSE.contains(&kind) || DEFAULT_TRUE.contains(&kind) => {
                    attributes.flags(&[kind], template.flag(kind)? == Some(true))
                }
                kind if kind == CKA_VALUE || attributes.get(kind).is_some() => {
                    return fail(CKR_ATTRIBUTE_READ_ONLY);
                }
                _ => return fail(CKR_ATTRIBUTE_TYPE_INVALID),
            };
        }
        Ok(Self {
            attributes,
            key_type,
            len,
        })
    }

    pub fn is_private(&self) -> bool {
        self.attributes.is_set(CKA_PRIVATE)
    }

    /// A shorter key is the end of the shared secret (as CKM_ECDH1_DERIVE is specified).
    pub fn with_value(self, shared: &[u8]) -> Attributes {
        // Nothing here computes with a secret, so one that may not be read is not kept at all.
        if self.attributes.is_set(CKA_SENSITIVE) || !self.attributes.is_set(CKA_EXTRACTABLE) {
            return self.attributes.with(CKA_VALUE, Value::Sensitive);
        }
        let end = shared.get(shared.len().saturating_sub(self.len)..);
        let mut value = Bytes::new(end.unwrap_or_default().to_vec());
        if self.key_type == CKK_DES3 {
            value
                .iter_mut()
                .for_each(|byte| *byte ^= !byte.count_ones() as u8 & 1);
        }
        self.attributes.with(CKA_VALUE, Value::Known(value))
    }
}

const FIXED_FALSE: [CK_ATTRIBUTE_TYPE; 7] = [
    CKA_TOKEN,
    CKA_MODIFIABLE,
    CKA_COPYABLE,
    CKA_LOCAL,
    CKA_TRUSTED,
    CKA_ALWAYS_SENSITIVE,
    CKA_NEVER_EXTRACTABLE,
];
const DEFAULT_FALSE: [CK_ATTRIBUTE_TYPE; 10] = [
    CKA_PRIVATE,
    CKA_SENSITIVE,
    CKA_ENCRYPT,
    CKA_DECRYPT,
    CKA_SIGN,
    CKA_VERIFY,
    CKA_WRAP,
    CKA_UNWRAP,
    CKA_DERIVE,
    CKA_WRAP_WITH_TRUSTED,
];
const DEFAULT_TRUE: [CK_ATTRIBUTE_TYPE; 2] = [CKA_EXTRACTABLE, CKA_DESTROYABLE];
const DEFAULT_EMPTY: [CK_ATTRIBUTE_TYPE; 5] = [
    CKA_LABEL,
    CKA_ID,
    CKA_START_DATE,
    CKA_END_DATE,
    CKA_ALLOWED_MECHANISMS,
];
