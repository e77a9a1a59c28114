//! Yubico's commands.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Card, pin};
use crate::apdu::{Answer, Apdu, status};
use crate::tlv::{self, tlv};
use crate::{
    Algorithm, Contents, Habit, Issuer, Key, ManagementKey, PrivateKey, Quirk, Secret, Subject,
    cipher,
};

impl Card {
    pub(super) fn yubico(&mut self, apdu: &Apdu) -> Answer {
        let has_metadata = !self.profile.has(Quirk::NoMetadata);
        match apdu.ins {
            0xFD => Ok(self.firmware().version.unwrap_or_default().into()),
            0xF8 if !self.has(Habit::NoSerial) => {
                Ok(self.profile.yubico_serial.unwrap_or(0).to_be_bytes().into())
            }
            0xF7 if has_metadata => self.metadata(apdu.p2),
            0xF9 if !self.has(Habit::NoAttestation) => self.attest(apdu.p1),
            0xFE => self.import_key(apdu),
            0xF6 if has_metadata && !self.has(Habit::NoDeleteKey) => {
                self.move_key(apdu.p2, apdu.p1)
            }
            0xFA if !self.has(Habit::NoReset) => self.set_retries(apdu),
            0xFB if !self.has(Habit::NoReset) => self.factory_reset(),
            0xFF => self.set_management_key(apdu),
            _ => Err(status::BAD_INS),
        }
    }

    fn metadata(&self, reference: u8) -> Answer {
        let (own, factory) = (&self.contents, Contents::blank());
        let counted = |own: &Secret, factory: &Secret| {
            let is_factory = u8::from(own.value == factory.value);
            vec![
                1,
                1,
                0xFF,
                5,
                1,
                is_factory,
                6,
                2,
                own.tries,
                own.tries_left,
            ]
        };
        match reference {
            pin::PIN => Ok(counted(&own.pin, &factory.pin)),
            pin::PUK => Ok(counted(&own.puk, &factory.puk)),
            0x9B => {
                let key = &own.management_key;
                let is_factory = u8::from(key.value == factory.management_key.value);
                let touch = 1 + u8::from(self.management_needs_touch);
                Ok(vec![1, 1, key.algorithm, 2, 2, 0, touch, 5, 1, is_factory])
            }
            0x96 if self.has(Habit::MatchesFingers) => Ok(vec![7, 1, 0, 6, 1, 3, 8, 1, 0]),
            _ => self.key_metadata(reference),
        }
    }

    fn key_metadata(&self, reference: u8) -> Answer {
        if let Some(algorithm) = self.foreign_keys.get(&reference) {
            let public = tlv(4, &[&tlv(0x86, &[&[4; 65]])]);
            return Ok([&[1, 1, *algorithm, 2, 2, 2, 1, 3, 1, 1], &public[..]].concat());
        }
        let has_slot = self.firmware().has_slot(reference);
        let key = match self.contents.keys.get(&reference) {
            Some(key) if !key.generated && self.has(Habit::ImportedKeyIsError) => {
                Err(status::FAULT)
            }
            None if self.has(Habit::EmptySlotIsError) && !has_slot => return Ok(Vec::new()),
            None if self.has(Habit::EmptySlotIsError) => Err(status::NOT_ALLOWED),
            None if self.has(Habit::EmptySlotHasPolicies) && !has_slot => Err(status::BAD_P1_P2),
            None if self.has(Habit::EmptySlotHasPolicies) => return Ok(vec![2, 2, 2, 1, 3, 1, 0]),
            key => key.ok_or(status::NO_REFERENCE),
        }?;
        let fields = [
            tlv(1, &[&[key.private.algorithm() as u8]]),
            tlv(2, &[&self.policies(key)]),
            tlv(3, &[&[2 - u8::from(key.generated)]]),
            tlv(4, &[&key.private.public_elements()]),
        ];
        Ok(fields.concat())
    }

    fn policies(&self, key: &Key) -> [u8; 2] {
        let [pin, touch] = self
            .asked_policies
            .get(&key.private.public_value())
            .copied()
            .unwrap_or_default();
        [
            if pin > 3 { pin } else { key.pin as u8 },
            if key.touch { touch.max(2) } else { 1 },
        ]
    }

