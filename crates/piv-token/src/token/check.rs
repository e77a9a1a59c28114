//! Using a key on random input, only to see that it works.

use piv_core::yubico::KeyPolicy;
use piv_core::{
    Error as CardError, Family, Input, KeySlot, Pin, PrivateKey, PublicKey, Transaction,
};

use super::{State, Token};
use crate::Key;
use crate::error::{Error, Result, ensure};

/// What a key is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// A signature.
    Sign,
    /// An RSA decryption.
    Decrypt,
    /// A key agreement.
    Agree,
}

impl Key {
    /// What the standard has this slot's key for, as far as its algorithm can do that.
    pub fn usage(&self) -> Usage {
        let manages_keys = self.slot.manages_keys();
        match self.public.algorithm().family() {
            Family::Rsa if manages_keys => Usage::Decrypt,
            Family::Ecc if manages_keys => Usage::Agree,
            Family::Montgomery => Usage::Agree,
            _ => Usage::Sign,
        }
    }
}

impl Token {
    /// Uses `key` once for its [usage](Key::usage), and checks the result.
    pub fn exercise(&mut self, key: &Key, pin: Option<&Pin>) -> Result<()> {
        // Not 32 bytes, the only length that some firmware signs right with Ed25519.
        let mut random = vec![0; key.block_len() + 1];
        getrandom::fill(&mut random)?;
        let used = self.with_card(|state, card| match key.usage() {
            Usage::Sign => state.sign_with_pin(card, key, &random, pin).map(drop),
            Usage::Agree => state.agree_with_generator(card, key, pin),
            Usage::Decrypt => {
                let block = [&[0, 2], random.get(3..).unwrap_or_default()].concat();
                let ciphertext = key.public.rsa_public(&block).ok_or(Error::BadBlock)?;
                let answer =
                    state.operate_with_pin(card, key, Input::Challenge(&ciphertext), pin)?;
                let trim = piv_core::tlv::trim_zeros;
                ensure(trim(&answer) == trim(&block), Error::Misfit(key.slot))
            }
        });
        used.map_err(|error| match error {
            Error::Card(CardError::SecurityStatus) if pin.is_some() || key.needs_touch() => {
                Error::NotTouched(key.slot)
            }
            error => error,
        })
    }

    /// Whether `slot` holds the private half of `public`, by a signature or else by a key
    /// agreement. `None` if the card wants a PIN or a touch that it did not get.
    pub fn holds(
        &mut self,
        slot: KeySlot,
        public: &PublicKey,
        pin: Option<&Pin>,
    ) -> Result<Option<bool>> {
        let key = Key::new(slot, public.clone(), KeyPolicy::default());
        let mut random = [0; 32];
        getrandom::fill(&mut random)?;
        let proved = self.with_card(|state, card| {
            let signed = state.sign_with_pin(card, &key, &random, pin).map(drop);
            let agrees = matches!(
                public.algorithm().family(),
                Family::Ecc | Family::Montgomery
            );
            match signed {
                Err(error) if agrees && error.concerns_one_key() => {
                    state.agree_with_generator(card, &key, pin)
                }
                signed => signed,
            }
        });
        match proved {
            Ok(()) => Ok(Some(true)),
            Err(Error::Card(CardError::SecurityStatus) | Error::NotTouched(_)) => Ok(None),
            Err(error) if error.concerns_one_key() => Ok(Some(false)),
            Err(error) => Err(error),
        }
    }
}

impl State {
    /// The secret that is shared with the generator is the card's own public value.
    fn agree_with_generator(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        pin: Option<&Pin>,
    ) -> Result<()> {
        let (algorithm, value) = (key.public.algorithm(), key.public.value());
        let generator = match algorithm.family() {
            Family::Ecc => PrivateKey::from_scalar(algorithm, &[1])?
                .public_key()
                .value()
                .to_vec(),
            _ => [&[9], &[0; 31][..]].concat(),
        };
        let shared = self.operate_with_pin(card, key, Input::PeerPoint(&generator), pin)?;
        let coordinate = value.get(value.len() % 2..).unwrap_or_default();
        ensure(
            shared.len() == key.block_len() && coordinate.starts_with(&shared),
            Error::Misfit(key.slot),
        )
    }
}
