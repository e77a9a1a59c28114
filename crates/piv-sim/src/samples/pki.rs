//! Certificates and CRLs with any names and extensions. All are valid from 2020 to 2049.

use crate::PrivateKey;
use crate::contents::issuer::{signature_algorithm, signature_fields};
use crate::tlv::tlv;

/// A name in DER, and its key.
#[derive(Clone)]
pub struct Party(pub Vec<u8>, pub PrivateKey);

impl Party {
    /// With a common name, and the P-256 key with this number.
    pub fn new(common_name: &str, key: u8) -> Self {
        Self(
            crate::Subject::new(common_name, 0).name,
            super::key(crate::Algorithm::P256, key),
        )
    }

    /// A certificate for `subject`.
    pub fn certify(&self, subject: &Self, serial: u8, extensions: &[Vec<u8>]) -> Vec<u8> {
        let extensions = tlv(0xA3, &[&tlv(0x30, &[&extensions.concat()])]);
        let fields: [&[u8]; 8] = [
            &[0xA0, 3, 2, 1, 2],
            &[2, 2, 1, serial],
            &signature_algorithm(&self.1),
            &self.0,
            &tlv(0x30, &[START, END]),
            &subject.0,
            &subject.1.spki(),
            &extensions,
        ];
        self.sign(&tlv(0x30, &fields))
    }

    /// A CRL with the serial numbers that [`certify`](Self::certify) makes of `revoked`, after
    /// `others` entries for other certificates.
    pub fn crl(&self, revoked: &[u8], others: u32, extensions: &[Vec<u8>]) -> Vec<u8> {
        let reason = tlv(0x30, &[&extension(21, &[0x0A, 1, 1])]);
        let others = (0..others).map(|number| (0x1000_0000 + number).to_be_bytes().to_vec());
        let serials = others.chain(revoked.iter().map(|serial| vec![1, *serial]));
        let entries: Vec<_> = serials
            .flat_map(|serial| tlv(0x30, &[&tlv(2, &[&serial]), START, &reason]))
            .collect();
        let entries = if entries.is_empty() {
            entries
        } else {
            tlv(0x30, &[&entries])
        };
        let extensions = tlv(
            0xA0,
            &[&tlv(
                0x30,
                &[&extension(20, &[2, 1, 1]), &extensions.concat()],
            )],
        );
        self.sign(&tlv(
            0x30,
            &[
                &[2, 1, 1],
                &signature_algorithm(&self.1),
                &self.0,
                START,
                END,
                &entries,
                &extensions,
            ],
        ))
    }

    /// `signed` with the algorithm and the signature that follow it in X.509.
    pub fn sign(&self, signed: &[u8]) -> Vec<u8> {
        tlv(0x30, &[signed, &signature_fields(&self.1, signed)])
    }
}

/// An extension under id-ce that is not critical.
pub fn extension(number: u8, value: &[u8]) -> Vec<u8> {
    tlv(0x30, &[&[6, 3, 0x55, 0x1D, number], &tlv(4, &[value])])
}

/// The basic constraints of an authority.
pub fn authority() -> Vec<u8> {
    extension(19, &[0x30, 3, 1, 1, 0xFF])
}

const START: &[u8] = b"\x17\x0D200101000000Z";
const END: &[u8] = b"\x17\x0D491231235959Z";
