use super::Elements;
use crate::{Error, Result};

/// The Security Object (Part 1, section 3.1.7).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SecurityObject {
    /// Each data group's number with the id of its container.
    pub groups: Vec<(u8, u16)>,
    /// The CMS SignedData that holds the hash of each group.
    pub signed_data: Vec<u8>,
}

impl SecurityObject {
    /// Parses the object.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let elements = Elements::parse(content, "Security Object")?;
        let (groups, []) = elements.required(0xBA)?.as_chunks() else {
            return Err(Error::Malformed("Security Object: its map is cut short"));
        };
        let group = |&[number, high, low]: &[u8; 3]| (number, u16::from_be_bytes([high, low]));
        Ok(Self {
            groups: groups.iter().map(group).collect(),
            signed_data: elements.required(0xBB)?.to_vec(),
        })
    }
}
