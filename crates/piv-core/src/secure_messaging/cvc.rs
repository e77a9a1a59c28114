use sha2::{Digest, Sha256, Sha384};

use crate::data::SmSigner;
use crate::tlv::Reader;
use crate::{Error, Family, PublicKey, Result};

/// A card verifiable certificate (Part 2, section 4.1.5).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cvc {
    raw: Vec<u8>,
    signed: Vec<u8>,
    issuer: Vec<u8>,
    subject: Vec<u8>,
    public_key: PublicKey,
    role: u8,
    signature_algorithm: Vec<u8>,
    signature: Vec<u8>,
}

impl Cvc {
    /// Parses one element 7F21, with nothing after it.
    pub fn parse(raw: &[u8]) -> Result<Self> {
        const MALFORMED: Error = Error::Malformed("CVC");
        let body = only(raw, 0x7F21)?;
        let mut fields = Reader::new(body);
        let profile = fields.required(0x5F29)?.value;
        let issuer = fields.required(0x42)?.value;
        let subject = fields.required(0x5F20)?.value;
        let mut key = Reader::new(fields.required(0x7F49)?.value);
        let curve = PublicKey::curve_from_oid(key.required(0x06)?.raw).ok_or(MALFORMED)?;
        let role = fields.required(0x5F4C)?.value;
        let signed = body.strip_suffix(fields.rest()).ok_or(MALFORMED)?;

        let mut signature = Reader::new(only(only(fields.rest(), 0x5F37)?, 0x30)?);
        let signature_algorithm = signature.required(0x30)?.value;
        let ([0x80], &[role], [0, signature @ ..]) = (profile, role, only(signature.rest(), 0x03)?)
        else {
            return Err(MALFORMED);
        };
        Ok(Self {
            raw: raw.to_vec(),
            signed: signed.to_vec(),
            issuer: issuer.to_vec(),
            subject: subject.to_vec(),
            public_key: PublicKey::from_point(curve, key.required(0x86)?.value)?,
            role,
            signature_algorithm: signature_algorithm.to_vec(),
            signature: signature.to_vec(),
        })
    }

    /// The subject: the card's UUID, or the identifier of an intermediate's key.
    pub fn subject(&self) -> &[u8] {
        &self.subject
    }

    /// The certified key.
    pub fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    /// Checks that this is a card's CVC, issued by `signer` directly or through its intermediate.
    /// Whether the signer's certificate deserves trust is the caller's question.
    pub fn check_against(&self, signer: &SmSigner) -> Result<()> {
        let signer_key = signer.certificate.public_key()?;
        let signer_id = signer
            .certificate
            .extension(SUBJECT_KEY_IDENTIFIER)
            .and_then(|extension| only(extension, 0x04).ok()?.get(..8))
            .ok_or(Error::secure_messaging("the signer has no key identifier"))?;
        let Some(intermediate) = &signer.intermediate else {
            return self.check(CARD_ROLE, signer_id, &signer_key);
        };
        intermediate.check(INTERMEDIATE_ROLE, signer_id, &signer_key)?;
        self.check(CARD_ROLE, &intermediate.subject, &intermediate.public_key)
    }

    pub(super) fn raw(&self) -> &[u8] {
        &self.raw
    }

    fn check(&self, role: u8, issuer: &[u8], issuer_key: &PublicKey) -> Result<()> {
        let cause = if self.role != role {
            "a CVC has the wrong role"
        } else if self.issuer != issuer {
            "a CVC names another issuer"
        } else if !self.is_signed_by(issuer_key) {
            "a CVC's signature is wrong"
        } else {
            return Ok(());
        };
        Err(Error::secure_messaging(cause))
    }

    fn is_signed_by(&self, key: &PublicKey) -> bool {
        let ecdsa = |digest: &[u8]| {
            let signature = key.ecdsa_from_der(&self.signature);
            key.algorithm().family() == Family::Ecc
                && signature.is_some_and(|signature| key.verifies(digest, &signature))
        };
        match self.signature_algorithm.as_slice() {
            ECDSA_SHA256 => ecdsa(&Sha256::digest(&self.signed)),
            ECDSA_SHA384 => ecdsa(&Sha384::digest(&self.signed)),
            RSA_SHA256 => key.rsa_key().is_some_and(|key| {
                key.pkcs1v15_verify::<Sha256>(&self.signed, &self.signature)
                    .is_ok()
            }),
            _ => false,
        }
    }
}

const CARD_ROLE: u8 = 0x00;
const INTERMEDIATE_ROLE: u8 = 0x12;
const SUBJECT_KEY_IDENTIFIER: &[u8] = &[0x55, 0x1D, 0x0E];
// The contents of the three AlgorithmIdentifiers that the standard allows.
const ECDSA_SHA256: &[u8] = b"\x06\x08\x2A\x86\x48\xCE\x3D\x04\x03\x02";
const ECDSA_SHA384: &[u8] = b"\x06\x08\x2A\x86\x48\xCE\x3D\x04\x03\x03";
const RSA_SHA256: &[u8] = b"\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x01\x0B\x05\x00";

fn only(bytes: &[u8], tag: u32) -> Result<&[u8]> {
    let mut reader = Reader::new(bytes);
    match (reader.required(tag)?.value, reader.rest()) {
        (value, []) => Ok(value),
        _ => Err(Error::Malformed("CVC: it has stray bytes")),
    }
}
