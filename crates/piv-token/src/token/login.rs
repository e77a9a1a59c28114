//! The PIN: who is logged in, and every place where a PIN is sent.

use std::time::{Duration, SystemTime};

use piv_core::{Authenticator, Error as CardError, Pin, PinStatus, StatusWord, Transaction};
use subtle::ConstantTimeEq;

use super::manage::Officer;
use super::tries::Tries;
use super::{State, Token};
use crate::error::{Error, Result};
use crate::locked::Locked;

pub(super) enum Login {
    User(User),
    Officer(Officer),
}

pub(super) struct User {
    pin: Locked,
    /// Tells this login from earlier ones.
    id: u64,
    /// The plain login, until a PIN-always operation uses it.
    unused_entry: Option<PinEntry>,
    /// Wrong PINs typed since the last right one.
    wrong_entries: u8,
}

/// Proof that the holder typed the PIN, worth one PIN-always operation.
pub struct PinEntry {
    login: u64,
    /// By the wall clock, which goes on while the machine sleeps. `None` if it does not expire.
    made: Option<SystemTime>,
}

impl Token {
    pub fn is_logged_in(&self) -> bool {
        self.state.login.is_some()
    }

    pub fn is_user(&self) -> bool {
        self.state.is_user()
    }

    pub fn is_officer(&self) -> bool {
        matches!(self.state.login, Some(Login::Officer(_)))
    }

    /// Always asks the card: that another program has verified the PIN proves nothing here.
    pub fn login(&mut self, typed: &[u8]) -> Result<()> {
        let pin = parse(typed)?;
        self.with_card(|state, card| {
            let user = User::new(&pin)?;
            state.prepare_for_pin(card)?;
            state.verify(card, &pin)?;
            state.login = Some(Login::User(user));
            Ok(())
        })
    }

    /// A context-specific login.
    pub fn enter_pin(&mut self, typed: &[u8]) -> Result<PinEntry> {
        // NSS signs even after this has failed, which must not succeed on the plain login.
        self.state.user()?.unused_entry = None;
        let pin = parse(typed)?;
        self.with_card(|state, card| {
            state.prepare_for_pin(card)?;
            let verified = state.verify(card, &pin);
            state.note_entry(&pin, verified)
        })?;
        Ok(PinEntry::new(self.state.user()?.id))
    }

    /// C_SetPIN for the user.
    pub fn change_pin(&mut self, old: &[u8], new: &[u8]) -> Result<()> {
        let new = parse_new(new)?;
        let old = parse(old)?;
        self.with_card(|state, card| {
            state.prepare_for_pin(card)?;
            let changed = match card.change_pin(state.pin_reference, &old, &new) {
                Err(CardError::Refused { status, .. }) if refuses_value(status) => {
                    return Err(Error::NewValueRefused);
                }
                changed => state.note_outcome(card, changed),
            };
            match (state.is_user(), changed) {
                (true, Ok(())) => state.note_entry(&new, Ok(())),
                (true, refused) => state.note_entry(&old, refused),
                // The change has verified the PIN on the card, and this process is not logged in.
                (false, changed) => changed.map(|()| state.lock_card(card)),
            }
        })
    }

    /// The secret is wiped first, whatever becomes of the card.
    pub fn logout(&mut self) -> Result<()> {
        // The PUK has left nothing on the card to clear.
        let was_puk = matches!(self.state.login, Some(Login::Officer(Officer::Puk(_))));
        self.state.login = None;
        self.state.forget_private_data();
        if was_puk {
            self.card.release();
            return Ok(());
        }
        match self.with_card(|_, card| Ok(card.logout_of_card_application()?)) {
            // A card without power is locked.
            Err(error) if error.loses_card() => Ok(()),
            result => result,
        }
    }
}

impl State {
    pub(super) fn is_user(&self) -> bool {
        matches!(self.login, Some(Login::User(_)))
    }

