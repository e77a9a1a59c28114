//! Tag, length, value: enough for card commands and for DER.

/// One element whose value is `parts`, joined.
pub fn tlv(tag: u32, parts: &[&[u8]]) -> Vec<u8> {
    let value = parts.concat();
    let mut out: Vec<u8> = significant(&tag.to_be_bytes()).to_vec();
    if value.len() < 0x80 {
        out.push(value.len() as u8);
    } else {
        let len = value.len().to_be_bytes();
        out.push(0x80 + significant(&len).len() as u8);
        out.extend(significant(&len));
    }
    out.extend(value);
    out
}

/// The tags and values of `bytes`, or `None` unless it is exactly a run of elements.
pub fn split(mut bytes: &[u8]) -> Option<Vec<(u32, &[u8])>> {
    let mut elements = Vec::new();
    while let Some(first) = bytes.first() {
        let tag_len = if first & 0x1F == 0x1F { 2 } else { 1 };
        let (tag, rest) = bytes.split_at_checked(tag_len)?;
        let (len, rest) = match rest {
            [len @ 0..=0x7F, rest @ ..] | [0x81, len, rest @ ..] => (usize::from(*len), rest),
            [0x82, high, low, rest @ ..] => (usize::from(*high) << 8 | usize::from(*low), rest),
            _ => return None,
        };
        let (value, rest) = rest.split_at_checked(len)?;
        elements.push((number(tag), value));
        bytes = rest;
    }
    Some(elements)
}

/// The value of `bytes` if it is exactly one element with `tag`.
pub fn unwrap(tag: u32, bytes: &[u8]) -> Option<&[u8]> {
    match split(bytes)?[..] {
        [(found, value)] if found == tag => Some(value),
        _ => None,
    }
}

pub(crate) fn get<'a>(elements: &[(u32, &'a [u8])], tag: u32) -> Option<&'a [u8]> {
    let element = elements.iter().find(|(found, _)| *found == tag);
    element.map(|(_, value)| *value)
}

pub(crate) fn number(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |n, byte| n << 8 | u32::from(*byte))
}

pub(crate) fn significant(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|byte| **byte == 0).count()..]
}
