//! Whether a card is the one that we knew.

use piv_core::data::container;
use piv_core::yubico::SlotMetadata;
use piv_core::{Card, Error as CardError, KeySlot, PinPolicy, Sharing, Transaction};
use piv_verify::SignatureAlgorithm;

use super::{Key, State, Token, twice, unless_broken};
use crate::error::{Error, Result};

/// How the card will show that it is itself after a replug. Names and certificates can be copied.
pub(super) enum Proof {
    /// It signs a fresh challenge with a key that needs no PIN.
    Signature(Key),
    /// It has this hardware serial, and the same public keys.
    Serial(u32),
}

impl Token {
    pub fn can_resume(&self) -> bool {
        self.state.proof.is_some() && !self.is_officer()
    }

    /// Takes the card now in `reader` for this token's, if it gives the proof.
    pub fn resume(&mut self, reader: &str) -> Result<bool> {
        let mut card = Card::connect(reader, Sharing::Shared)?;
        match card.transaction(|card| self.state.check_proof(card)) {
            Ok(true) => {}
            Err(Error::Card(error)) if error.is_transport() => return Err(error.into()),
            Ok(false) | Err(_) => return Ok(false),
        }
        if !self.is_logged_in() {
            card.release();
        }
        (self.card, self.lost) = (card, false);
        self.state.data.clear();
        Ok(true)
    }
}

impl State {
    pub(super) fn prepare_proof(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        if !self.config.settings.resume {
            return Ok(());
        }
        self.load(card, KeySlot::CARD_AUTHENTICATION)?;
        let keys = || KeySlot::all().filter_map(|slot| self.keys.key(slot));
        let signs_freely = |key: &&Key| {
            key.pin == PinPolicy::Never
                && !key.touch
                && SignatureAlgorithm::usual_for(&key.public).is_some()
        };
        let serial = self
            .identity
            .hardware_serial
            .filter(|_| keys().next().is_some());
        let signer = keys().find(signs_freely).cloned();
        self.proof = signer.map(Proof::Signature).or(serial.map(Proof::Serial));
        if self.proof.is_none() {
            log::warn!("this card cannot prove itself after a replug, so `resume` does not apply");
        }
        Ok(())
    }

    /// A second line of defence, for a swap that PC/SC did not report (during a suspend, say): the
    /// first key that we read is still there. It costs one APDU.
    pub(super) fn looks_the_same(&self, card: &mut Transaction<'_>) -> Result<bool> {
        let Some(key) = KeySlot::all().find_map(|slot| self.keys.key(slot)) else {
            return Ok(true);
        };
        // A glitch must not end the sessions, so a difference has to show twice.
        if self.still_has(card, key)? {
            return Ok(true);
        }
        card.doubt_selection();
        self.still_has(card, key)
    }

    fn check_proof(&mut self, card: &mut Transaction<'_>) -> Result<bool> {
        if let Some(Proof::Serial(serial)) = self.proof
            && card.yubico_serial()? != Some(serial)
        {
            return Ok(false);
        }
        card.select_piv()?;
        if let Some(Proof::Signature(key)) = &self.proof
            && !signs_challenge(card, key)?
        {
            return Ok(false);
        }
        // Only now, because this can send the pairing code.
        self.protect(card)?;
        for key in KeySlot::all().filter_map(|slot| self.keys.key(slot)) {
            if !self.still_has(card, key)? {
                return Ok(false);
            }
        }
        Ok(self.proof.is_some())
    }

    fn still_has(&self, card: &mut Transaction<'_>, key: &Key) -> Result<bool> {
        let Some(copy) = self.keys.container(key.slot) else {
            // Without metadata it is an off-card certificate, and there is nothing to compare.
            return Ok(match unless_broken(card.yubico_key_metadata(key.slot))? {
                Ok(SlotMetadata::Key(now)) => now.public_key == key.public,
                Ok(SlotMetadata::Unknown) => self.keys.certificate(key.slot).is_some(),
                Ok(SlotMetadata::Empty) | Err(_) => false,
            });
        };
        let len = container::distinguishing_len(copy).unwrap_or(copy.len());
        let read = twice(card, |card| {
            card.get_data_unless_same(key.slot.certificate(), copy, len)
        });
        Ok(match unless_broken(read)? {
            // A renewed certificate for the same key is the same card.
            Ok(now) => {
                *now == copy
                    || container::decode(&now)
                        .ok()
                        .flatten()
                        .is_some_and(|certificate| {
                            certificate.public_key().as_ref() == Ok(&key.public)
                        })
            }
            Err(CardError::SecurityStatus) => self.keys.may_be_unlocked,
            Err(_) => false,
        })
    }
}

fn signs_challenge(card: &mut Transaction<'_>, key: &Key) -> Result<bool> {
    let Some((algorithm, _)) = SignatureAlgorithm::usual_for(&key.public) else {
        return Ok(false);
    };
    let mut challenge = [0; 32];
    getrandom::fill(&mut challenge)?;
    Ok(algorithm
        .sign(card, key.slot, &key.public, &challenge)?
        .is_some())
}
