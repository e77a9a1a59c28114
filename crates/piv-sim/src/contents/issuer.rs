//! A certification authority just large enough for a demo card.

use sha2::{Digest, Sha256, Sha384};

use crate::tlv::tlv;
use crate::{Algorithm, PrivateKey};

/// A key with a certificate, which signs certificates, CVCs and CHUIDs.
#[derive(Clone)]
pub struct Issuer {
    key: PrivateKey,
    subject: Subject,
    issuer_name: Vec<u8>,
    certificate: Vec<u8>,
}

/// What a certificate says besides its key. Every one is valid from 2020 to 2049.
#[derive(Clone)]
pub struct Subject {
    /// The subject's name in DER.
    pub name: Vec<u8>,
    /// The content of the serial number's INTEGER.
    pub serial: Vec<u8>,
    /// Extensions in DER, besides the key identifiers.
    pub extensions: Vec<u8>,
    /// A comment fills the certificate to about this length, as a real one's policies and URLs do.
    pub length: usize,
}

impl Subject {
    /// A subject with only a common name, for a certificate of about 1.4 kB.
    pub fn new(common_name: &str, serial: u8) -> Self {
        let attribute = seq(&[
            b"\x06\x03\x55\x04\x03",
            &tlv(0x0C, &[common_name.as_bytes()]),
        ]);
        Self {
            name: seq(&[&tlv(0x31, &[&attribute])]),
            serial: vec![0x50, 0x49, 0x56, serial],
            extensions: Vec::new(),
            length: 1400,
        }
    }
}

impl Issuer {
    /// A self-signed authority. The key is RSA, P-256 or P-384.
    pub fn root(common_name: &str, key: PrivateKey) -> Self {
        let mut subject = Subject::new(common_name, 0);
        subject.length = 0;
        subject.extensions = [
            extension(b"\x55\x1D\x13", true, &seq(&[b"\x01\x01\xFF"])),
            extension(b"\x55\x1D\x0F", true, b"\x03\x02\x01\x06"),
        ]
        .concat();
        let mut root = Self {
            issuer_name: subject.name.clone(),
            certificate: Vec::new(),
            key,
            subject,
        };
        root.certificate = root.certify(&root.subject, &root.key);
        root
    }

    /// A signer of card contents under this authority.
    pub fn content_signer(&self, key: PrivateKey) -> Self {
        let mut subject = Subject::new("Demo Content Signer", 0xC5);
        let piv_content_signing = tlv(6, &[PIV_ARC, &[7]]);
        subject.extensions = [
            extension(b"\x55\x1D\x0F", true, b"\x03\x02\x07\x80"),
            extension(b"\x55\x1D\x25", false, &seq(&[&piv_content_signing])),
        ]
        .concat();
        Self {
            issuer_name: self.subject.name.clone(),
            certificate: self.certify(&subject, &key),
            key,
            subject,
        }
    }

    /// The issuer's own certificate in DER.
    pub fn certificate(&self) -> &[u8] {
        &self.certificate
    }

    /// A certificate for the public half of `key`.
    pub fn certify(&self, subject: &Subject, key: &PrivateKey) -> Vec<u8> {
        let bare = self.certify_with_comment(subject, key, &[]);
        match subject.length.checked_sub(bare.len() + 32) {
            Some(room) => {
                let text = b"Test certificate, not for real use. ".iter().cycle();
                let comment = tlv(0x16, &[&text.take(room).copied().collect::<Vec<_>>()]);
                self.certify_with_comment(subject, key, &extension(COMMENT, false, &comment))
            }
            None => bare,
        }
    }

    /// The detached CMS signature of a CHUID (Part 1, section 3.1.2.1).
    pub(super) fn sign_chuid(&self, content: &[u8]) -> Vec<u8> {
        let pkcs = |arcs: &[u8]| tlv(6, &[b"\x2A\x86\x48\x86\xF7\x0D\x01", arcs]);
        let attribute = |oid: Vec<u8>, value: &[u8]| seq(&[&oid, &tlv(0x31, &[value])]);
        let content_type = tlv(6, &[PIV_ARC, &[1]]);
        let (digest_algorithm, digest) = digest(&self.key, content);
        let mut attributes = [
            attribute(pkcs(&[9, 3]), &content_type),
            attribute(pkcs(&[9, 4]), &tlv(4, &[&digest])),
            attribute(tlv(6, &[PIV_ARC, &[5]]), &self.subject.name),
        ];
        attributes.sort();
        let attributes = attributes.concat();
        let signer = seq(&[
            &[2, 1, 1],
            &seq(&[&self.issuer_name, &tlv(2, &[&self.subject.serial])]),
            &digest_algorithm,
            &tlv(0xA0, &[&attributes]),
            &signature_algorithm(&self.key),
            &tlv(4, &[&signature(&self.key, &tlv(0x31, &[&attributes]))]),
        ]);
        let signed_data = seq(&[
            &[2, 1, 3],
            &tlv(0x31, &[&digest_algorithm]),
            &seq(&[&content_type]),
            &tlv(0xA0, &[&self.certificate]),
            &tlv(0x31, &[&signer]),
        ]);
        seq(&[&pkcs(&[7, 2]), &tlv(0xA0, &[&signed_data])])
    }

