use sha2::{Digest, Sha256};

use super::Elements;
use crate::{Certificate, Error, KeyReference, KeySlot, Result, text, tlv};

/// The Key History Object (Part 1, section 3.3.3).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyHistory {
    /// The number of retired keys with a certificate on the card. They fill the slots from 82 up.
    pub on_card: u8,
    /// The number of retired keys without one. They fill the slots from 95 down.
    pub off_card: u8,
    /// Where the off-card certificate file is. It is the card's text: never make a path of it.
    pub url: Option<String>,
}

impl KeyHistory {
    /// Parses the object.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let elements = Elements::parse(content, "Key History Object")?;
        let ([on_card], [off_card]) = (elements.array(0xC1)?, elements.array(0xC2)?);
        // A widely copied recipe for tokens writes 20 and 1, so the sum is not checked.
        if on_card.max(off_card) > KeySlot::RETIRED_COUNT {
            return Err(Error::Malformed(
                "Key History Object: it counts over 20 keys",
            ));
        }
        Ok(Self {
            on_card,
            off_card,
            url: elements.text(0xF3),
        })
    }

    /// The object's content.
    pub fn encode(&self) -> Vec<u8> {
        let mut content = vec![0xC1, 1, self.on_card, 0xC2, 1, self.off_card];
        if let Some(url) = &self.url {
            content.extend(tlv::encode(0xF3, url.as_bytes()));
        }
        content.extend([0xFE, 0]);
        content
    }

    /// Whether `slot` is counted as a key with a certificate on the card.
    pub fn has_on_card(&self, slot: KeySlot) -> bool {
        slot.retired_number().is_some_and(|n| n <= self.on_card)
    }

    /// Whether `slot` is counted as a key whose certificate is in the off-card file.
    pub fn has_off_card(&self, slot: KeySlot) -> bool {
        let first = KeySlot::RETIRED_COUNT.saturating_sub(self.off_card);
        slot.retired_number().is_some_and(|n| n > first)
    }

    /// The certificates in the off-card file, if its SHA-256 is the one that ends the URL.
    pub fn off_card_certificates(&self, file: &[u8]) -> Result<Vec<(KeySlot, Certificate)>> {
        const MALFORMED: Error = Error::Malformed("off-card certificate file");
        let url = self.url.as_deref().ok_or(Error::InvalidInput(
            "the card's Key History names no off-card certificate file",
        ))?;
        let expected = url.rsplit('/').next().unwrap_or_default();
        if !expected.eq_ignore_ascii_case(&text::hex(&Sha256::digest(file))) {
            return Err(Error::InvalidInput(
                "the file's SHA-256 is not the one in the card's Key History",
            ));
        }
        let entries = tlv::Reader::new(tlv::Reader::new(file).required(0x30)?.value);
        entries
            .map(|entry| {
                let mut fields = tlv::Reader::new(entry?.value);
                let slot = match *fields.required(0x04)?.value {
                    [reference] => KeySlot::from_reference(KeyReference(reference)),
                    _ => None,
                };
                let slot = slot.filter(|slot| slot.retired_number().is_some());
                Ok((slot.ok_or(MALFORMED)?, Certificate::parse(fields.rest())?))
            })
            .collect()
    }
}
