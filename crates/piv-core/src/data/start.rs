//! The start of a certificate container: enough for the holder's name, and for the key.

use std::ops::Range;

use crate::tlv::Header;
use crate::{PublicKey, certificate};

/// The first bytes of a container with a signed, uncompressed certificate.
#[derive(Clone, Debug)]
pub struct Start {
    bytes: Vec<u8>,
    subject: Range<usize>,
    /// It can reach beyond the bytes.
    spki: Range<usize>,
}

/// How much of a certificate is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// The subject, and at least 16 bytes of the key itself.
    StartOfKey,
    /// The subject and the key.
    WholeKey,
}

impl Start {
    /// Locates the fields, or else tells how many bytes would help. `Err(None)` means that only
    /// the whole container can be understood.
    pub(crate) fn parse(bytes: &[u8], extent: Extent) -> Result<Self, Option<usize>> {
        let mut walk = Walk { bytes, at: 0 };
        for tag in [0x70, SEQUENCE, SEQUENCE] {
            walk.enter(tag)?;
        }
        if walk.header()?.tag == 0xA0 {
            walk.pass(0xA0)?;
        }
        walk.pass(0x02)?;
        let algorithm = walk.pass(SEQUENCE)?;
        let (_issuer, _validity) = (walk.pass(SEQUENCE)?, walk.pass(SEQUENCE)?);
        let (subject, spki) = (walk.pass(SEQUENCE)?, walk.pass(SEQUENCE)?);
        let start = Self {
            bytes: bytes.to_vec(),
            subject,
            spki,
        };
        let wanted = start.len_through(extent);
        match bytes.get(algorithm) {
            // A mark may follow that disowns its key.
            Some(crate::draft::UNSIGNED) => Err(None),
            _ if bytes.len() < wanted => Err(Some(wanted)),
            _ => Ok(start),
        }
    }

    /// The subject's name in DER.
    pub fn subject(&self) -> &[u8] {
        self.bytes.get(self.subject.clone()).unwrap_or_default()
    }

    /// The subject's first common name. It is the card's text: escape it before showing it.
    pub fn common_name(&self) -> Option<String> {
        certificate::common_name_in(self.subject())
    }

    /// The SubjectPublicKeyInfo, as far as it has arrived.
    pub fn spki(&self) -> &[u8] {
        self.bytes
            .get(self.spki.start..self.spki.end.min(self.bytes.len()))
            .unwrap_or_default()
    }

    /// The key, if all of it has arrived.
    pub fn public_key(&self) -> crate::Result<PublicKey> {
        PublicKey::from_spki(self.spki())
    }

    /// How many bytes of the container it takes to cover `extent`.
    pub fn len_through(&self, extent: Extent) -> usize {
        match extent {
            Extent::StartOfKey => self.spki.end.min(self.spki.start + KEY_START_LEN),
            Extent::WholeKey => self.spki.end,
        }
    }
}

const SEQUENCE: u32 = 0x30;
/// An RSA modulus begins at the 34th byte, and the points of all curves before that.
const KEY_START_LEN: usize = 33 + 16;
const MAX_HEADER_LEN: usize = 6;

/// Steps over elements whose ends need not have arrived.
struct Walk<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Walk<'_> {
    fn header(&self) -> Result<Header, Option<usize>> {
        let bytes = self.bytes.get(self.at..self.at + MAX_HEADER_LEN);
        let header = Header::parse(bytes.ok_or(Some(self.at + KEY_START_LEN))?).ok();
        header
            .filter(|header| header.value_len <= crate::MAX_OBJECT_LEN)
            .ok_or(None)
    }

    fn enter(&mut self, tag: u32) -> Result<Header, Option<usize>> {
        let header = self.header()?;
        self.at += header.len;
        (header.tag == tag).then_some(header).ok_or(None)
    }

    fn pass(&mut self, tag: u32) -> Result<Range<usize>, Option<usize>> {
        let start = self.at;
        self.at += self.enter(tag)?.value_len;
        Ok(start..self.at)
    }
}

#[cfg(test)]
mod tests {
    use piv_sim::{Algorithm, samples};

    use super::*;
    use crate::data::container;

    #[test]
    fn every_start_is_right_or_asks_for_more() {
        let content = &samples::with_keys(&[(0x9A, Algorithm::P384)]).objects[&0x5FC105];
        let whole = container::decode(content).unwrap().unwrap();
        for len in 0..content.len() {
            match Start::parse(&content[..len], Extent::WholeKey) {
                Ok(start) => assert_eq!(
                    (start.subject(), start.spki()),
                    (whole.subject(), whole.spki())
                ),
                Err(wanted) => assert!(
                    wanted.unwrap() > len && len < container::len_through_key(content).unwrap()
                ),
            }
        }
        let compressed = container::encode_compressed(&whole).unwrap();
        assert_eq!(
            Start::parse(&compressed, Extent::WholeKey).err(),
            Some(None)
        );
    }
}
