//! Certificates, CRLs and keys in files as people have them.

mod ber;

pub use ber::definite;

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
    let mut blocks = Vec::new();
    visit(&mut Bytes::new(file.to_vec()), |label, der| {
        blocks.push(Block {
            label: label.into(),
            der: der.map(|der| Bytes::new(der.to_vec())),
        });
    });
    blocks
}

/// The same one by one, in the file's own memory, because a CRL can be very large.
pub(crate) fn visit(file: &mut [u8], mut found: impl FnMut(&str, Option<&[u8]>)) {
    let mut found = |label: &str, der: Option<&[u8]>| match der {
        Some(ber @ [0x30, 0x80, ..]) if ber.len() <= MAX_BER_LEN => {
            found(label, definite(ber).as_deref().map(Vec::as_slice))
        }
        der => found(label, der),
    };
    if let Some(objects) = der_objects(file) {
        return objects.into_iter().for_each(|der| found("", Some(der)));
    }
    let is_plain = file.is_ascii() && !file.contains(&0) && file.last() != Some(&0x1A);
    let mut converted = (!is_plain).then(|| Bytes::new(text::decode_file(file).into_bytes()));
    let text = converted.as_mut().map_or(file, |text| text);

    let Some(mut start) = find(text, BEGIN, 0) else {
        let objects = base64(text).and_then(der_objects);
        return objects
            .into_iter()
            .flatten()
            .for_each(|der| found("", Some(der)));
    };
    while let Some(body) = find(text, b"-", start + BEGIN.len()) {
        let label = text.get(start + BEGIN.len()..body).unwrap_or_default();
        let label = String::from_utf8_lossy(label).trim().to_ascii_uppercase();
        start = find(text, BEGIN, body).unwrap_or(text.len());
        let block = text.get_mut(body..start).unwrap_or_default();
        found(
            &label,
            find(block, b"-END ", 0).and_then(|end| base64(block.get_mut(..end)?)),
        );
    }
}

const BEGIN: &[u8] = b"-BEGIN ";
const MAX_BER_LEN: usize = 4 << 20;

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
    if file.starts_with(&[0x30, 0x80]) {
        return Some(vec![file]);
    }
    let is_der = |object: &tlv::Tlv<'_>| {
        let starts_well = matches!(object.value.first(), Some(0x02 | 0x06 | 0x30));
        object.tag == 0x30 && starts_well && tlv::Reader::new(object.value).all(|f| f.is_ok())
    };
    let objects = tlv::Reader::new(file).flatten().take_while(is_der);
    Some(objects.map(|object| object.raw).collect::<Vec<_>>()).filter(|all| !all.is_empty())
}

/// Where `marker`, which starts with a dash, next stands in any letter case.
fn find(text: &[u8], marker: &[u8], from: usize) -> Option<usize> {
    let is_marker = |part: &[u8]| part.starts_with(b"-") && part.eq_ignore_ascii_case(marker);
    Some(
        from + text
            .get(from..)?
            .windows(marker.len())
            .position(is_marker)?,
    )
}

/// Passes over white space, a mail's quote marks, the dashes of the PEM lines, and the `\n` of
/// a PEM file that was pasted from JSON.
fn base64(text: &mut [u8]) -> Option<&[u8]> {
    let (mut read, mut len) = (0, 0);
    while let Some(&c) = text.get(read) {
        read += 1;
        if c == b'\\' && matches!(text.get(read), Some(b'n' | b'r')) {
            read += 1;
        } else if !c.is_ascii_whitespace() && !matches!(c, b'-' | b'>' | b'=') {
            *text.get_mut(len)? = c;
            len += 1;
        }
    }
    Base64Unpadded::decode_in_place(text.get_mut(..len)?).ok()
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
