//! The contents of the data objects as typed values (Part 1, Appendix A).
//!
//! Each parser takes what [`get_data`](crate::Transaction::get_data) returns. None checks a
//! signature; that is piv-verify's job. Elements that a parser does not know are passed over, so
//! cards of older and newer revisions parse.

pub mod container;

mod biometric;
mod bit_group;
mod ccc;
mod chuid;
mod discovery;
mod fascn;
mod key_history;
mod mark;
mod printed;
mod properties;
mod security_object;
mod sm_signer;
mod start;

pub use biometric::{Biometric, BiometricTime, FacialImage, ImageFormat};
pub use bit_group::{BitGroup, FingerTemplate};
pub use ccc::Ccc;
pub use chuid::{CardIdentifiers, Chuid, Uuid};
pub use discovery::Discovery;
pub use fascn::{Fascn, FascnFields};
pub use key_history::KeyHistory;
pub use mark::Mark;
pub use printed::PrintedInformation;
pub use properties::ApplicationProperties;
pub use security_object::SecurityObject;
pub use sm_signer::SmSigner;
pub use start::{Extent, Start};

use crate::{Certificate, DataObject, Error, PairingCode, Result, tlv};

/// The content of any data object.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each is named after its type")]
#[non_exhaustive]
pub enum Content {
    Biometric(Biometric),
    BitGroup(BitGroup),
    Ccc(Ccc),
    Certificate(Certificate),
    Chuid(Chuid),
    Discovery(Discovery),
    KeyHistory(KeyHistory),
    PairingCode(PairingCode),
    PrintedInformation(PrintedInformation),
    SecurityObject(SecurityObject),
    SmSigner(Box<SmSigner>),
}

impl Content {
    /// Parses `content` as what `object` holds.
    pub fn parse(object: DataObject, content: &[u8]) -> Result<Self> {
        match object {
            DataObject::FINGERPRINTS | DataObject::FACIAL_IMAGE | DataObject::IRIS_IMAGES => {
                Biometric::parse(content).map(Self::Biometric)
            }
            DataObject::BIT_GROUP => BitGroup::parse(content).map(Self::BitGroup),
            DataObject::CCC => Ccc::parse(content).map(Self::Ccc),
            DataObject::CHUID => Chuid::parse(content).map(Self::Chuid),
            DataObject::DISCOVERY => Discovery::parse(content).map(Self::Discovery),
            DataObject::KEY_HISTORY => KeyHistory::parse(content).map(Self::KeyHistory),
            DataObject::PAIRING_CODE => {
                let code = Elements::parse(content, "pairing code")?.required(0x99)?;
                PairingCode::new(code).map(Self::PairingCode)
            }
            DataObject::PRINTED_INFORMATION => {
                PrintedInformation::parse(content).map(Self::PrintedInformation)
            }
            DataObject::SECURITY_OBJECT => SecurityObject::parse(content).map(Self::SecurityObject),
            DataObject::SM_SIGNER => SmSigner::parse(content).map(Box::new).map(Self::SmSigner),
            _ => container::decode(content)?
                .map(Self::Certificate)
                .ok_or(Error::NotFound(object)),
        }
    }
}

/// The elements of an object that is whole and well formed.
struct Elements<'a> {
    content: &'a [u8],
    /// The message for a missing or misshapen element.
    what: &'static str,
}

impl<'a> Elements<'a> {
    fn parse(content: &'a [u8], what: &'static str) -> Result<Self> {
        let mut reader = tlv::Reader::new(content);
        for element in &mut reader {
            if element.map_err(|_| Error::Malformed(what))?.tag == 0xFE {
                break;
            }
        }
        // Some cards fill the container after the closing element. No signature covers that.
        let content = content.strip_suffix(reader.rest()).unwrap_or(content);
        Ok(Self { content, what })
    }

    /// An empty element counts as absent.
    fn optional(&self, tag: u32) -> Option<&'a [u8]> {
        tlv::find(self.content, tag).filter(|value| !value.is_empty())
    }

    fn required(&self, tag: u32) -> Result<&'a [u8]> {
        self.optional(tag).ok_or(Error::Malformed(self.what))
    }

    fn array<const N: usize>(&self, tag: u32) -> Result<[u8; N]> {
        let value = self.required(tag)?;
        value.try_into().map_err(|_| Error::Malformed(self.what))
    }

    fn text(&self, tag: u32) -> Option<String> {
        let text = crate::text::utf8_or_latin1(self.optional(tag)?);
        Some(text.trim_end_matches(['\0', ' ']).to_owned())
    }
}
