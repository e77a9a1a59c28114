//! The signature on a certificate, a CRL or an OCSP response.

use piv_core::PublicKey;
use piv_core::tlv::{self, Reader};

use super::{dotted, only};
use crate::SignatureAlgorithm;

/// It keeps the digest, so what was signed can be dropped.
pub(crate) struct Signed {
    algorithm: SignatureAlgorithm,
    input: Vec<u8>,
    signature: Vec<u8>,
}

impl Signed {
    /// From the three elements at the start of `der`'s SEQUENCE. The error says what is wrong.
    pub fn parse(der: &[u8]) -> Result<Self, String> {
        let locate = || {
            let mut parts = Reader::new(only(der, 0x30)?);
            let (signed, identifier) = (parts.required(0x30).ok()?, parts.required(0x30).ok()?);
            Some((
                signed.raw,
                identifier.value,
                parts.required(0x03).ok()?.value,
            ))
        };
        let (signed, identifier, bits) = locate().ok_or("has a malformed signature")?;
        let algorithm = SignatureAlgorithm::parse(identifier, None).ok_or_else(|| {
            format!(
                "is signed with {}, which SP 800-78 does not allow",
                name(identifier)
            )
        })?;
        let signature = bits
            .strip_prefix(&[0])
            .ok_or("has a signature that does not verify")?;
        Ok(Self {
            algorithm,
            input: algorithm.input(signed),
            signature: signature.to_vec(),
        })
    }

    pub fn is_by(&self, key: &PublicKey) -> bool {
        self.algorithm
            .verifies_input(key, &self.input, &self.signature)
    }
}

fn name(identifier: &[u8]) -> String {
    let oid = tlv::find(identifier, 0x06)
        .and_then(dotted)
        .unwrap_or_default();
    match oid.as_str() {
        "1.2.840.10040.4.3" | "2.16.840.1.101.3.4.3.1" | "2.16.840.1.101.3.4.3.2" => "DSA".into(),
        "1.2.840.113549.1.1.5" | "1.2.840.10045.4.1" => "SHA-1".into(),
        "1.2.840.113549.1.1.4" => "MD5".into(),
        _ => format!("the algorithm {oid}"),
    }
}
