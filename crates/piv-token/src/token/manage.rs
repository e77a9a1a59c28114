//! Writing to the card. It takes a login with the management key.

use piv_core::yubico::SlotMetadata;
use piv_core::{
    Bytes, Certificate, DataObject, Draft, Error as CardError, KeySlot, Occupancy, Pin,
    Transaction, unless_broken,
};

use super::gate::Secret;
use super::identity::{Depth, read_chuid};
use super::{State, Token};
use crate::error::{Error, Result, ensure};

/// Whether the user has agreed to lose what a slot holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Consent {
    /// No: a write that would lose a key, or part it from its certificate, is refused.
    Withheld,
    /// Yes.
    Given,
}

/// How a key was destroyed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deletion {
    /// The token has deleted it.
    Deleted,
    /// The card cannot delete, so a key that nobody knows has taken its place.
    Overwritten,
}

impl Token {
    /// Fails without a login with the management key.
    pub fn require_management_key(&self) -> Result<()> {
        self.state.login.management_key().map(drop)
    }

    /// Whether `slot` holds a key. Some cards tell that only with the PIN.
    pub fn occupancy(&mut self, slot: KeySlot, pin: Option<&Pin>) -> Result<Occupancy> {
        self.with_card(|state, card| state.occupancy(card, slot, pin))
    }

    /// Stores a certificate. Without consent it must be for the key that the slot shows.
    pub fn store_certificate(
        &mut self,
        slot: KeySlot,
        certificate: &Certificate,
        consent: Consent,
    ) -> Result<()> {
        self.write(Some(slot), |state, card| {
            if consent == Consent::Withheld {
                let found = state.examine(card, slot)?;
                let certified = found.certificate.map(|stored| stored.public_key());
                let present = found.key.map(|key| Ok(key.public)).or(certified);
                ensure(
                    present.is_none_or(|key| key == certificate.public_key()),
                    Error::OtherKey(slot),
                )?;
            }
            state.authenticate(card)?;
            Ok(card.store_certificate(slot, certificate)?)
        })
    }

    /// Deletes a certificate. Where only that knew the public key, the key is then of no use.
    pub fn delete_certificate(&mut self, slot: KeySlot) -> Result<()> {
        self.write(Some(slot), |state, card| {
            state.authenticate(card)?;
            Ok(card.delete_certificate(slot)?)
        })
    }

    /// Deletes a certificate and keeps the key usable, by an unsigned certificate if need be.
    pub fn strip_certificate(&mut self, slot: KeySlot) -> Result<()> {
        let listed = self.state.slots.key(slot).cloned();
        self.write(Some(slot), |state, card| {
            let found = state.examine(card, slot)?;
            state.authenticate(card)?;
            Ok(
                match (found.key.as_ref().or(listed.as_ref()), found.metadata) {
                    (Some(key), SlotMetadata::Unknown) => {
                        card.store_certificate(slot, &Draft::placeholder(&key.public)?)
                    }
                    _ => card.delete_certificate(slot),
                }?,
            )
        })
    }

    /// Destroys a key, and its certificate.
    pub fn clear_slot(&mut self, slot: KeySlot) -> Result<Deletion> {
        self.destroy(slot, |_| Ok(true))
    }

    /// Destroys a key. A token keeps a signed certificate; other cards lose it.
    pub fn destroy_key(&mut self, slot: KeySlot) -> Result<Deletion> {
        self.destroy(slot, |card| {
            Ok(stored(card, slot)?.is_some_and(|c| c.is_unsigned()))
        })
    }

    /// Writes data objects, in order. Empty content deletes.
    pub fn write_data(&mut self, objects: &[(DataObject, &[u8])]) -> Result<()> {
        let writes = |wanted| objects.iter().any(|(object, _)| *object == wanted);
        self.write(None, |state, card| {
            if writes(DataObject::PRINTED_INFORMATION) && card.yubico_keeps_management_key()? {
                return Err(Error::HoldsManagementKey);
            }
            state.authenticate(card)?;
            let mut all = objects.iter();
            let written = all.try_for_each(|(object, content)| card.put_data(*object, content));
            let written = unless_broken(written)?;
            if writes(DataObject::CHUID) {
                state.identity.chuid = read_chuid(card)?.unwrap_or_default();
            }
            state.pin_reference = card.discovery()?.preferred_pin();
            Ok(written?)
        })
    }

    /// Runs `body`, which authenticates before it writes. Whatever became of `slot`, it is read anew.
    pub(super) fn write<T>(
        &mut self,
        slot: Option<KeySlot>,
        mut body: impl FnMut(&mut State, &mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        self.require_management_key()?;
        self.with_card(|state, card| {
            // Many cards have the same management key, so it would not tell them apart.
            state.recognise(card, Depth::Thorough)?;
            let result = body(state, card);
            state.data.clear();
            state.slots.forget_history();
            if let Some(slot) = slot.filter(|_| state.visit.is_final) {
                state.distrust(slot);
                state.slots.forget(slot);
                if !result.as_ref().is_err_and(Error::breaks_channel)
                    && let Err(error) = state.follow_slot(card, slot)
                {
                    log::warn!("slot {slot} could not be read after the write: {error}");
                }
            }
            result
        })
    }

    fn destroy(
        &mut self,
        slot: KeySlot,
        with_certificate: impl Fn(&mut Transaction<'_>) -> Result<bool>,
    ) -> Result<Deletion> {
        self.write(Some(slot), |state, card| {
            state.authenticate(card)?;
            if card.destroy_key(slot)? {
                return Ok(Deletion::Overwritten);
            } else if with_certificate(card)? {
                card.delete_certificate(slot)?;
            }
            Ok(Deletion::Deleted)
        })
    }
}

impl State {
    /// Anew in each transaction, because other programs may have had the card in between.
    /// What follows is a write, and is not repeated.
    pub(super) fn authenticate(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let key = Bytes::new(self.login.management_key()?.to_vec());
        match self.present(card, Secret::ManagementKey(&key)) {
            Err(Error::Card(CardError::Authentication { .. })) => {
                self.end_login();
                Err(Error::LoginNeeded(
                    "the card no longer accepts the management key",
                ))
            }
            result => result.inspect(|()| self.visit.is_final = true),
        }
    }
}

pub(super) fn stored(card: &mut Transaction<'_>, slot: KeySlot) -> Result<Option<Certificate>> {
    Ok(unless_broken(card.certificate(slot))?.ok())
}
