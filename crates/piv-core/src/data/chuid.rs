use std::fmt;

use super::{Elements, Fascn};
use crate::{Result, text, tlv};

/// The Card Holder Unique Identifier (Part 1, section 3.1.2).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Chuid {
    /// The FASC-N and the card's UUID.
    pub identifiers: CardIdentifiers,
    /// The organizational identifier of older cards.
    pub organization: Option<String>,
    /// The DUNS number of older cards.
    pub duns: Option<String>,
    /// The last day of validity as stored, `YYYYMMDD`.
    pub expiry: Option<String>,
    /// The holder's UUID.
    pub cardholder_uuid: Option<Uuid>,
    /// The issuer's CMS signature. Tokens leave it out.
    pub signature: Option<Vec<u8>>,
    /// What the signature covers: every element as stored, except the buffer length and itself.
    pub signed_bytes: Vec<u8>,
}

/// The identifiers at the start of a CHUID. One that is missing or all zeros is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CardIdentifiers {
    /// The FASC-N.
    pub fascn: Option<Fascn>,
    /// The card's UUID, or GUID.
    pub uuid: Option<Uuid>,
}

/// A UUID of RFC 4122.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uuid(pub [u8; 16]);

impl Chuid {
    /// Parses the object.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let elements = Elements::parse(content, "CHUID")?;
        elements.required(0x30).or(elements.required(0x34))?;
        let content = elements.content;
        let signed_bytes = tlv::Reader::new(content)
            .flatten()
            .filter(|element| ![0xEE, 0x3E].contains(&element.tag))
            .flat_map(|element| element.raw.iter().copied())
            .collect();
        Ok(Self {
            identifiers: CardIdentifiers::parse(content),
            organization: elements.text(0x32),
            duns: elements.text(0x33),
            expiry: elements.text(0x35),
            cardholder_uuid: non_zero(content, 0x36).map(Uuid),
            signature: elements.optional(0x3E).map(<[u8]>::to_vec),
            signed_bytes,
        })
    }

    /// The content of an unsigned CHUID with a new random UUID, for a token with no issuer.
    pub fn generate() -> Result<Vec<u8>> {
        let mut uuid = [0; 16];
        getrandom::fill(&mut uuid)?;
        // Version 4 of RFC 4122.
        (uuid[6], uuid[8]) = (uuid[6] & 0x0F | 0x40, uuid[8] & 0x3F | 0x80);
        let elements = [
            tlv::encode(0x30, &Fascn::NON_FEDERAL.0),
            tlv::encode(0x34, &uuid),
            tlv::encode(0x35, b"20991231"),
            vec![0x3E, 0, 0xFE, 0],
        ];
        Ok(elements.concat())
    }
}

impl CardIdentifiers {
    /// The bytes at the start of a CHUID within which both identifiers lie.
    pub const SPAN: usize = 80;

    /// How many bytes of `start` hold these identifiers, if it has both.
    pub fn len_in(start: &[u8]) -> usize {
        let all = Self::parse(start);
        let suffices = |len: &usize| Self::parse(start.get(..*len).unwrap_or(start)) == all;
        (0..Self::SPAN)
            .find(suffices)
            .filter(|_| all.fascn.is_some() && all.uuid.is_some())
            .unwrap_or(Self::SPAN)
    }

    /// Takes the identifiers from a CHUID, or from its start.
    pub fn parse(start: &[u8]) -> Self {
        Self {
            fascn: non_zero(start, 0x30).map(Fascn),
            uuid: non_zero(start, 0x34).map(Uuid),
        }
    }
}

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut digits = text::hex(&self.0);
        for position in [20, 16, 12, 8] {
            digits.insert(position, '-');
        }
        f.write_str(&digits)
    }
}

fn non_zero<const N: usize>(content: &[u8], tag: u32) -> Option<[u8; N]> {
    let value: [u8; N] = tlv::find(content, tag)?.try_into().ok()?;
    (value != [0; N]).then_some(value)
}
