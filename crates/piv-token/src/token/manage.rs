//! Writing to the card. It takes a login with the management key.

use piv_core::yubico::{Abilities, Request, SlotMetadata};
use piv_core::{
    Certificate, DataObject, Draft, Error as CardError, Family, KeySlot, Occupancy, Pin,
    StatusWord, Transaction, unless_broken,
};

use super::identity::Depth;
use super::{State, Token};
use crate::Slot;
use crate::error::{Error, Result, ensure};

/// Whether the user has agreed to lose what a slot holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Consent {
    /// No: a write that would lose a key, or part it from its certificate, is refused.
    Withheld,
    /// Yes.
    Given,
}

impl Token {
    /// Has the card check the login's management key now.
    pub fn check_management_key(&mut self) -> Result<()> {
        self.with_card(|state, card| state.authenticate(card).map(drop))
    }

    /// Whether `slot` holds a key. Some cards tell that only with the PIN.
    pub fn occupancy(&mut self, slot: KeySlot, pin: Option<&Pin>) -> Result<Occupancy> {
        self.with_card(|state, card| state.occupancy(card, slot, pin))
    }

    /// Whether the card would give a key all that `request` asks for, as far as that is known.
    pub fn check_request(&mut self, slot: KeySlot, request: Request) -> Result<()> {
        self.with_card(|_, card| {
            let abilities = card.abilities()?;
            let request = admissible(card, &abilities, slot, request)?;
            abilities
                .certain_refusal(&request)
                .map_or(Ok(()), |reason| Err(Error::Unable(reason)))
        })
    }

    /// Stores a certificate. Without consent it must be for the key that the slot shows.
    pub fn store_certificate(
        &mut self,
        slot: KeySlot,
        certificate: &Certificate,
        consent: Consent,
    ) -> Result<()> {
        self.write(&[slot], |state, card| {
            if consent == Consent::Withheld {
                let found = state.examine(card, slot)?;
                let fits = match (&found.key, &found.certificate) {
                    (Some(key), _) => certificate.public_key().as_ref() == Ok(&key.public),
                    (None, Some(stored)) => stored.spki() == certificate.spki(),
                    (None, None) => true,
                };
                ensure(fits, Error::OtherKey(slot))?;
                state.require_readable(&found)?;
            }
            state.authenticate(card)?;
            state.put_certificate(card, slot, certificate)
        })
    }

    /// Deletes a certificate. Where only that knew the public key, the key is then of no use.
    pub fn delete_certificate(&mut self, slot: KeySlot) -> Result<()> {
        self.write(&[slot], |state, card| {
            state.authenticate(card)?;
            state.remove_certificate(card, slot)
        })
    }

    /// Deletes a certificate and keeps the key usable, by an unsigned certificate if need be.
    pub fn strip_certificate(&mut self, slot: KeySlot) -> Result<()> {
        let listed = self.state.slots.key(slot).cloned();
        self.write(&[slot], |state, card| {
            let found = state.examine(card, slot)?;
            state.authenticate(card)?;
            match (found.key.as_ref().or(listed.as_ref()), found.metadata) {
                (Some(key), SlotMetadata::Unknown) => {
                    state.put_certificate(card, slot, &Draft::placeholder(&key.public)?)
                }
                _ => state.remove_certificate(card, slot),
            }
        })
    }

    /// Writes data objects, in order. Empty content deletes. Only `pin` can show that Printed
    /// Information holds no management key.
    pub fn write_data(&mut self, objects: &[(DataObject, &[u8])], pin: Option<&Pin>) -> Result<()> {
        let writes = |wanted| objects.iter().any(|(object, _)| *object == wanted);
        self.write(&[], |state, card| {
            if writes(DataObject::PRINTED_INFORMATION) {
                state.require_no_kept_key(card, pin)?;
            }
            state.authenticate(card)?;
            let written = unless_broken(objects.iter().try_for_each(|(object, content)| {
                card.put_data(*object, content)?;
                state.visit.done = Some("the first object is written");
                Ok(())
            }))?;
            if written.is_ok() {
                state.visit.done = Some("the objects are written");
            }
            if writes(DataObject::CHUID) {
                state.identity.learn_chuid(card)?;
            }
            state.pin_reference = card.discovery()?.preferred_pin();
            Ok(written?)
        })
    }

