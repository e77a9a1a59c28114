//! Attributes for a call.

use cryptoki_sys::*;

pub type Attribute = (CK_ATTRIBUTE_TYPE, Vec<u8>);

pub fn number(kind: CK_ATTRIBUTE_TYPE, value: CK_ULONG) -> Attribute {
    (kind, value.to_ne_bytes().into())
}

pub fn flag(kind: CK_ATTRIBUTE_TYPE, value: bool) -> Attribute {
    (kind, vec![value.into()])
}

pub fn bytes(kind: CK_ATTRIBUTE_TYPE, value: impl AsRef<[u8]>) -> Attribute {
    (kind, value.as_ref().into())
}

pub fn class(class: CK_OBJECT_CLASS) -> Attribute {
    number(CKA_CLASS, class)
}

/// The CKA_ID of a key reference.
pub fn id(slot: u8) -> Attribute {
    bytes(CKA_ID, [crate::cards::id(slot)])
}

pub(crate) fn raw(template: &[Attribute]) -> Vec<CK_ATTRIBUTE> {
    let raw = |(kind, value): &Attribute| CK_ATTRIBUTE {
        type_: *kind,
        pValue: value.as_ptr().cast_mut().cast(),
        ulValueLen: value.len() as CK_ULONG,
    };
    template.iter().map(raw).collect()
}