    /// Whether `entry`, or else the plain login, pays for a PIN-always operation now.
    pub(super) fn has_entry(&mut self, entry: Option<&PinEntry>) -> bool {
        self.user().is_ok_and(|user| {
            let mut entries = entry.into_iter().chain(&user.unused_entry);
            entries.any(|entry| entry.login == user.id && entry.is_fresh(SystemTime::now()))
        })
    }

    /// A client that logs in both ways for one operation gets one operation.
    pub(super) fn spend_entry(&mut self) {
        if let Ok(user) = self.user() {
            user.unused_entry = None;
        }
    }

    /// Sends the kept PIN again: only to the card that accepted it, and never on the last try.
    /// Any refusal ends the login. The next command is the one that needs the PIN.
    ///
    /// `status` is the card's, if the caller has just asked for it.
    pub(super) fn restore_login(
        &mut self,
        card: &mut Transaction<'_>,
        status: Option<PinStatus>,
    ) -> Result<()> {
        let status = match status {
            Some(status) => status,
            None => self.pin_status(card)?,
        };
        // A card that still says "verified" has not been without power.
        if status != PinStatus::Verified && !self.looks_the_same(card)? {
            log::warn!("this is not the card that accepted the PIN");
            self.login = None;
            return Err(CardError::CardRemoved.into());
        }
        let reason = match status {
            PinStatus::Verified | PinStatus::TriesLeft(2..) => {
                let pin = Pin::from_card_format(self.user()?.pin.expose())?;
                self.prepare_for_pin(card)?;
                match self.verify(card, &pin) {
                    Ok(()) => return Ok(()),
                    // It was not delivered, or there is no card to keep it from any more.
                    Err(error @ Error::Card(CardError::CardReset)) => return Err(error),
                    Err(error) if error.loses_card() => {
                        self.login = None;
                        return Err(error);
                    }
                    Err(_) => "the card no longer accepts the PIN",
                }
            }
            PinStatus::TriesLeft(_) => "the kept PIN is not risked on the card's last try",
            PinStatus::Unknown => {
                self.lock_card(card);
                "the card does not say how many tries are left"
            }
        };
        log::warn!("{reason}; log in again");
        self.login = None;
        Err(Error::LoginNeeded("log in first"))
    }

    /// Asks the card, at no cost of a try.
    pub(super) fn pin_status(&mut self, card: &mut Transaction<'_>) -> Result<PinStatus> {
        self.select(card)?;
        let mut status = card.pin_status(self.pin_reference)?;
        if status == PinStatus::Unknown {
            card.doubt_selection();
            status = card.pin_status(self.pin_reference)?;
        }
        self.tries.note(status);
        Ok(status)
    }

    pub(super) fn read_tries(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        if !self.protection.reaches_pin() {
            return Ok(());
        }
        match card.yubico_pin_metadata(self.pin_reference)?.tries {
            Some((left, full)) => self.tries = Tries::stated(left, full),
            None => {
                let status = card.pin_status(self.pin_reference)?;
                self.tries.note(status);
                self.keys.may_be_unlocked |= status == PinStatus::Verified;
            }
        }
        Ok(())
    }

    pub(super) fn lock_card(&mut self, card: &mut Transaction<'_>) {
        if let Err(error) = card.logout_of_card_application() {
            log::warn!("the card may still be unlocked: {error}");
        }
    }

    fn user(&mut self) -> Result<&mut User> {
        match &mut self.login {
            Some(Login::User(user)) => Ok(user),
            _ => Err(Error::LoginNeeded("log in first")),
        }
    }

    fn verify(&mut self, card: &mut Transaction<'_>, pin: &Pin) -> Result<()> {
        match card.log_into_card_application(&[Authenticator::Pin(self.pin_reference, pin)]) {
            // The card found it malformed, which costs no try.
            Err(CardError::Refused {
                status: StatusWord::BAD_DATA,
                ..
            }) => Err(Error::MalformedSecret("the card takes no such PIN".into())),
            outcome => self.note_outcome(card, outcome),
        }
    }

