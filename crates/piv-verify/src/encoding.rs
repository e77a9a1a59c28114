//! Certificates, CRLs and keys in files as people have them.

use base64ct::{Base64Unpadded, Encoding};
use piv_core::{Bytes, text, tlv};

/// One DER object from a file.
pub struct Block {
    /// What its PEM header calls it, in upper case. Empty for DER and for bare base64.
    pub label: String,
    /// The object. `None` if its base64 is damaged, or it has no end line.
    pub der: Option<Bytes>,
}

/// The objects in a file: DER, one after another; PEM in any Unicode encoding, with any line ends
/// and any text around it; or bare base64.
pub fn blocks(file: &[u8]) -> Vec<Block> {
    let unlabelled = |der: &[u8]| Block {
        label: String::new(),
        der: Some(Bytes::new(der.to_vec())),
    };
    if let Some(objects) = der_objects(file) {
        return objects.into_iter().map(unlabelled).collect();
    }
    let text = Bytes::new(text::decode_file(file).into_bytes());
    let mut blocks = Vec::new();
    let mut rest = text.as_slice();
    while let Some((_, after)) = split(rest, b"-BEGIN ") {
        let Some((label, after)) = split(after, b"-") else {
            break;
        };
        let next_begin = split(after, b"-BEGIN ").map_or(after, |(before, _)| before);
        let body = split(next_begin, b"-END ").map(|(body, _)| body);
        blocks.push(Block {
            label: String::from_utf8_lossy(label).trim().to_ascii_uppercase(),
            der: body.and_then(base64),
        });
        rest = after;
    }
    if blocks.is_empty() {
        let bare = base64(&text).unwrap_or_default();
        blocks.extend(der_objects(&bare).into_iter().flatten().map(unlabelled));
    }
    blocks
}

/// The certificates and CRLs in `der`, if that is a PKCS#7 bundle; else `der` itself.
pub fn unbundle(der: &[u8]) -> Vec<&[u8]> {
    let is_bundle = tlv::find(der, 0x30).is_some_and(|fields| fields.starts_with(&[0x06]));
    match [0x30, 0xA0, 0x30].into_iter().try_fold(der, tlv::find) {
        Some(signed_data) if is_bundle => [0xA0, 0xA1]
            .into_iter()
            .filter_map(|tag| tlv::find(signed_data, tag))
            .flat_map(|set| tlv::Reader::new(set).flatten().map(|item| item.raw))
            .collect(),
        _ => vec![der],
    }
}

/// `der` as PEM with `label`.
pub fn pem(label: &str, der: &[u8]) -> String {
    let lines = der
        .chunks(48)
        .map(|line| base64ct::Base64::encode_string(line) + "\n");
    format!(
        "-----BEGIN {label}-----\n{}-----END {label}-----\n",
        lines.collect::<String>()
    )
}

/// Text can begin with the digit 0, which is also DER's SEQUENCE, so the inside must fit as well.
fn der_objects(file: &[u8]) -> Option<Vec<&[u8]>> {
    let is_der = |object: &tlv::Tlv<'_>| {
        let starts_well = matches!(object.value.first(), Some(0x02 | 0x06 | 0x30));
        object.tag == 0x30 && starts_well && tlv::Reader::new(object.value).all(|f| f.is_ok())
    };
    let objects = tlv::Reader::new(file).flatten().take_while(is_der);
    Some(objects.map(|object| object.raw).collect::<Vec<_>>()).filter(|all| !all.is_empty())
}

/// Around the first `marker`, in any letter case.
fn split<'a>(text: &'a [u8], marker: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let start = text
        .windows(marker.len())
        .position(|w| w.eq_ignore_ascii_case(marker))?;
    Some((text.get(..start)?, text.get(start + marker.len()..)?))
}

/// Passes over white space, a mail's quote marks, the dashes of the PEM lines, and the `\n` of
/// a PEM file that was pasted from JSON.
fn base64(text: &[u8]) -> Option<Bytes> {
    let mut digits = Bytes::new(Vec::with_capacity(text.len()));
    let mut rest = text;
    loop {
        rest = match rest {
            [b'\\', b'n' | b'r', rest @ ..] => rest,
            [c, rest @ ..] if c.is_ascii_whitespace() || b"->=".contains(c) => rest,
            [c, rest @ ..] => {
                digits.push(*c);
                rest
            }
            [] => break,
        };
    }
    let len = Base64Unpadded::decode_in_place(&mut digits).ok()?.len();
    digits.truncate(len);
    Some(digits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_object() {
        let der = tlv::encode(0x30, &tlv::encode(0x02, &[0xFB; 100]));
        let clean = pem("CERTIFICATE", &der);
        let bare: String = clean
            .lines()
            .filter(|line| !line.starts_with('-'))
            .collect();
        let utf16 = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
        let files: [Vec<u8>; 10] = [
            der.clone(),
            [&der[..], b"\r\n"].concat(),
            clean.clone().into(),
            format!("0 s:CN = x\nBag Attributes\n{clean}\nregards").into(),
            clean.replace('\n', " ").into(),
            clean.replace('\n', "\\n").into(),
            clean.replace('\n', "\n> ").into(),
            clean
                .replace("BEGIN CERTIFICATE", "begin certificate")
                .into(),
            utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            bare.into(),
        ];
        for (index, file) in files.iter().enumerate() {
            let found: Vec<_> = blocks(file).into_iter().map(|block| block.der).collect();
            assert_eq!(found, [Some(Bytes::new(der.clone()))], "file {index}");
        }
    }

    #[test]
    fn a_damaged_block_is_reported_and_spares_the_next() {
        let file = format!("-----BEGIN A-----\nAAAA\n{}", pem("B", &[1, 2, 3]));
        let found: Vec<_> = blocks(file.as_bytes())
            .into_iter()
            .map(|b| (b.label, b.der))
            .collect();
        assert_eq!(
            found,
            [("A".into(), None), ("B".into(), Some(vec![1, 2, 3].into()))]
        );
    }
}
