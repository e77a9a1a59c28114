//! Destroying keys, and finding out whether they are gone.

use piv_core::data::Mark;
use piv_core::{KeySlot, Pin, Transaction};

use super::{State, Token};
use crate::{Error, Result};

/// How a key was destroyed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deletion {
    /// The token has deleted it.
    Deleted,
    /// The card cannot delete, so a key that nobody knows has taken its place.
    Overwritten(Erasure),
}

/// What is known of the keys that a slot held before it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Erasure {
    /// The card has shown that none of them works.
    Checked,
    /// The card would show that only with the PIN, or not at all.
    Unchecked,
}

impl Token {
    /// Destroys a slot's keys and its certificate. Some cards need `pin` to show that they are gone.
    pub fn clear_slot(&mut self, slot: KeySlot, pin: Option<&Pin>) -> Result<Deletion> {
        self.write(&[slot], |state, card| {
            state.unlock(card, pin.filter(|pin| pin.is_at_pad()))?;
            state.authenticate(card)?;
            state.clear(card, slot, pin)
        })
    }

    /// Destroys a slot's keys. A token that can delete keeps a signed certificate, until a new key
    /// takes its place; other cards lose it.
    pub fn destroy_key(&mut self, slot: KeySlot) -> Result<Deletion> {
        self.write(&[slot], |state, card| {
            let found = state.examine(card, slot)?;
            state.authenticate(card)?;
            let deletion = state.destroy(card, slot, None)?;
            match (deletion, &found.certificate, &found.container) {
                (Deletion::Deleted, Some(certificate), _) if certificate.is_unsigned() => {
                    state.remove_certificate(card, slot)?;
                }
                (Deletion::Deleted, Some(_), Some(container)) if !Mark::is_orphan(container) => {
                    // Without room for the note, the certificate only has to be destroyed by itself.
                    let _ = piv_core::unless_broken(
                        card.put_data(slot.certificate(), &Mark::orphan(container)),
                    )?;
                }
                _ => {}
            }
            Ok(deletion)
        })
    }
}

impl State {
    pub(super) fn clear(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        pin: Option<&Pin>,
    ) -> Result<Deletion> {
        let deletion = self.destroy(card, slot, pin)?;
        if deletion == Deletion::Deleted {
            self.remove_certificate(card, slot)?;
        }
        Ok(deletion)
    }

    /// Some cards keep a key for each algorithm in a slot. This overwrites those that are not in
    /// `mark`, and adds the new ones to it.
    pub(super) fn overwrite_others(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        mark: &mut Mark,
        pin: Option<&Pin>,
    ) -> Result<()> {
        let answers = self.answers(card, slot, mark, pin)?;
        let suspects = answers.suspects(self.description.version.is_some());
        Ok(card.overwrite_others(slot, &suspects, mark)?)
    }

    /// Fails if a key works that is not in `mark`.
    pub(super) fn check_erasure(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        mark: &Mark,
        pin: Option<&Pin>,
    ) -> Result<Erasure> {
        let described = self.described_key(card, slot)?.map(|key| key.public);
        if let Some(key) = described
            .as_ref()
            .filter(|key| !mark.throwaways.contains(key))
        {
            return Err(Error::StillWorks(slot, key.algorithm()));
        }
        let answers = self.answers(card, slot, mark, pin)?;
        match answers.working.first() {
            Some(algorithm) => Err(Error::StillWorks(slot, *algorithm)),
            None if described.is_some() || answers.is_conclusive() => Ok(Erasure::Checked),
            None => {
                log::warn!("the card does not show that the earlier keys in slot {slot} are gone");
                Ok(Erasure::Unchecked)
            }
        }
    }

    fn destroy(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        pin: Option<&Pin>,
    ) -> Result<Deletion> {
        if card.try_to_delete_key(slot)? {
            self.visit.done = Some("the key is deleted");
            return Ok(Deletion::Deleted);
        }
        let mut mark = card.overwrite_key(slot)?;
        self.visit.done = Some("a throwaway key is in the slot");
        self.overwrite_others(card, slot, &mut mark, pin)?;
        // Before the mark, so that a key that still works keeps its certificate.
        let erasure = self.check_erasure(card, slot, &mark, pin)?;
        self.visit.done = Some("the key is overwritten");
        card.put_data(slot.certificate(), &mark.encode()?)?;
        self.visit.done = Some("the key is overwritten and its certificate deleted");
        card.update_key_history(slot, false)?;
        Ok(Deletion::Overwritten(erasure))
    }
}
