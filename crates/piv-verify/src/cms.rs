//! SignedData as PIV uses it: one signer, with signed attributes (RFC 5652, section 5).
//!
//! A general CMS parser sorts the attributes; the signature covers them as the issuer wrote them.

use piv_core::tlv::{self, Reader};
use piv_core::{Certificate, Error};

use crate::signature::hash_named;
use crate::{Hash, Reason, SignatureAlgorithm};

pub(crate) struct SignedData<'a> {
    content_type: &'a [u8],
    /// The content, unless it is detached.
    pub content: Option<&'a [u8]>,
    certificates: Vec<Certificate>,
    signer_id: tlv::Tlv<'a>,
    digest_algorithm: &'a [u8],
    attributes: &'a [u8],
    signature_algorithm: &'a [u8],
    signature: &'a [u8],
}

impl<'a> SignedData<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self, Reason> {
        Self::locate(der).map_err(|_| "its signature is not a well-formed CMS SignedData".into())
    }

    /// The signer's certificate, if it is enclosed.
    pub fn signer(&self) -> Option<&Certificate> {
        self.certificates
            .iter()
            .find(|certificate| self.names(certificate))
    }

    /// The value of a signed attribute, without its tag and length.
    pub fn attribute(&self, oid: &[u8]) -> Option<&'a [u8]> {
        let mut attributes = Reader::new(self.attributes).flatten();
        let attribute =
            attributes.find(|attribute| tlv::find(attribute.value, 0x06) == Some(oid))?;
        Some(
            Reader::new(tlv::find(attribute.value, 0x31)?)
                .any()
                .ok()?
                .value,
        )
    }

    /// Checks that `signer` has signed `content` as one of `content_types`.
    pub fn verify(
        &self,
        signer: &Certificate,
        content_types: &[&[u8]],
        content: &[u8],
    ) -> Result<(), Reason> {
        const UNSUPPORTED: &str = "its signature algorithm is not one that SP 800-78 allows";
        let hash: Hash = hash_named(self.digest_algorithm)
            .filter(|h| *h != Hash::Sha1)
            .ok_or(UNSUPPORTED)?;
        let algorithm =
            SignatureAlgorithm::parse(self.signature_algorithm, Some(hash)).ok_or(UNSUPPORTED)?;
        let key = signer
            .public_key()
            .map_err(|error| format!("the signer's key: {error}"))?;
        let is_right_type = content_types.contains(&self.content_type)
            && self.attribute(CONTENT_TYPE) == Some(self.content_type);

        // The key counts, not the name: a signer whose certificate was renewed keeps its key.
        let reason =
            if !algorithm.verifies(&key, &tlv::encode(0x31, self.attributes), self.signature) {
                if self.names(signer) {
                    "the signature does not verify"
                } else {
                    "another signer made it"
                }
            } else if !is_right_type {
                "it was signed as another kind of object"
            } else if self.attribute(MESSAGE_DIGEST) != Some(&hash.digest(&[content])) {
                "the content was altered after signing (its digest differs)"
            } else {
                return Ok(());
            };
        Err(reason.into())
    }

    fn names(&self, certificate: &Certificate) -> bool {
        match self.signer_id.tag {
            0x30 => self.signer_id.value == [certificate.issuer(), certificate.serial()].concat(),
            _ => {
                certificate.extension(b"\x55\x1D\x0E")
                    == Some(&tlv::encode(4, self.signer_id.value))
            }
        }
    }

    fn locate(der: &'a [u8]) -> Result<Self, Error> {
        let inside = |bytes, tag| {
            Reader::new(bytes)
                .required(tag)
                .map(|e| Reader::new(e.value))
        };
        let mut content_info = inside(der, 0x30)?;
        let is_signed_data = content_info.required(0x06)?.value == SIGNED_DATA;
        let mut fields = inside(content_info.required(0xA0)?.value, 0x30)?;
        fields.required(0x02)?;
        fields.required(0x31)?;
        let mut encapsulated = Reader::new(fields.required(0x30)?.value);
        let certificates = fields
            .optional(0xA0)?
            .map(|set| set.value)
            .unwrap_or_default();
        fields.optional(0xA1)?;
        let mut signers = Reader::new(fields.required(0x31)?.value);
        let mut signer = Reader::new(signers.required(0x30)?.value);
        signer.required(0x02)?;
        if !is_signed_data || !signers.rest().is_empty() {
            return Err(Error::Malformed("SignedData"));
        }
        Ok(Self {
            content_type: encapsulated.required(0x06)?.value,
            content: encapsulated
                .optional(0xA0)?
                .and_then(|e| tlv::find(e.value, 0x04)),
            certificates: Reader::new(certificates)
                .map(|c| Certificate::parse(c?.raw))
                .collect::<Result<_, _>>()?,
            signer_id: signer.any()?,
            digest_algorithm: signer.required(0x30)?.value,
            attributes: signer.required(0xA0)?.value,
            signature_algorithm: signer.required(0x30)?.value,
            signature: signer.required(0x04)?.value,
        })
    }
}

const SIGNED_DATA: &[u8] = b"\x2A\x86\x48\x86\xF7\x0D\x01\x07\x02";
const CONTENT_TYPE: &[u8] = b"\x2A\x86\x48\x86\xF7\x0D\x01\x09\x03";
const MESSAGE_DIGEST: &[u8] = b"\x2A\x86\x48\x86\xF7\x0D\x01\x09\x04";
