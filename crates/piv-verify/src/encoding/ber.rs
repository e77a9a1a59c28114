//! BER's open lengths and strings in pieces (X.690, sections 8.1.3.6 and 8.7.3), as NSS, Java
//! libraries and streaming tools write them.

use piv_core::{Bytes, tlv};

/// The first element of `ber` with every length stated, and each OCTET STRING in one piece. What
/// needs no change keeps its bytes, so signatures stay right.
pub fn definite(mut ber: &[u8]) -> Option<Bytes> {
    element(&mut ber, 0)
}

fn element(rest: &mut &[u8], depth: usize) -> Option<Bytes> {
    let (tag, mut parts, mut stored) = (
        *rest.first().filter(|_| depth < MAX_DEPTH)?,
        Vec::new(),
        None,
    );
    if let [0x20..=0x3E | 0xA0..=0xBE, 0x80, content @ ..] = *rest {
        *rest = content;
        while !rest.starts_with(&[0, 0]) {
            parts.push(element(rest, depth + 1)?);
        }
        *rest = rest.get(2..)?;
    } else {
        let whole = tlv::Reader::new(rest).any().ok()?;
        *rest = rest.get(whole.raw.len()..)?;
        let mut content = if tag & CONSTRUCTED == 0 {
            &[]
        } else {
            whole.value
        };
        while !content.is_empty() {
            parts.push(element(&mut content, depth + 1)?);
        }
        stored = Some(whole);
    }
    let is_string = tag == 0x04 | CONSTRUCTED;
    let parts: Vec<_> = parts
        .iter()
        .map(|part| {
            if is_string {
                tlv::strip(part, 0x04)
            } else {
                part
            }
        })
        .collect();
    let content = Bytes::new(parts.concat());
    Some(Bytes::new(match stored {
        Some(whole) if tag & CONSTRUCTED == 0 || !is_string && whole.value == *content => {
            whole.raw.to_vec()
        }
        _ => tlv::encode(if is_string { 0x04 } else { tag.into() }, &content),
    }))
}

const CONSTRUCTED: u8 = 0x20;
const MAX_DEPTH: usize = 32;
