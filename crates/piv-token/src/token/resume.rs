//! Taking a card back after it has left, if the setting `resume` asks for that.

use piv_core::{KeySlot, PinPolicy, Transaction};
use piv_verify::SignatureAlgorithm;

use super::identity::{Depth, Likeness};
use super::visit::Visit;
use super::{Presence, State, Token, connect};
use crate::Key;
use crate::error::{Error, Result, ensure};

/// How the card will show that it is itself. Names and certificates can be copied.
pub(super) enum Proof {
    /// It signs a fresh challenge with a key that needs no PIN.
    Signature(Key),
    /// It has a real hardware serial, which is part of its identity.
    Serial,
}

impl Token {
    /// Whether the card, and the holder's login, would be taken back after a removal.
    pub fn can_resume(&self) -> bool {
        self.state.proof.is_some() && !self.is_officer() && self.presence != Presence::Gone
    }

    /// Takes the card now in the reader for the one that left, if it proves that. One that fails
    /// ends the wait. Every call that needs the card does this first.
    pub fn resume(&mut self) {
        if self.presence != Presence::Away {
            return;
        }
        self.state.visit = Visit::default();
        let proved = connect(&self.reader, &self.state.config).and_then(|mut card| {
            card.transaction(|card| self.state.check_proof(card))?;
            Ok(card)
        });
        match proved {
            Ok(card) => {
                log::info!("the card is back in {}", self.reader);
                (self.card, self.presence) = (card, Presence::Here);
                self.state.data.clear();
            }
            Err(Error::Card(error)) if error.is_transport() => {
                log::debug!("cannot tell yet which card this is: {error}");
            }
            Err(_) => {
                log::warn!("the card in {} is not the one that left", self.reader);
                self.leave(Presence::Gone);
            }
        }
        if !self.is_logged_in() {
            self.settle_quietly();
        }
    }
}

impl State {
    pub(super) fn prepare_proof(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        if !self.config.settings.resume {
            return Ok(());
        }
        self.load(card, KeySlot::CARD_AUTHENTICATION)?;
        let keys = || KeySlot::all().filter_map(|slot| self.slots.key(slot));
        let signs_freely = |key: &&Key| {
            key.pin == PinPolicy::Never
                && !key.needs_touch()
                && SignatureAlgorithm::usual_for(&key.public).is_some()
        };
        let has_serial = self.identity.serial.flatten().is_some() && keys().next().is_some();
        let signer = keys().find(signs_freely).cloned();
        self.proof = signer
            .map(Proof::Signature)
            .or(has_serial.then_some(Proof::Serial));
        if self.proof.is_none() {
            log::warn!("this card cannot prove itself after a replug, so `resume` does not apply");
        }
        Ok(())
    }

    fn check_proof(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        self.select(card)?;
        if let Some(Proof::Signature(key)) = &self.proof {
            ensure(signs_challenge(card, key)?, Error::OtherCard)?;
        }
        // Only now, because this can send the pairing code.
        self.protect(card)?;
        self.recognise(card, Depth::Thorough)?;
        for contents in KeySlot::all().filter_map(|slot| self.slots.get(slot)) {
            let witness = self.witness_of(contents);
            let differs =
                !witness.is_empty() && witness.compare(card, Depth::Thorough)? == Likeness::Other;
            ensure(!differs, Error::OtherCard)?;
        }
        Ok(())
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
