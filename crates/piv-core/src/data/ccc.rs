use super::Elements;
use crate::{Result, tlv};

/// The Card Capability Container (Part 1, section 3.1.1). PIV itself needs only the data model.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ccc {
    /// The card identifier of GSC-IS.
    pub card_identifier: Option<Vec<u8>>,
    /// The version of the container.
    pub container_version: Option<u8>,
    /// The version of its grammar.
    pub grammar_version: Option<u8>,
    /// The applications that it lists.
    pub card_urls: Vec<Vec<u8>>,
    /// The registered data model, 0x10 for PIV.
    pub data_model: u8,
}

impl Ccc {
    /// Parses the object.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let elements = Elements::parse(content, "Card Capability Container")?;
        let byte = |tag| elements.array(tag).map(|[byte]| byte);
        Ok(Self {
            card_identifier: elements.optional(0xF0).map(<[u8]>::to_vec),
            container_version: byte(0xF1).ok(),
            grammar_version: byte(0xF2).ok(),
            card_urls: tlv::Reader::new(elements.content)
                .flatten()
                .filter(|element| element.tag == 0xF3 && !element.value.is_empty())
                .map(|element| element.value.to_vec())
                .collect(),
            data_model: byte(0xF5)?,
        })
    }

    /// The content of a container with a new random card identifier.
    pub fn generate() -> Result<Vec<u8>> {
        let mut serial = [0; 14];
        getrandom::fill(&mut serial)?;
        // GSC-IS's RID, no registered manufacturer, and the type for a Java Card.
        let mut content = tlv::nest(0xF0, &[&[0xA0, 0, 0, 0x01, 0x16, 0xFF, 0x02], &serial]);
        content.extend([
            0xF1, 1, 0x21, 0xF2, 1, 0x21, 0xF3, 0, 0xF4, 1, 0, 0xF5, 1, 0x10,
        ]);
        content.extend(
            [0xF6, 0xF7, 0xFA, 0xFB, 0xFC, 0xFD, 0xFE]
                .map(|tag| [tag, 0])
                .concat(),
        );
        Ok(content)
    }
}
