//! The one way to the card: a transaction, its repetition, and the lock that follows a login.

use std::mem::take;

use piv_core::transport::Patience;
use piv_core::{Error as CardError, Transaction};

use super::{Presence, State, Token};
use crate::{Error, Result};

/// What holds for one transaction only.
#[derive(Default)]
pub(super) struct Visit {
    /// Whether a secret or a write has gone out, which must not happen twice.
    pub is_final: bool,
    /// Whether the last command that we sent before it was an accepted PIN.
    pub follows_pin: bool,
    /// Whether the card has accepted the PIN in it.
    pub has_pin: bool,
    /// What a write of several steps has done so far, in the words of a failure's message.
    pub done: Option<&'static str>,
    pub recognised: Option<super::identity::Recognised>,
    /// What a glimpse had to read whole, so that it is not read twice.
    pub container_of_9a: Option<piv_core::Bytes>,
}

impl Token {
    /// Whether the card has left. All that needs it then fails, unless it [resumes](Self::resume).
    pub fn is_lost(&self) -> bool {
        self.presence != Presence::Here
    }

    /// Counts the calls that went to the card. What is known of its slots changes only in those.
    pub fn visits(&self) -> u64 {
        self.visits
    }

    /// For a caller who watches the reader, and has seen the card leave.
    pub fn mark_lost(&mut self) {
        self.leave(Presence::Away);
        self.settle_quietly();
    }

    /// Notices if the reader was replugged since the card was opened. It sends nothing to the card.
    pub fn check_reader(&mut self, patience: Patience) {
        if !self.is_lost() && self.card.was_replugged(patience) {
            self.mark_lost();
        }
    }

    /// Runs `body` in one transaction, and again if that broke off before it became final.
    /// Whatever happens, a card that we have unlocked is locked afterwards, unless the holder is
    /// logged in. The management key is sent anew for each write, and so never stays in force.
    pub(super) fn with_card<T>(
        &mut self,
        mut body: impl FnMut(&mut State, &mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        self.visits += 1;
        self.state.refusals.stop_clock();
        let mut attempts = 1;
        let result = loop {
            let mut result = self.attempt(&mut body);
            let Err(error) = &mut result else {
                break result;
            };
            if !self.recover(error) || self.state.visit.is_final || attempts == MAX_ATTEMPTS {
                break result;
            }
            log::debug!("starting over: {error}");
            attempts += 1;
        };
        self.settle_quietly();
        self.state.refusals.start_clock();
        result.map_err(|cause| match self.state.visit.done {
            Some(done) => Error::Unfinished {
                done,
                cause: cause.into(),
            },
            None => cause,
        })
    }

    /// Locks the card if that is owed. Without a login it also lets go of the connection; with one,
    /// the connection keeps the card powered.
    pub(super) fn settle(&mut self) -> Result<()> {
        let mut result = Ok(());
        for attempt in 1..=MAX_ATTEMPTS {
            if !self.state.owes_lock() {
                break;
            }
            result = self.card.transaction(|card| match attempt {
                MAX_ATTEMPTS => self.state.lock_by_reset(card),
                _ => self.state.lock(card),
            });
            // A card without power is locked.
            if result.as_ref().is_err_and(Error::is_removal) {
                self.leave(Presence::Away);
                (self.state.unlocked, result) = (false, Ok(()));
            }
        }
        if self.is_lost() || !self.is_logged_in() {
            self.card.release();
        }
        result
    }

    /// `Away` becomes `Gone` for a card that could not prove itself, and `Gone` ends the login.
    pub(super) fn leave(&mut self, presence: Presence) {
        self.presence = match self.can_resume() {
            true => presence,
            false => Presence::Gone,
        };
        if self.presence == Presence::Gone {
            self.state.end_login();
        }
    }

    pub(super) fn settle_quietly(&mut self) {
        if let Err(error) = self.settle() {
            log::warn!("the card may still be unlocked: {error}");
        }
    }

    fn attempt<T>(
        &mut self,
        body: &mut impl FnMut(&mut State, &mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        self.resume();
        self.state.visit = Visit {
            follows_pin: take(&mut self.state.pin_is_last),
            ..Visit::default()
        };
        if self.is_lost() {
            self.state.visit.is_final = true;
            return Err(CardError::CardRemoved.into());
        }
        let state = &mut self.state;
        self.card.transaction(|card| {
            let result = state.protect(card).and_then(|()| body(state, card));
            // Before another program gets the card. If it fails, `settle` tries again.
            if state.owes_lock() && !result.as_ref().is_err_and(Error::breaks_channel) {
                let _ = state.lock(card);
            }
            result
        })
    }

    /// Tells whether another attempt may succeed. A reader's error becomes a removal only if the
    /// card then fails to answer a reset.
    fn recover(&mut self, error: &mut Error) -> bool {
        if let Some(CardError::Reader(_)) = error.cause()
            && let Err(cause) = self.card.transaction(|card| card.revive())
        {
            *error = cause.into();
        }
        if *error == Error::OtherCard {
            self.leave(Presence::Gone);
        } else if error.is_removal() {
            self.leave(Presence::Away);
            return self.presence == Presence::Away;
        }
        matches!(
            error,
            Error::Card(
                CardError::CardReset | CardError::SecureMessaging { .. } | CardError::Reader(_)
            )
        )
    }
}

impl State {
    fn owes_lock(&self) -> bool {
        self.unlocked && (self.is_administered || !self.login.is_user())
    }

    fn lock(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        self.protect(card)?;
        // Apart, so that dead session keys are renewed, and are no reason for a reset.
        if card.is_secure() {
            card.select_piv()?;
        }
        self.protection.forget_pairing();
        card.logout_of_card_application()?;
        (self.unlocked, self.is_administered) = (false, false);
        Ok(())
    }

    fn lock_by_reset(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        card.revive()?;
        card.reset_card()?;
        (self.unlocked, self.is_administered) = (false, false);
        Ok(())
    }
}

const MAX_ATTEMPTS: usize = 3;