    /// Runs `body`, which authenticates before it writes. Whatever became of `slots`, they are read anew.
    pub(super) fn write<T>(
        &mut self,
        slots: &[KeySlot],
        mut body: impl FnMut(&mut State, &mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        self.require_management_key()?;
        self.with_card(|state, card| {
            // Many cards have the same management key, so it would not tell them apart.
            state.recognise(card, Depth::Thorough)?;
            let result = body(state, card);
            state.data.clear();
            state.slots.forget_history();
            let written = if state.visit.is_final { slots } else { &[] };
            for &slot in written {
                state.distrust(slot);
                state.slots.forget(slot);
            }
            for &slot in written {
                if !result.as_ref().is_err_and(Error::breaks_channel)
                    && let Err(error) = state.follow_slot(card, slot)
                {
                    log::warn!("slot {slot} could not be read after the write: {error}");
                }
            }
            result
        })
    }
}

impl State {
    pub(super) fn put_certificate(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        certificate: &Certificate,
    ) -> Result<()> {
        card.put_certificate(slot, certificate)?;
        self.visit.done.get_or_insert("the certificate is stored");
        if slot == KeySlot::AUTHENTICATION && certificate.common_name() != self.description.name {
            log::warn!(
                "the token's label may change with this certificate, and saved URIs hold the label"
            );
        }
        Ok(card.update_key_history(slot, true)?)
    }

    pub(super) fn remove_certificate(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
    ) -> Result<()> {
        card.remove_certificate(slot)?;
        self.visit.done.get_or_insert("the certificate is deleted");
        Ok(card.update_key_history(slot, false)?)
    }

    pub(super) fn require_readable(&self, found: &Slot) -> Result<()> {
        match found.is_unreadable() {
            true => self.allow_doubt(format!("slot {} holds no certificate", found.slot)),
            false => Ok(()),
        }
    }

    /// Doubt counts as occupied, unless the settings say otherwise.
    pub(super) fn allow_doubt(&self, unshown: String) -> Result<()> {
        let doubt = Error::Doubtful(unshown);
        ensure(self.config.settings.overwrite_unknown, doubt.clone())?;
        log::warn!("{doubt}");
        Ok(())
    }
}

/// `request` with the policy that is to be sent for it.
pub(super) fn admissible(
    card: &mut Transaction<'_>,
    abilities: &Abilities,
    slot: KeySlot,
    mut request: Request,
) -> Result<Request> {
    ensure(
        !request.matches_finger || card.yubico_has_sensor()?,
        Error::Unable("this card has no fingerprint sensor; choose the PIN policy once or always"),
    )?;
    request.policy = abilities.policy_for(slot, request.policy);
    abilities
        .objection(&request)
        .map_or(Ok(request), |reason| Err(Error::Unable(reason)))
}

/// Names the likely reason why the card has refused `request`.
pub(super) fn explain_refusal(error: Error, abilities: &Abilities, request: &Request) -> Error {
    let Error::Card(CardError::Refused { status, .. }) = error else {
        return error;
    };
    let reason = match status {
        StatusWord::NO_SPACE => "it has no room",
        StatusWord::UNKNOWN_INSTRUCTION => "it has no command for that",
        _ if request.algorithm.family() == Family::Symmetric => abilities
            .explanation(request)
            .unwrap_or("it may take only 3DES"),
        _ => abilities
            .explanation(request)
            .unwrap_or("it lacks the slot, the algorithm or the policy"),
    };
    Error::KeyRefused(reason, status)
}
