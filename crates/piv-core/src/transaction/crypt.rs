//! GENERAL AUTHENTICATE (Part 2, section 3.2.4).

use super::Transaction;
use crate::apdu::{Command, Expect, Instruction};
use crate::{Algorithm, Bytes, Error, Family, KeyReference, Result, tlv};

/// What pivCrypt gives to a key. Hashing and padding are the caller's.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Input<'a> {
    /// A block for raw RSA or a symmetric key, a digest of the curve's size for ECDSA, or a whole
    /// message for Ed25519. The result is the block, or the signature (DER for ECDSA).
    Challenge(&'a [u8]),
    /// The other party's public point for key agreement. The result is the shared secret.
    PeerPoint(&'a [u8]),
    /// Starts one-way authentication with 9B. The result is the card's challenge.
    RequestChallenge,
    /// Ends one-way authentication: the challenge, encrypted. The result is empty.
    Response(&'a [u8]),
    /// Starts mutual authentication with 9B. The result is the card's witness, encrypted.
    RequestWitness,
    /// Ends mutual authentication. The result is `challenge`, encrypted.
    Witness {
        /// The card's witness, decrypted.
        witness: &'a [u8],
        /// The caller's challenge.
        challenge: &'a [u8],
    },
}

impl Transaction<'_> {
    /// pivCrypt: one operation with a key on the card. If PIV turns out not to be selected, it is
    /// selected and the operation repeated.
    ///
    /// Nothing is sent before the operation, so it can follow the login that a PIN-always key needs.
    pub fn crypt(
        &mut self,
        algorithm: Algorithm,
        key: KeyReference,
        input: Input<'_>,
    ) -> Result<Bytes> {
        match self.crypt_once(algorithm, key, input) {
            Err(Error::Refused { .. } | Error::Malformed(_)) if !self.selected => {
                self.select_piv()?;
                self.crypt_once(algorithm, key, input)
            }
            result => result,
        }
    }

    /// [`crypt`](Self::crypt) with no recovery, for a caller that restores the login as well.
    pub fn crypt_once(
        &mut self,
        algorithm: Algorithm,
        key: KeyReference,
        input: Input<'_>,
    ) -> Result<Bytes> {
        self.authenticate(algorithm, key, input, false)
    }

    /// If it `is_bare`, a witness goes without the empty element that asks for the card's proof.
    pub(super) fn authenticate(
        &mut self,
        algorithm: Algorithm,
        key: KeyReference,
        input: Input<'_>,
        is_bare: bool,
    ) -> Result<Bytes> {
        if key == KeyReference::SECURE_MESSAGING {
            return Err(Error::UnsupportedKey("04 serves secure messaging only"));
        }
        input.check(algorithm)?;
        if key == KeyReference::MANAGEMENT {
            self.require_contact("management key authentication")?;
            self.known.presented.insert(key.0);
        }
        let (template, result_tag) = input.template(is_bare);
        let expect = match result_tag {
            None => Expect::Nothing,
            Some(_) if algorithm.block_len() >= 256 => Expect::Long,
            Some(_) => Expect::Short,
        };
        let command = Command::new(Instruction::AUTHENTICATE, algorithm.id(), key.0, &template);
        let mut response = self.exchange(command.expecting(expect))?;
        if !self.is_secure() {
            self.channel.collect_tlv(&mut response)?;
        }
        let answer = response.into_data(Instruction::AUTHENTICATE)?;
        let Some(result_tag) = result_tag else {
            return Ok(Bytes::default());
        };
        tlv::find(&answer, 0x7C)
            .and_then(|template| tlv::find(template, result_tag))
            .filter(|result| !result.is_empty())
            .map(|result| Bytes::new(result.to_vec()))
            .ok_or(Error::Malformed("answer to GENERAL AUTHENTICATE"))
    }
}

impl Input<'_> {
    /// The longest message for Ed25519, which the card must hold whole.
    pub const MAX_MESSAGE_LEN: usize = 3000;

    fn check(self, algorithm: Algorithm) -> Result<()> {
        let len = algorithm.block_len();
        let fits = match (algorithm.family(), self) {
            (Family::Symmetric, Self::RequestChallenge | Self::RequestWitness) => true,
            (Family::Symmetric, Self::Response(block)) => block.len() == len,
            (Family::Symmetric, Self::Witness { witness, challenge }) => {
                witness.len() == len && challenge.len() == len
            }
            (Family::Symmetric | Family::Rsa | Family::Ecc, Self::Challenge(block)) => {
                block.len() == len
            }
            (Family::Edwards, Self::Challenge(message)) => message.len() <= Self::MAX_MESSAGE_LEN,
            (Family::Ecc, Self::PeerPoint([0x04, xy @ ..])) => xy.len() == 2 * len,
            (Family::Montgomery, Self::PeerPoint(point)) => point.len() == len,
            _ => false,
        };
        fits.then_some(())
            .ok_or(Error::InvalidInput("the input does not fit the algorithm"))
    }

    /// The dynamic authentication template, and the tag of the result in the answer.
    fn template(self, is_bare: bool) -> (Bytes, Option<u32>) {
        let (elements, result): (&[(u32, &[u8])], _) = match self {
            Self::Challenge(data) => (&[(RESPONSE, &[]), (CHALLENGE, data)], Some(RESPONSE)),
            Self::PeerPoint(point) => (&[(RESPONSE, &[]), (POINT, point)], Some(RESPONSE)),
            Self::RequestChallenge => (&[(CHALLENGE, &[])], Some(CHALLENGE)),
            Self::Response(block) => (&[(RESPONSE, block)], None),
            Self::RequestWitness => (&[(WITNESS, &[])], Some(WITNESS)),
            Self::Witness { witness, challenge } if is_bare => (
                &[(WITNESS, witness), (CHALLENGE, challenge)],
                Some(RESPONSE),
            ),
            Self::Witness { witness, challenge } => (
                &[(WITNESS, witness), (CHALLENGE, challenge), (RESPONSE, &[])],
                Some(RESPONSE),
            ),
        };
        let elements: Vec<_> = elements.iter().map(|(t, v)| tlv::encode(*t, v)).collect();
        (Bytes::new(tlv::encode(0x7C, &elements.concat())), result)
    }
}

const WITNESS: u32 = 0x80;
const CHALLENGE: u32 = 0x81;
const RESPONSE: u32 = 0x82;
const POINT: u32 = 0x85;
