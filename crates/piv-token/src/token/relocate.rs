//! Moving a key to another slot, with its certificate.

use piv_core::yubico::SlotMetadata;
use piv_core::{Error as CardError, KeySlot, StatusWord, Transaction};

use super::{Consent, Token};
use crate::Slot;
use crate::error::{Error, Result, ensure};

impl Token {
    /// Fails if the card is known not to move keys.
    pub fn check_move(&mut self) -> Result<()> {
        self.require_token()?;
        ensure(
            self.with_card(|_, card| Ok(card.abilities()?))?
                .may_move_keys(),
            CANNOT_MOVE,
        )
    }

    /// Without consent, `to` must hold nothing. A move that was [broken off](Slot::has_lost_key_to) is finished.
    pub fn move_key(&mut self, from: KeySlot, to: KeySlot, consent: Consent) -> Result<()> {
        ensure(from != to, Error::Unable("the two slots are the same"))?;
        self.check_move()?;
        self.write(&[from, to], |state, card| {
            let (source, target) = (state.examine(card, from)?, state.examine(card, to)?);
            let is_begun = source.has_lost_key_to(&target);
            ensure(
                is_begun || source.has_key(),
                Error::Unable("there is no key to move"),
            )?;
            ensure(
                !source.is_unreadable(),
                Error::Unable("the key's certificate cannot be read, and would be lost"),
            )?;
            let is_free = target.metadata == SlotMetadata::Empty
                && !target.is_used()
                && !target.is_unreadable();
            ensure(
                is_begun || is_free || consent == Consent::Given,
                Error::Occupied(to),
            )?;
            state.authenticate(card)?;
            if !is_begun {
                move_over(card, from, &target)?;
            }
            state.visit.done = Some("the key is moved");
            match source.certificate.as_ref().filter(|_| !source.is_off_card) {
                Some(certificate) => state.put_certificate(card, to, certificate)?,
                None if target.has_container() => state.remove_certificate(card, to)?,
                None => {}
            }
            match source.has_container() {
                true => state.remove_certificate(card, from),
                false => Ok(()),
            }
        })
    }
}

/// A token may want the target empty.
fn move_over(card: &mut Transaction<'_>, from: KeySlot, target: &Slot) -> Result<()> {
    match card.yubico_move_key(from, target.slot) {
        Err(CardError::Refused {
            status: StatusWord::UNKNOWN_INSTRUCTION,
            ..
        }) => Err(CANNOT_MOVE),
        Err(CardError::Refused { .. })
            if target.has_key() && card.try_to_delete_key(target.slot)? =>
        {
            card.yubico_move_key(from, target.slot)
                .map_err(|cause| Error::Unfinished {
                    done: "the key in the second slot is deleted",
                    cause: Box::new(cause.into()),
                })
        }
        result => Ok(result?),
    }
}

const CANNOT_MOVE: Error = Error::Unable(
    "this token cannot move keys, which YubiKeys do from version 5.7; make or import the key in the other slot instead",
);
