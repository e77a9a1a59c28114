//! Changing the PIN and the PUK.

use piv_core::{Pin, Puk};

use super::gate::Secret;
use super::{Consent, Token};
use crate::{Error, Result};

impl Token {
    /// Has the card check `pin`, and logs nobody in.
    pub fn check_pin(&mut self, pin: &Pin) -> Result<()> {
        self.with_card(|state, card| state.present(card, Secret::Pin(pin)))
    }

    /// Changes the PIN, and a management key that is derived from it. A login goes on.
    pub fn change_pin(&mut self, old: &Pin, new: &Pin) -> Result<()> {
        let changed = self.with_card(|state, card| {
            let changed = state.change_pin(card, old, new);
            // Either PIN may be the card's now, and a replay of the other would cost a try.
            if matches!(changed, Err(Error::Unclear(_)))
                || changed.is_err() && state.visit.done.is_some()
            {
                state.end_login();
            }
            changed
        });
        self.note_entry(Some(if changed.is_ok() { new } else { old }), changed)
    }

    /// Changes the PUK.
    pub fn change_puk(&mut self, old: &Puk, new: &Puk) -> Result<()> {
        self.with_card(|state, card| state.present(card, Secret::NewPuk { old, new }))
    }

    /// Sets the application PIN and restores its tries, with `puk` or else with the login's PUK.
    /// It takes consent to lose a management key that is derived from the old PIN.
    pub fn unblock_pin(&mut self, puk: Option<&Puk>, new: &Pin, consent: Consent) -> Result<()> {
        let puk = &puk.cloned().map_or_else(|| self.state.login.puk(), Ok)?;
        let unblocked = self.with_card(|state, card| {
            if consent == Consent::Withheld {
                state.require_derivable(card, new)?;
            }
            state.login.decide_for_puk();
            let unblocked = state.present(card, Secret::Unblock { puk, new });
            // A holder's kept PIN may be the old one now. A PUK that did not work is not kept for
            // a caller who tries again, and would spend its other tries.
            let is_spent = |error: &Error| {
                error.is_wrong_secret() || error.is_blocked() || matches!(error, Error::Unclear(_))
            };
            if state.login.is_user() || unblocked.as_ref().is_err_and(is_spent) {
                state.end_login();
            }
            unblocked
        });
        if unblocked.is_ok() {
            self.state.tries.note_acceptance();
            let _ = self.read_tries();
        }
        unblocked
    }
}
