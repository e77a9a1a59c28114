//! Key establishment (Part 2, section 4.1).

use p256::elliptic_curve::Generate;
use p256::elliptic_curve::sec1::ToSec1Point;
use sha2::{Digest, Sha256, Sha384};
use subtle::ConstantTimeEq;
use zeroize::Zeroize;

use super::session::cmac;
use super::{Cvc, Session, Suite};
use crate::data::SmSigner;
use crate::{Algorithm, Bytes, Error, PublicKey, Result, SymmetricKey, tlv};

/// The host's side of one key establishment.
pub(crate) struct Handshake {
    suite: Suite,
    ephemeral: Ephemeral,
}

impl Handshake {
    pub fn new(suite: Suite) -> Result<Self> {
        let ephemeral = match suite.curve {
            Algorithm::P256 => Ephemeral::P256(Generate::try_generate()?),
            _ => Ephemeral::P384(Generate::try_generate()?),
        };
        Ok(Self { suite, ephemeral })
    }

    /// With the ephemeral key of a recorded exchange.
    #[cfg(test)]
    pub fn recorded(suite: Suite, scalar: &[u8]) -> Self {
        let ephemeral = match suite.curve {
            Algorithm::P256 => Ephemeral::P256(p256::SecretKey::from_slice(scalar).unwrap()),
            _ => Ephemeral::P384(p384::SecretKey::from_slice(scalar).unwrap()),
        };
        Self { suite, ephemeral }
    }

    pub fn suite(&self) -> Suite {
        self.suite
    }

    /// The data of GENERAL AUTHENTICATE.
    pub fn request(&self) -> Vec<u8> {
        let xy = self.ephemeral.coordinates();
        let offer = tlv::nest(0x81, &[&[CONTROL], &HOST_ID, &[0x04], &xy]);
        tlv::nest(0x7C, &[&offer, &[0x82, 0]])
    }

    /// Checks the card's answer. The ephemeral key, Z and the confirmation key end here.
    pub fn finish(self, answer: &[u8], signer: &SmSigner) -> Result<(Session, Cvc)> {
        const MALFORMED: Error =
            Error::secure_messaging("the card's key establishment is malformed");
        let reply = tlv::find(answer, 0x7C).and_then(|template| tlv::find(template, 0x82));
        let Some([CONTROL, reply @ ..]) = reply else {
            return Err(MALFORMED);
        };
        let (nonce, rest) = reply
            .split_at_checked(self.suite.nonce_len)
            .ok_or(MALFORMED)?;
        let (cryptogram, cvc) = rest.split_at_checked(16).ok_or(MALFORMED)?;
        let cvc = Cvc::parse(cvc).map_err(|_| MALFORMED)?;
        cvc.check_against(signer)?;

        let z = self
            .ephemeral
            .agree(cvc.public_key())
            .ok_or(Error::secure_messaging(
                "the card's key is on another curve",
            ))?;
        let cvc_hash = Sha256::digest(cvc.raw());
        let card_id = cvc_hash.get(..8).ok_or(MALFORMED)?;
        let xy = self.ephemeral.coordinates();
        let other_info: [&[u8]; 7] = [
            &[self.suite.key_id; 4],
            &HOST_ID,
            &[CONTROL],
            xy.get(..16).ok_or(MALFORMED)?,
            card_id,
            nonce,
            &[CONTROL],
        ];
        let material = match self.suite.curve {
            Algorithm::P256 => derive::<Sha256>(&z, &other_info, 4 * self.suite.key_len),
            _ => derive::<Sha384>(&z, &other_info, 4 * self.suite.key_len),
        };
        let mut keys = material.chunks(self.suite.key_len);
        let mut next = || SymmetricKey::new(self.suite.cipher, keys.next().unwrap_or_default());
        let (confirmation, mac, encryption, response_mac) = (next()?, next()?, next()?, next()?);

        let expected = cmac(&confirmation, &[b"KC_1_V", card_id, &HOST_ID, &xy])?;
        if !bool::from(expected.as_slice().ct_eq(cryptogram)) {
            return Err(Error::secure_messaging("the card's cryptogram is wrong"));
        }
        Ok((Session::new(mac, encryption, response_mac), cvc))
    }
}

/// CB_H and CB_ICC: no persistent binding.
const CONTROL: u8 = 0;
/// The host is not authenticated, so it needs no name.
const HOST_ID: [u8; 8] = [0; 8];

enum Ephemeral {
    P256(p256::SecretKey),
    P384(p384::SecretKey),
}

impl Ephemeral {
    /// X and Y, without the 04 before them.
    fn coordinates(&self) -> Vec<u8> {
        let point = match self {
            Self::P256(key) => key.public_key().to_sec1_point(false).to_bytes(),
            Self::P384(key) => key.public_key().to_sec1_point(false).to_bytes(),
        };
        point.iter().skip(1).copied().collect()
    }

    fn agree(&self, peer: &PublicKey) -> Option<Bytes> {
        Some(Bytes::new(match self {
            Self::P256(key) => key
                .diffie_hellman(&p256::PublicKey::from_sec1_bytes(peer.value()).ok()?)
                .raw_secret_bytes()
                .to_vec(),
            Self::P384(key) => key
                .diffie_hellman(&p384::PublicKey::from_sec1_bytes(peer.value()).ok()?)
                .raw_secret_bytes()
                .to_vec(),
        }))
    }
}

/// The concatenation KDF of SP 800-56A. Each field of OtherInfo has its length before it.
fn derive<H: Digest>(z: &[u8], other_info: &[&[u8]], len: usize) -> Bytes {
    let rounds = len.div_ceil(<H as Digest>::output_size());
    let mut material = Bytes::new(Vec::with_capacity(rounds * <H as Digest>::output_size()));
    for round in (1u32..).take(rounds) {
        let mut hash = H::new_with_prefix(round.to_be_bytes()).chain_update(z);
        for field in other_info {
            hash.update([field.len() as u8]);
            hash.update(field);
        }
        let mut block = hash.finalize();
        material.extend_from_slice(&block);
        block.as_mut_slice().zeroize();
    }
    material
}
