//! One operation of a private key: try, then recover.

use std::time::{Duration, Instant};

use piv_core::yubico::SlotMetadata;
use piv_core::{
    Bytes, Error as CardError, Input, Pin, PinPolicy, PinStatus, Transaction, unless_broken,
};

use super::gate::{Secret, TOUCH_WAIT};
use super::identity::{Depth, Likeness};
use super::{PinEntry, State, Token};
use crate::Key;
use crate::error::{Error, Result, ensure};

impl Token {
    /// Uses `key` under the login, and returns what `check` makes of the card's answer.
    pub(super) fn use_key<T>(
        &mut self,
        key: &Key,
        input: Input<'_>,
        entry: &mut Option<PinEntry>,
        check: impl FnOnce(Bytes) -> Option<T>,
    ) -> Result<T> {
        ensure(key.pin == PinPolicy::Never || self.is_user(), Error::NO_PIN)?;
        self.state.require_entry(key, entry.as_ref())?;
        // Whoever gets the result would take it for that of the certificate's key.
        if self
            .known_slot(key.slot)
            .is_some_and(|slot| slot.is_misfit())
        {
            return Err(self.suspect(key, Error::Misfit(key.slot)));
        }
        let answer = self.with_card(|state, card| {
            let answer = state.operate(card, key, input, entry.as_ref())?;
            // A shared secret cannot be checked, so its key is. Afterwards, because a question
            // before could use up a PIN entry.
            let is_agreement = matches!(input, Input::PeerPoint(_));
            ensure(
                !(is_agreement && state.shows_other_key(card, key)?),
                Error::Misfit(key.slot),
            )?;
            Ok(answer)
        });
        let answer = answer.map_err(|error| match error {
            Error::Card(CardError::Refused { .. }) | Error::Misfit(_) => self.suspect(key, error),
            error => error,
        })?;
        if self
            .state
            .slots
            .as_learned(key.clone())
            .wants_entry(self.settings())
        {
            *entry = None;
            self.state.login.spend_entry();
        }
        self.state.uses.note_use(key.slot);
        check(answer).ok_or_else(|| self.suspect(key, Error::Misfit(key.slot)))
    }

    /// After an answer that `key` would not give: either the card or the slot is not what it was.
    fn suspect(&mut self, key: &Key, error: Error) -> Error {
        log::warn!(
            "slot {} may lack this use, or its key does not fit its certificate",
            key.slot
        );
        self.state.distrust(key.slot);
        let recognised = self.with_card(|state, card| state.recognise(card, Depth::Thorough));
        recognised.err().filter(|_| self.is_lost()).unwrap_or(error)
    }
}

impl State {
    /// Uses `key` with a PIN that is given for this alone, if it needs one.
    pub(super) fn operate_with_pin(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        input: Input<'_>,
        pin: Option<&Pin>,
    ) -> Result<Bytes> {
        self.announce_touch(key);
        if key.pin != PinPolicy::Always
            && pin.is_some_and(|pin| self.may_spare_pad(pin))
            && let Ok(answer) = unless_broken(send(card, key, input))?
        {
            return Ok(answer);
        }
        self.unlock_and_send(card, key, input, |state, card| match pin {
            Some(pin) => state.present(card, Secret::Pin(pin)),
            None => state.select(card),
        })
    }

    fn operate(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        input: Input<'_>,
        entry: Option<&PinEntry>,
    ) -> Result<Bytes> {
        let key = &self.slots.as_learned(key.clone());
        self.announce_touch(key);
        let is_due_at_pad = key.pin == PinPolicy::Always && self.login.awaits_pad(entry);
        if !is_due_at_pad && let Some(answer) = self.try_as_it_is(card, key, input)? {
            return Ok(answer);
        }
        if !self.login.is_user() {
            self.description.login_required = true;
            return Err(Error::NO_PIN);
        }
        self.require_entry(key, entry)?;
        let key = &self.slots.as_learned(key.clone());
        let unlock =
            match key.pin == PinPolicy::Always && (is_due_at_pad || !self.login.keeps_pin()) {
                true => Self::enter_at_pad,
                false => Self::restore_login,
            };
        match self.unlock_and_send(card, key, input, unlock) {
            Err(Error::Card(CardError::SecurityStatus)) => Err(Error::NotTouched(key.slot)),
            result => result,
        }
    }

    fn announce_touch(&self, key: &Key) {
        if key.needs_touch() {
            (self.config.announce_touch)();
        }
    }

