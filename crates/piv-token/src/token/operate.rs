//! Using a private key: try, then recover, then check the result.

use piv_core::{Bytes, Error as CardError, Input, PinPolicy, PinStatus, PublicKey, Transaction};
use piv_verify::Scheme;

use super::{Key, PinEntry, State, Token, unless_broken};
use crate::error::{Error, Result, ensure};

impl Token {
    pub fn sign(
        &mut self,
        key: &Key,
        scheme: Scheme,
        input: &[u8],
        entry: Option<PinEntry>,
    ) -> Result<Bytes> {
        let block = scheme.encode(&key.public, input)?;
        ensure(
            scheme != Scheme::RawRsa || key.public.accepts_rsa_block(&block),
            Error::BadBlock,
        )?;
        let answer = self.use_key(key, Input::Challenge(&block), entry)?;
        // A faulty RSA signature gives the key away, and a wrong one of any kind misleads.
        let signature = scheme.checked_signature(&key.public, input, &answer);
        signature.map(Bytes::new).ok_or_else(|| self.misfit(key))
    }

    /// Raw RSA. The result is still padded.
    pub fn decrypt(
        &mut self,
        key: &Key,
        ciphertext: &[u8],
        entry: Option<PinEntry>,
    ) -> Result<Bytes> {
        ensure(
            key.public.accepts_rsa_block(ciphertext),
            Error::BadCiphertext,
        )?;
        let answer = self.use_key(key, Input::Challenge(ciphertext), entry)?;
        let block = Scheme::RawRsa
            .encode(&key.public, &answer)
            .map(Bytes::new)
            .ok();
        block
            .filter(|block| {
                key.public
                    .rsa_public(block)
                    .is_some_and(|again| *again == ciphertext)
            })
            .ok_or_else(|| self.misfit(key))
    }

    pub fn agree(&mut self, key: &Key, peer: &PublicKey, entry: Option<PinEntry>) -> Result<Bytes> {
        let shared = self.use_key(key, Input::PeerPoint(peer.value()), entry)?;
        (shared.len() == key.block_len())
            .then_some(shared)
            .ok_or_else(|| self.misfit(key))
    }

    fn use_key(&mut self, key: &Key, input: Input<'_>, entry: Option<PinEntry>) -> Result<Bytes> {
        ensure(
            key.pin == PinPolicy::Never || self.is_user(),
            Error::LoginNeeded("log in first"),
        )?;
        let wants_entry = key.wants_entry(self.settings());
        if wants_entry && !self.state.has_entry(entry.as_ref()) {
            log::warn!(
                "slot {} needs the PIN for each use; see the setting reuse_pin",
                key.slot
            );
            return Err(Error::LoginNeeded("log in first"));
        }
        let result = self.with_card(|state, card| state.operate(card, key, input));
        match &result {
            Ok(_) if wants_entry => self.state.spend_entry(),
            Err(Error::Card(CardError::Refused { .. })) => {
                log::warn!(
                    "slot {} may lack this use, or its key does not fit its certificate",
                    key.slot
                );
                self.state.keys.doubt(key.slot);
            }
            _ => {}
        }
        result
    }

    fn misfit(&mut self, key: &Key) -> Error {
        self.state.keys.doubt(key.slot);
        Error::Misfit(key.slot)
    }
}

impl State {
    fn operate(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        input: Input<'_>,
    ) -> Result<Bytes> {
        let (algorithm, reference) = (key.public.algorithm(), key.slot.reference());
        let send = |card: &mut Transaction<'_>| card.crypt_once(algorithm, reference, input);

        // A PIN-always key would only refuse a first try.
        let first = match key.pin {
            PinPolicy::Never => Some(unless_broken(card.crypt(algorithm, reference, input))?),
            PinPolicy::Once => Some(unless_broken(send(card))?),
            PinPolicy::Always => None,
        };
        let denied = matches!(first, None | Some(Err(CardError::SecurityStatus)));
        match first {
            Some(Ok(answer)) => return Ok(answer),
            Some(Err(error)) if !denied && key.pin == PinPolicy::Never => return Err(error.into()),
            Some(Err(_)) if denied && self.missed_touch(card, key)? => return no_touch(key),
            _ => {}
        }
        if !self.is_user() {
            log::warn!("the card wants a login for slot {}", key.slot);
            self.identity.login_required = true;
            return Err(Error::LoginNeeded("log in first"));
        }

        loop {
            let status = self.status_for_replay(card, key)?;
            if denied || status != PinStatus::Verified {
                self.restore_login(card, Some(status))?;
            }
            let quirks = card.quirks();
            match send(card) {
                // A refused extended APDU came between the PIN and the operation. It is the last.
                Err(CardError::SecurityStatus) if card.quirks() != quirks => {}
                Err(CardError::SecurityStatus) => return no_touch(key),
                result => return Ok(result?),
            }
        }
    }

    /// A token says "no PIN" and "no touch" alike. Asking before any SELECT tells them apart.
    fn missed_touch(&mut self, card: &mut Transaction<'_>, key: &Key) -> Result<bool> {
        Ok(key.touch
            && (key.pin == PinPolicy::Never || card.is_pin_verified(self.pin_reference)?))
    }

    /// On a card that hides its counter, only a PIN that was just typed for this use is sent.
    fn status_for_replay(&mut self, card: &mut Transaction<'_>, key: &Key) -> Result<PinStatus> {
        Ok(match self.pin_status(card)? {
            PinStatus::Unknown if key.wants_entry(&self.config.settings) => {
                PinStatus::TriesLeft(u8::MAX)
            }
            status => status,
        })
    }
}

fn no_touch<T>(key: &Key) -> Result<T> {
    Err(Error::NotTouched(key.slot))
}
