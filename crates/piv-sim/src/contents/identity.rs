//! Issuing a card.

use rand::RngExt;
use rand::rngs::StdRng;

use super::{Contents, Issuer, SecureMessaging, Subject};
use crate::tlv::{self, tlv};
use crate::{Algorithm, PrivateKey};

impl Contents {
    /// The common name in the certificates of an issued card.
    pub const HOLDER: &str = "PIV Demo Card";

    /// A card with these keys, a certificate for each, a signed CHUID, a Card Capability Container,
    /// Printed Information, a Discovery Object and, with retired keys, a Key History Object.
    pub fn issue(
        authority: &Issuer,
        keys: impl IntoIterator<Item = (u8, PrivateKey)>,
        rng: &mut StdRng,
    ) -> Self {
        let mut contents = Self::blank();
        for (reference, key) in keys {
            let certificate = authority.certify(&Subject::new(Self::HOLDER, reference), &key);
            contents.set_certificate(reference, &certificate);
            contents.set_key(reference, key);
        }
        if let Some((last_retired, _)) = contents.keys.range(0x82..=0x95).next_back() {
            contents.set_key_history(last_retired - 0x81);
        }
        contents.set_discovery([0x40, 0x00]);

        let mut uuid: [u8; 16] = rng.random();
        (uuid[6], uuid[8]) = (uuid[6] & 0x0F | 0x40, uuid[8] & 0x3F | 0x80);
        let fields = [
            tlv(0x30, &[NON_FEDERAL_FASCN]),
            tlv(0x34, &[&uuid]),
            tlv(0x35, &[b"20491231"]),
        ]
        .concat();
        let signer = authority.content_signer(PrivateKey::generate(Algorithm::P256, rng));
        let signature = signer.sign_chuid(&[&fields, END].concat());
        let chuid = [&fields, &tlv(0x3E, &[&signature]), END].concat();
        let printed = [
            &tlv(0x01, &[Self::HOLDER.as_bytes()]),
            &tlv(0x04, &[b"2049DEC31"]),
            END,
        ];
        contents.objects.extend([
            (0x5FC102, chuid),
            (0x5FC107, CCC.to_vec()),
            (0x5FC109, printed.concat()),
        ]);
        contents
    }

    /// Adds secure messaging on `curve` (P-256 or P-384), and the virtual contact interface with a
    /// pairing code. With an RSA `intermediate_signer` the CVC comes through an intermediate.
    pub fn add_secure_messaging(
        &mut self,
        authority: &Issuer,
        curve: Algorithm,
        intermediate_signer: Option<PrivateKey>,
        rng: &mut StdRng,
    ) {
        let [key, other] = [(); 2].map(|()| PrivateKey::generate(curve, rng));
        let (signer, intermediate) = match intermediate_signer {
            Some(rsa) => (authority.content_signer(rsa), Some(&other)),
            None => (authority.content_signer(other), None),
        };
        let uuid = || tlv::get(&tlv::split(self.objects.get(&0x5FC102)?)?, 0x34);
        let (cvc, intermediate) = signer.issue_cvc(uuid().unwrap_or(&[0; 16]), &key, intermediate);
        let certificate = tlv(0x70, &[signer.certificate()]);
        self.objects.extend([
            (
                0x5FC122,
                [&certificate, &[0x71, 1, 0][..], &intermediate, END].concat(),
            ),
            (0x5FC123, [&tlv(0x99, &[&self.pairing_code]), END].concat()),
        ]);
        self.set_discovery([0x48, 0x00]);
        self.secure_messaging = Some(SecureMessaging { key, cvc });
    }
}

const END: &[u8] = &[0xFE, 0];
const NON_FEDERAL_FASCN: &[u8] =
    b"\xD4\xE7\x39\xDA\x73\x9C\xED\x39\xCE\x73\x9D\x83\x68\x58\x21\x08\x42\x10\x84\x21\xC8\x42\x10\xC3\xEB";
const CCC: &[u8] =
    b"\xF0\0\xF1\0\xF2\0\xF3\0\xF4\0\xF5\x01\x10\xF6\0\xF7\0\xFA\0\xFB\0\xFC\0\xFD\0\xFE\0";
