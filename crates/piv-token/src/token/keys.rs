//! Signing, decrypting and agreeing: the padding before the card's part, and the check after it.
//! A faulty RSA signature gives the key away, and a wrong result of any kind misleads.

use piv_core::{Bytes, Error as CardError, Input, Pin, PublicKey, Transaction};
use piv_verify::{Scheme, SignatureAlgorithm};

use super::{PinEntry, State, Token};
use crate::error::{Error, Result, ensure};
use crate::{Key, Padding};

impl Token {
    /// Signs `message` as X.509 and OpenSSL expect it: PKCS#1 v1.5 with SHA-256, ECDSA in DER with
    /// the curve's own size of SHA-2, or Ed25519.
    pub fn sign(&mut self, key: &Key, message: &[u8]) -> Result<Vec<u8>> {
        let algorithm = usual_algorithm(key)?;
        let block = algorithm.encode(&key.public, message)?;
        let check = |answer: Bytes| algorithm.checked(&key.public, message, &answer);
        self.use_key(key, Input::Challenge(&block), &mut None, check)
    }

    /// Decrypts with an RSA key.
    pub fn decrypt(&mut self, key: &Key, padding: &Padding, ciphertext: &[u8]) -> Result<Bytes> {
        self.decrypt_with_entry(key, padding, ciphertext, &mut None)
    }

    /// Signs by any scheme. A key that wants the PIN for each use takes `entry`, if there is one.
    pub fn sign_with_entry(
        &mut self,
        key: &Key,
        scheme: Scheme,
        input: &[u8],
        entry: &mut Option<PinEntry>,
    ) -> Result<Bytes> {
        let block = scheme.encode(&key.public, input)?;
        ensure(
            scheme != Scheme::RawRsa || key.public.accepts_rsa_block(&block),
            Error::BadBlock,
        )?;
        let check = |answer: Bytes| scheme.checked_signature(&key.public, input, &answer);
        self.use_key(key, Input::Challenge(&block), entry, check)
            .map(Bytes::new)
    }

    /// [`decrypt`](Self::decrypt), with an entry as for [`sign_with_entry`](Self::sign_with_entry).
    pub fn decrypt_with_entry(
        &mut self,
        key: &Key,
        padding: &Padding,
        ciphertext: &[u8],
        entry: &mut Option<PinEntry>,
    ) -> Result<Bytes> {
        ensure(
            key.public.accepts_rsa_block(ciphertext),
            Error::BadCiphertext,
        )?;
        let check = |answer: Bytes| {
            let block = Bytes::new(Scheme::RawRsa.encode(&key.public, &answer).ok()?);
            (*key.public.rsa_public(&block)? == ciphertext).then_some(block)
        };
        let block = self.use_key(key, Input::Challenge(ciphertext), entry, check)?;
        padding.unpad(block).ok_or(Error::BadCiphertext)
    }

    /// The secret that ECDH or X25519 shares with `peer`.
    pub fn agree(
        &mut self,
        key: &Key,
        peer: &PublicKey,
        entry: &mut Option<PinEntry>,
    ) -> Result<Bytes> {
        // A card that does not check the point itself would leak its key to one off the curve.
        let is_other_curve = CardError::InvalidInput("the peer's key is on another curve");
        ensure(
            peer.algorithm() == key.public.algorithm(),
            is_other_curve.into(),
        )?;
        let check = |shared: Bytes| (shared.len() == key.block_len()).then_some(shared);
        self.use_key(key, Input::PeerPoint(peer.value()), entry, check)
    }

    /// [`sign`](Self::sign) with a PIN that is given for this call alone. The slot's certificate
    /// need not be the key's, so this can sign the request for a new one.
    pub fn sign_with_pin(
        &mut self,
        key: &Key,
        message: &[u8],
        pin: Option<&Pin>,
    ) -> Result<Vec<u8>> {
        self.with_card(|state, card| state.sign_with_pin(card, key, message, pin))
    }
}

impl State {
    pub(super) fn sign_with_pin(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        message: &[u8],
        pin: Option<&Pin>,
    ) -> Result<Vec<u8>> {
        let algorithm = usual_algorithm(key)?;
        let block = algorithm.encode(&key.public, message)?;
        match self.operate_with_pin(card, key, Input::Challenge(&block), pin) {
            Err(Error::Card(CardError::SecurityStatus)) if key.needs_touch() => {
                Err(Error::NotTouched(key.slot))
            }
            answer => algorithm
                .checked(&key.public, message, &answer?)
                .ok_or(Error::Misfit(key.slot)),
        }
    }
}

fn usual_algorithm(key: &Key) -> Result<SignatureAlgorithm> {
    let usual = SignatureAlgorithm::usual_for(&key.public);
    Ok(usual.ok_or(Error::CannotSign(key.public.algorithm()))?.0)
}