    fn attest(&self, reference: u8) -> Answer {
        let key = self
            .contents
            .keys
            .get(&reference)
            .filter(|key| key.generated)
            .ok_or(status::BAD_DATA)?;
        let mut subject = Subject::new(&format!("piv-sim attestation {reference:02x}"), reference);
        subject.length = 0;
        // 1.3.6.1.4.1.41482.3.8 has the policies.
        let oid = tlv(6, &[b"\x2B\x06\x01\x04\x01\x82\xC4\x0A\x03\x08"]);
        subject.extensions = tlv(0x30, &[&oid, &tlv(4, &[&self.policies(key)])]);
        Ok(attestation_issuer().certify(&subject, &key.private))
    }

    fn import_key(&mut self, apdu: &Apdu) -> Answer {
        self.require_administrator()?;
        let algorithm = self
            .algorithm(apdu.p1)
            .filter(|_| self.firmware().has_slot(apdu.p2))
            .ok_or(status::BAD_P1_P2)?;
        let elements = tlv::split(&apdu.data).ok_or(status::BAD_DATA)?;
        let half = |tag| tlv::get(&elements, tag).filter(|v| 2 * v.len() == algorithm.size());
        let parse = || match algorithm {
            Algorithm::P256 | Algorithm::P384 => {
                PrivateKey::from_scalar(algorithm, tlv::get(&elements, 6)?)
            }
            Algorithm::Ed25519 => PrivateKey::from_scalar(algorithm, tlv::get(&elements, 7)?),
            Algorithm::X25519 => PrivateKey::from_scalar(algorithm, tlv::get(&elements, 8)?),
            _ => half(3)
                .and(half(4))
                .and(half(5))
                .and(PrivateKey::from_primes(half(1)?, half(2)?)),
        };
        self.store_key(apdu.p2, parse().ok_or(status::BAD_DATA)?, &elements, false)?;
        Ok(Vec::new())
    }

    /// The destination FF deletes.
    fn move_key(&mut self, from: u8, to: u8) -> Answer {
        self.require_administrator()?;
        if to != 0xFF && Contents::certificate_tag(to).is_none() {
            return Err(status::BAD_P1_P2);
        }
        if to == 0xFF && self.foreign_keys.remove(&from).is_some() {
            return Ok(Vec::new());
        }
        let key = self
            .contents
            .keys
            .remove(&from)
            .ok_or(status::NO_REFERENCE)?;
        if to != 0xFF {
            self.contents.keys.insert(to, key);
        }
        Ok(Vec::new())
    }

    fn set_management_key(&mut self, apdu: &Apdu) -> Answer {
        self.require_administrator()?;
        let [algorithm, 0x9B, len, value @ ..] = &apdu.data[..] else {
            return Err(status::BAD_DATA);
        };
        let expected = cipher::sizes(*algorithm).map(|(key_len, _)| key_len);
        let is_refused = *algorithm != 3 && self.has(Habit::OnlyTripleDes);
        if is_refused || expected != Some(value.len()) || usize::from(*len) != value.len() {
            return Err(status::BAD_DATA);
        }
        self.management_needs_touch = apdu.p2 != 0xFF && !self.has(Habit::IgnoresPolicies);
        self.contents.management_key = ManagementKey {
            algorithm: *algorithm,
            value: value.to_vec(),
        };
        Ok(Vec::new())
    }

    /// The content of object 5FFF01.
    pub(super) fn issuer_object(&self) -> Vec<u8> {
        match self.has(Habit::BareAttestationIssuer) {
            true => attestation_issuer().certificate().to_vec(),
            false => tlv(0x70, &[attestation_issuer().certificate()]),
        }
    }
}

/// The same on every virtual token, and so worth nothing.
fn attestation_issuer() -> Issuer {
    let key = PrivateKey::generate(Algorithm::P256, &mut StdRng::seed_from_u64(0xF9));
    Issuer::root("piv-sim attestation", key)
}