    /// Keeps the count of tries, and turns an unclear outcome into an error that is not retried.
    fn note_outcome(
        &mut self,
        card: &mut Transaction<'_>,
        outcome: piv_core::Result<()>,
    ) -> Result<()> {
        match &outcome {
            Ok(()) => self.tries.note(PinStatus::Verified),
            Err(CardError::Blocked(_)) => self.tries.note(PinStatus::TriesLeft(0)),
            Err(CardError::Authentication { tries_left, .. }) => {
                let was_blocked = self.tries.is_blocked();
                self.tries.note_refusal(*tries_left);
                if was_blocked && self.tries.is_blocked() {
                    return Err(CardError::Blocked("PIN").into());
                }
            }
            Err(error) if error.is_transport() || matches!(error, CardError::Contactless(_)) => {}
            Err(error) => {
                // The card may have accepted it.
                self.lock_card(card);
                return Err(Error::Unclear(error.clone()));
            }
        }
        Ok(outcome?)
    }

    /// Takes note of a PIN that was typed while logged in.
    fn note_entry(&mut self, pin: &Pin, outcome: Result<()>) -> Result<()> {
        let user = self.user()?;
        match &outcome {
            Ok(()) => (user.pin, user.wrong_entries) = (Locked::new(pin.card_format())?, 0),
            Err(
                error @ (Error::MalformedSecret(_)
                | Error::Card(CardError::Authentication { .. } | CardError::Blocked(_))),
            ) => {
                // Each replay refills the card's counter, so guesses are counted here as well.
                user.wrong_entries += 1;
                let is_kept_pin = bool::from(user.pin.expose().ct_eq(pin.card_format()));
                if is_kept_pin
                    || matches!(error, Error::Card(CardError::Blocked(_)))
                    || user.wrong_entries >= MAX_WRONG_ENTRIES
                {
                    self.login = None;
                }
            }
            Err(_) => {}
        }
        outcome
    }
}

impl User {
    fn new(pin: &Pin) -> Result<Self> {
        let id = getrandom::u64()?;
        Ok(Self {
            pin: Locked::new(pin.card_format())?,
            id,
            unused_entry: Some(PinEntry::new(id)),
            wrong_entries: 0,
        })
    }
}

impl PinEntry {
    /// An entry that is tied to one operation lasts as long as that does, however long its data.
    pub fn for_this_operation(self) -> Self {
        Self { made: None, ..self }
    }

    fn new(login: u64) -> Self {
        Self {
            login,
            made: Some(SystemTime::now()),
        }
    }

    fn is_fresh(&self, now: SystemTime) -> bool {
        let age = |made| {
            now.duration_since(made)
                .unwrap_or_else(|early| early.duration())
        };
        self.made.is_none_or(|made| age(made) < ENTRY_LIFETIME)
    }
}

const ENTRY_LIFETIME: Duration = Duration::from_secs(60);
const MAX_WRONG_ENTRIES: u8 = 3;

/// What cannot be a PIN never reaches the card.
fn parse(typed: &[u8]) -> Result<Pin> {
    Pin::new(typed).map_err(|error| Error::MalformedSecret(error.to_string()))
}

pub(super) fn parse_new(typed: &[u8]) -> Result<Pin> {
    match typed.len() {
        6..=Pin::MAX_LEN => Pin::new(typed).or(Err(Error::NewValueRefused)),
        _ => Err(Error::NewPinLength),
    }
}

/// Whether the card dislikes a new PIN's characters, or its lack of complexity.
pub(super) fn refuses_value(status: StatusWord) -> bool {
    [StatusWord::BAD_DATA, StatusWord::CONDITIONS_OF_USE].contains(&status)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_lasts_a_minute_unless_it_is_tied_to_an_operation() {
        let entry = PinEntry::new(1);
        let made = entry.made.unwrap();
        assert!(entry.is_fresh(made + Duration::from_secs(59)));
        assert!(!entry.is_fresh(made + Duration::from_secs(60)));
        assert!(!entry.is_fresh(made - Duration::from_secs(3600)));
        assert!(
            entry
                .for_this_operation()
                .is_fresh(made + Duration::from_secs(3600))
        );
    }
}
