//! BER-TLV as PIV uses it.
//!
//! The constructed bit of PIV's inner tags means nothing, so this parser never descends by
//! itself: nesting is as deep as the calling code, whatever the input.

use crate::{Error, Result};

/// One element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tlv<'a> {
    /// The tag's bytes as a big-endian number.
    pub tag: u32,
    /// The value.
    pub value: &'a [u8],
    /// Tag, length and value, as stored.
    pub raw: &'a [u8],
}

/// The tag and length at the start of an element whose value need not have arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The tag's bytes as a big-endian number.
    pub tag: u32,
    /// The bytes that tag and length take.
    pub len: usize,
    /// The bytes that the value takes.
    pub value_len: usize,
}

/// The elements of a byte string, in order. It ends after the first error.
#[derive(Clone, Debug)]
pub struct Reader<'a>(&'a [u8]);

impl Header {
    /// Parses a tag of up to three bytes and a definite length of up to four.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut rest = bytes.iter().copied();
        let mut next = || rest.next().ok_or(TRUNCATED);

        let mut tag = u32::from(next()?);
        let mut more = tag & 0x1F == 0x1F;
        while more {
            if tag > 0xFFFF {
                return Err(Error::Malformed("TLV: a tag is longer than three bytes"));
            }
            let byte = next()?;
            tag = tag << 8 | u32::from(byte);
            more = byte & 0x80 != 0;
        }

        let value_len = match next()? {
            short @ 0..=0x7F => usize::from(short),
            long @ 0x81..=0x84 => {
                (0x80..long).try_fold(0, |len, _| next().map(|b| len << 8 | usize::from(b)))?
            }
            _ => return Err(Error::Malformed("TLV: unsupported form of length")),
        };
        Ok(Self {
            tag,
            len: bytes.len() - rest.len(),
            value_len,
        })
    }

    /// The bytes that the whole element takes.
    pub fn total_len(self) -> usize {
        self.len.saturating_add(self.value_len)
    }
}

impl<'a> Reader<'a> {
    /// Reads from the start of `bytes`.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// The next element, which must be there.
    pub fn any(&mut self) -> Result<Tlv<'a>> {
        let bytes = std::mem::take(&mut self.0);
        let header = Header::parse(bytes)?;
        let (raw, rest) = bytes
            .split_at_checked(header.total_len())
            .ok_or(TRUNCATED)?;
        let value = raw.get(header.len..).ok_or(TRUNCATED)?;
        self.0 = rest;
        Ok(Tlv {
            tag: header.tag,
            value,
            raw,
        })
    }

    /// The next element, which must have `tag`.
    pub fn required(&mut self, tag: u32) -> Result<Tlv<'a>> {
        self.optional(tag)?
            .ok_or(Error::Malformed("TLV: an expected element is missing"))
    }

    /// The next element if it has `tag`.
    pub fn optional(&mut self, tag: u32) -> Result<Option<Tlv<'a>>> {
        if self.0.is_empty() || Header::parse(self.0)?.tag != tag {
            return Ok(None);
        }
        self.any().map(Some)
    }

    /// The bytes not yet read.
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Result<Tlv<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.0.is_empty()).then(|| self.any())
    }
}

/// The value of the first element with `tag`, among those that precede any damage.
pub fn find(bytes: &[u8], tag: u32) -> Option<&[u8]> {
    Reader::new(bytes)
        .flatten()
        .find(|element| element.tag == tag)
        .map(|element| element.value)
}

/// The value if `bytes` are exactly one element with `tag`, and otherwise `bytes`.
pub fn strip(bytes: &[u8], tag: u32) -> &[u8] {
    match Reader::new(bytes).required(tag) {
        Ok(whole) if whole.raw == bytes => whole.value,
        _ => bytes,
    }
}

/// One element, with the shortest length. It allocates once, so it leaves no copy of a secret.
pub fn encode(tag: u32, value: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(value.len() + 13);
    out.extend(tag_bytes(tag));
    match u8::try_from(value.len()) {
        Ok(short @ 0..=0x7F) => out.push(short),
        _ => {
            let len = value.len().to_be_bytes();
            let len = trim_zeros(&len);
            out.push(0x80 | len.len() as u8);
            out.extend(len);
        }
    }
    out.extend_from_slice(value);
    out
}

/// One element whose value is `parts`, joined.
pub fn nest(tag: u32, parts: &[&[u8]]) -> Vec<u8> {
    encode(tag, &crate::Bytes::new(parts.concat()))
}

/// A big-endian number without its leading zeros.
pub fn trim_zeros(mut number: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = number {
        number = rest;
    }
    number
}

/// A DER INTEGER with the unsigned big-endian value `number`.
pub fn unsigned_integer(number: &[u8]) -> Vec<u8> {
    match trim_zeros(number) {
        positive @ [0..=0x7F, ..] => encode(0x02, positive),
        other => nest(0x02, &[&[0], other]),
    }
}

pub(crate) fn tag_bytes(tag: u32) -> Vec<u8> {
    trim_zeros(&tag.to_be_bytes()).to_vec()
}

const TRUNCATED: Error = Error::Malformed("TLV: an element is cut short");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_take_the_shortest_form() {
        for (len, header) in [
            (0, &[0x53, 0x00][..]),
            (127, &[0x53, 0x7F]),
            (128, &[0x53, 0x81, 0x80]),
            (256, &[0x53, 0x82, 0x01, 0x00]),
        ] {
            let value = vec![7; len];
            let encoded = encode(0x53, &value);
            assert_eq!(encoded, [header, &value].concat());
            assert_eq!(find(&encoded, 0x53), Some(&value[..]));
        }
    }

    #[test]
    fn long_tags_and_padded_lengths_parse() {
        let element = Reader::new(&[0x5F, 0xC1, 0x02, 0x82, 0, 1, 9]).any();
        assert_eq!(element.map(|e| (e.tag, e.value)), Ok((0x5FC102, &[9][..])));
    }

    #[test]
    fn damage_is_an_error_that_ends_the_reader() {
        let damaged: [&[u8]; 5] = [
            &[0x53],
            &[0x53, 0x02, 1],
            &[0x53, 0x80, 0, 0],
            &[0x53, 0x84, 0xFF, 0xFF, 0xFF, 0xFF],
            &[0x5F, 0x81, 0x81, 0x01, 0],
        ];
        for bytes in damaged {
            let items: Vec<_> = Reader::new(bytes).collect();
            assert!(matches!(items[..], [Err(Error::Malformed(_))]));
        }
    }
}