    /// `None` if it will take the PIN.
    fn try_as_it_is(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        input: Input<'_>,
    ) -> Result<Option<Bytes>> {
        // A PIN-always key works only right after the PIN. Its refusal could be a missed touch.
        let is_always = key.pin == PinPolicy::Always;
        if is_always && !(self.visit.follows_pin && (!key.needs_touch() || self.tries.is_hidden()))
        {
            return Ok(None);
        }
        let start = Instant::now();
        match unless_broken(send(card, key, input))? {
            Ok(answer) => return Ok(Some(answer)),
            Err(CardError::SecurityStatus) => {
                self.judge_denial(card, key, start.elapsed())?;
                if key.pin != PinPolicy::Never {
                    return Ok(None);
                }
            }
            Err(_) if is_always => return Ok(None),
            Err(_) => self.uses.note_disturbance(),
        }
        // Another application may have answered.
        self.select(card)?;
        if key.pin != PinPolicy::Never && matches!(self.pin_status(card)?, PinStatus::TriesLeft(_))
        {
            return Ok(None);
        }
        match send(card, key, input) {
            Err(CardError::SecurityStatus) if key.needs_touch() => Err(Error::NotTouched(key.slot)),
            Err(CardError::SecurityStatus) => Ok(None),
            answer => Ok(Some(answer?)),
        }
    }

    /// A card says "no PIN", "no fresh PIN" and "no touch" alike. Whether the PIN still stands,
    /// asked before any SELECT, and the time that the card took tell them apart.
    fn judge_denial(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        took: Duration,
    ) -> Result<()> {
        let may_need_touch = key.needs_touch() || key.stated.touch.is_none();
        let is_untouched = may_need_touch && took > TOUCH_WAIT
            || key.needs_touch()
                && (key.pin != PinPolicy::Once || card.is_pin_verified(self.pin_reference)?);
        ensure(!is_untouched, Error::NotTouched(key.slot))?;

        let was_used = self.login.is_user() && self.uses.may_be_spent(key.slot);
        let is_guess = key.stated.pin.is_none() && key.pin != PinPolicy::Always;
        if is_guess && was_used && card.is_pin_verified(self.pin_reference)? {
            log::info!(
                "slot {} refuses a second use; it needs the PIN for each",
                key.slot
            );
            self.slots.learn_pin_always(key);
            // The first use has had the plain login.
            self.login.spend_entry();
        }
        Ok(())
    }

    fn require_entry(&mut self, key: &Key, entry: Option<&PinEntry>) -> Result<()> {
        let wants_entry = self
            .slots
            .as_learned(key.clone())
            .wants_entry(&self.config.settings);
        ensure(
            !wants_entry || self.login.has_entry(entry),
            Error::LoginNeeded("the key needs the PIN for each use; see the setting reuse_pin"),
        )
    }

    /// Back to back, as a PIN-always key wants them.
    fn unlock_and_send(
        &mut self,
        card: &mut Transaction<'_>,
        key: &Key,
        input: Input<'_>,
        unlock: impl Fn(&mut Self, &mut Transaction<'_>) -> Result<()>,
    ) -> Result<Bytes> {
        loop {
            unlock(self, card)?;
            let quirks = card.quirks();
            match send(card, key, input) {
                // A failed extended APDU came between the two. Each quirk is learned only once.
                Err(CardError::SecurityStatus) if card.quirks() != quirks => {}
                answer => return Ok(answer?),
            }
        }
    }

    fn shows_other_key(&mut self, card: &mut Transaction<'_>, key: &Key) -> Result<bool> {
        let known = self.slots.get(key.slot);
        let Some(known) =
            known.filter(|slot| slot.key.as_ref().is_some_and(|k| k.public == key.public))
        else {
            return Ok(true);
        };
        let witness = self.witness_of(known);
        if !witness.is_empty() && witness.compare(card, Depth::Thorough)? == Likeness::Other {
            return Ok(true);
        }
        // A tool can replace a token's key and leave the certificate.
        Ok(matches!(known.metadata, SlotMetadata::Key(_))
            && !matches!(card.yubico_key_metadata(key.slot)?, SlotMetadata::Key(now) if now.public_key == key.public))
    }
}

fn send(card: &mut Transaction<'_>, key: &Key, input: Input<'_>) -> piv_core::Result<Bytes> {
    card.crypt_once(key.public.algorithm(), key.slot.reference(), input)
}
