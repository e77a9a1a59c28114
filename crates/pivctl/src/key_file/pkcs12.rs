//! PKCS#12 (RFC 7292), in BER too.

use hmac::{Hmac, KeyInit, Mac};
use piv_core::{Bytes, Certificate, tlv};
use piv_verify::encoding::definite;
use pkcs12::kdf::Pkcs12KeyType;

use super::cipher::{Digest, with_digest};
use super::password::{digest_in, number, oid_in, pair};
use super::{Problem, Reader, Result, at, damaged};

impl Reader<'_> {
    pub(super) fn pkcs12(&mut self, file: &[u8]) -> Result<()> {
        match self.pfx(file) {
            Err(Problem::Password) if self.password.text.is_empty() => {
                self.password.is_terminated = false;
                self.pfx(file)
            }
            result => result,
        }
    }

    fn pfx(&mut self, file: &[u8]) -> Result<()> {
        let file = definite(file).ok_or_else(damaged)?;
        let mut fields = tlv::Reader::new(at(&file, &[0x30])?).flatten().skip(1);
        let safes = at(fields.next().ok_or_else(damaged)?.value, &[0xA0, 0x04])?;
        if let Some(mac) = fields.next() {
            self.check_mac(mac.value, safes)?;
        }
        let safes = definite(safes).ok_or_else(damaged)?;
        for safe in tlv::Reader::new(at(&safes, &[0x30])?).flatten() {
            let bags = match oid_in(safe.value)?.as_str() {
                DATA => definite(at(safe.value, &[0xA0, 0x04])?).ok_or_else(damaged)?,
                ENCRYPTED_DATA => {
                    let encrypted = at(safe.value, &[0xA0, 0x30, 0x30])?;
                    self.password
                        .decrypt(at(encrypted, &[0x30])?, &ciphertext(encrypted)?)?
                }
                _ => return Err("it is encrypted to a certificate, and not by a password".into()),
            };
            self.bags(&bags)?;
        }
        Ok(())
    }

    fn bags(&mut self, der: &[u8]) -> Result<()> {
        for bag in tlv::Reader::new(at(der, &[0x30])?).flatten() {
            let value = at(bag.value, &[0xA0])?;
            match oid_in(bag.value)?.strip_prefix(BAGS) {
                Some("1") => self.add_key(value),
                Some("2") => self.add_encrypted_key(value)?,
                Some("3") => self.found.certificates.push(
                    Certificate::parse(at(value, &[0x30, 0xA0, 0x04])?).map_err(|_| damaged())?,
                ),
                Some("6") => self.bags(value)?,
                _ => {}
            }
        }
        Ok(())
    }

    /// The traditional MAC, or PBMAC1 (RFC 9579).
    fn check_mac(&self, mac: &[u8], content: &[u8]) -> Result<()> {
        let (algorithm, expected) = (at(mac, &[0x30, 0x30])?, at(mac, &[0x30, 0x04])?);
        let (digest, key) = if oid_in(algorithm)? == PBMAC1 {
            let [derivation, scheme] = pair(at(algorithm, &[0x30])?)?;
            let mut numbers = tlv::Reader::new(at(derivation, &[0x30])?)
                .flatten()
                .filter(|field| field.tag == 0x02);
            let len = numbers
                .nth(1)
                .map(|len| number(len.value) as usize)
                .filter(|len| *len <= 128);
            (
                digest_in(scheme)?,
                self.password
                    .derived_key(derivation, len.ok_or_else(damaged)?)?,
            )
        } else {
            let (digest, rounds) = (digest_in(algorithm)?, tlv::find(mac, 0x02).unwrap_or(&[1]));
            let len = digest.of(&[]).len();
            (
                digest,
                self.password.pkcs12_key(
                    digest,
                    at(mac, &[0x04])?,
                    rounds,
                    Pkcs12KeyType::Mac,
                    len,
                )?,
            )
        };
        let is_right = with_digest!(
            digest,
            Hmac::<D>::new_from_slice(&key)
                .is_ok_and(|mac| mac.chain_update(content).verify_slice(expected).is_ok())
        );
        is_right.then_some(()).ok_or(Problem::Password)
    }
}

/// Of an EncryptedContentInfo, whole or in pieces.
fn ciphertext(info: &[u8]) -> Result<Bytes> {
    Ok(Bytes::new(match tlv::find(info, 0xA0) {
        Some(pieces) => tlv::Reader::new(pieces)
            .flatten()
            .flat_map(|piece| piece.value)
            .copied()
            .collect(),
        None => at(info, &[0x80])?.to_vec(),
    }))
}

const DATA: &str = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA: &str = "1.2.840.113549.1.7.6";
const PBMAC1: &str = "1.2.840.113549.1.5.14";
const BAGS: &str = "1.2.840.113549.1.12.10.1.";