    /// The card's CVC, and the intermediate CVC if `intermediate` is given (Part 2, section 4.1.5).
    pub(super) fn issue_cvc(
        &self,
        uuid: &[u8],
        key: &PrivateKey,
        intermediate: Option<&PrivateKey>,
    ) -> (Vec<u8>, Vec<u8>) {
        let own_id = &key_id(&self.key)[..8];
        let Some(intermediate) = intermediate else {
            return (cvc(&self.key, own_id, uuid, key, 0x00), Vec::new());
        };
        let intermediate_id = &key_id(intermediate)[..8];
        (
            cvc(intermediate, intermediate_id, uuid, key, 0x00),
            cvc(&self.key, own_id, intermediate_id, intermediate, 0x12),
        )
    }

    fn certify_with_comment(&self, subject: &Subject, key: &PrivateKey, comment: &[u8]) -> Vec<u8> {
        let extensions = seq(&[
            &extension(b"\x55\x1D\x0E", false, &tlv(4, &[&key_id(key)])),
            &extension(
                b"\x55\x1D\x23",
                false,
                &seq(&[&tlv(0x80, &[&key_id(&self.key)])]),
            ),
            &subject.extensions,
            comment,
        ]);
        let signed = seq(&[
            &[0xA0, 3, 2, 1, 2],
            &tlv(2, &[&subject.serial]),
            &signature_algorithm(&self.key),
            &self.subject.name,
            &seq(&[b"\x17\x0D200101000000Z", b"\x17\x0D491231235959Z"]),
            &subject.name,
            &key.spki(),
            &tlv(0xA3, &[&extensions]),
        ]);
        seq(&[&signed, &signature_fields(&self.key, &signed)])
    }
}

/// 2.16.840.1.101.3.6
const PIV_ARC: &[u8] = b"\x60\x86\x48\x01\x65\x03\x06";
/// Netscape's comment extension.
const COMMENT: &[u8] = b"\x60\x86\x48\x01\x86\xF8\x42\x01\x0D";

fn seq(parts: &[&[u8]]) -> Vec<u8> {
    tlv(0x30, parts)
}

fn extension(oid: &[u8], critical: bool, value: &[u8]) -> Vec<u8> {
    let critical: &[u8] = if critical { b"\x01\x01\xFF" } else { b"" };
    seq(&[&tlv(6, &[oid]), critical, &tlv(4, &[value])])
}

fn key_id(key: &PrivateKey) -> Vec<u8> {
    Sha256::digest(key.public_value())[..20].to_vec()
}

fn cvc(signer: &PrivateKey, issuer: &[u8], subject: &[u8], key: &PrivateKey, role: u8) -> Vec<u8> {
    let signed = [
        tlv(0x5F29, &[&[0x80]]),
        tlv(0x42, &[issuer]),
        tlv(0x5F20, &[subject]),
        tlv(0x7F49, &[&key.algorithm().oid(), &key.public_elements()]),
        tlv(0x5F4C, &[&[role]]),
    ]
    .concat();
    let signature = tlv(0x5F37, &[&seq(&[&signature_fields(signer, &signed)])]);
    tlv(0x7F21, &[&signed, &signature])
}

/// The AlgorithmIdentifier of the hash that goes with `key`, and the hash of `message`.
fn digest(key: &PrivateKey, message: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let (arc, digest) = match key.algorithm() {
        Algorithm::P384 => (2, Sha384::digest(message).to_vec()),
        _ => (1, Sha256::digest(message).to_vec()),
    };
    let oid = tlv(6, &[b"\x60\x86\x48\x01\x65\x03\x04\x02", &[arc]]);
    (seq(&[&oid, &[5, 0]]), digest)
}

pub(crate) fn signature_algorithm(key: &PrivateKey) -> Vec<u8> {
    seq(&[match key.algorithm() {
        Algorithm::P256 => b"\x06\x08\x2A\x86\x48\xCE\x3D\x04\x03\x02",
        Algorithm::Ed25519 => b"\x06\x03\x2B\x65\x70",
        Algorithm::P384 => b"\x06\x08\x2A\x86\x48\xCE\x3D\x04\x03\x03",
        _ => b"\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x01\x0B\x05\x00",
    }])
}

fn signature(key: &PrivateKey, message: &[u8]) -> Vec<u8> {
    let (algorithm, mut input) = digest(key, message);
    if key.algorithm().is_rsa() {
        let info = seq(&[&algorithm, &tlv(4, &[&input])]);
        let padding = vec![0xFF; key.algorithm().size() - info.len() - 3];
        input = [&[0, 1], &padding[..], &[0], &info].concat();
    } else if key.algorithm() == Algorithm::Ed25519 {
        input = message.into();
    }
    key.sign(&input).unwrap_or_default()
}

pub(crate) fn signature_fields(key: &PrivateKey, message: &[u8]) -> Vec<u8> {
    let bits = tlv(3, &[&[0], &signature(key, message)]);
    [signature_algorithm(key), bits].concat()
}
