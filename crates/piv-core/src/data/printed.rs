use super::Elements;
use crate::{Result, tlv};

/// What is printed on the card (Part 1, section 3.3.1). It is the card's text: escape it before
/// showing it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PrintedInformation {
    /// The holder's name.
    pub name: Option<String>,
    /// The employee affiliation; two lines on cards older than SP 800-73-3.
    pub affiliation: Vec<String>,
    /// The expiry date, such as `2040DEC31`.
    pub expiry: Option<String>,
    /// The agency's card serial number.
    pub agency_serial: Option<String>,
    /// The issuer's identification.
    pub issuer: Option<String>,
    /// The organization affiliation, in up to two lines.
    pub organization: Vec<String>,
}

impl PrintedInformation {
    /// Parses the object.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let elements = Elements::parse(content, "Printed Information")?;
        let lines = |tags: [u32; 2]| {
            tags.into_iter()
                .filter_map(|tag| elements.text(tag))
                .collect()
        };
        Ok(Self {
            name: elements.text(0x01),
            affiliation: lines([0x02, 0x03]),
            expiry: elements.text(0x04),
            agency_serial: elements.text(0x05),
            issuer: elements.text(0x06),
            organization: lines([0x07, 0x08]),
        })
    }

    /// Whether `content` has only the standard's elements. People keep other things here too, such
    /// as a [management key](crate::yubico::KeptKeys).
    pub fn is_plain(content: &[u8]) -> bool {
        tlv::Reader::new(content).all(|element| {
            element.is_ok_and(|e| matches!((e.tag, e.value), (0x01..=0x08, _) | (0xFE, [])))
        })
    }
}
