use super::container;
use crate::{Certificate, Cvc, Error, Result, tlv};

/// The Secure Messaging Certificate Signer (Part 1, section 3.3.7).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SmSigner {
    /// The content signing certificate.
    pub certificate: Certificate,
    /// The CVC between that certificate and the card's, if there is one.
    pub intermediate: Option<Cvc>,
}

impl SmSigner {
    /// Parses the object.
    pub fn parse(content: &[u8]) -> Result<Self> {
        let intermediate = tlv::Reader::new(content)
            .flatten()
            .find(|element| element.tag == 0x7F21 && !element.value.is_empty());
        Ok(Self {
            certificate: container::decode(content)?
                .ok_or(Error::Malformed("secure messaging signer: no certificate"))?,
            intermediate: intermediate.map(|cvc| Cvc::parse(cvc.raw)).transpose()?,
        })
    }
}
