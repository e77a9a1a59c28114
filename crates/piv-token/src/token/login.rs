//! Who is logged in, and how a login ends.
//!
//! It ends in [`State::end_login`] and nowhere else. The card is then locked by the visit that
//! this happens in, or by [`Token::logout`].

mod officer;

use std::time::{Duration, SystemTime};

use piv_core::{Error as CardError, KeySlot, PadFailure, Pin, Transaction};
use subtle::ConstantTimeEq;

use super::gate::Secret;
use super::uses::Uses;
use super::{State, Token};
use crate::error::{Error, Result, ensure};
use crate::locked::Locked;

#[derive(Default)]
pub(super) struct Login(Option<Role>);

enum Role {
    User(User),
    Administrator(Locked),
    /// Management keys of which one should be the card's. It has seen none yet.
    Candidate(Vec<Locked>),
    /// The PUK, or the PIN that the management key is kept behind. The card has not seen it, and
    /// the first operation decides which it is.
    Undecided(Kept),
    /// The PUK.
    Unblocker(Kept),
}

/// A PIN or PUK, unless it is typed at the reader's pad.
type Kept = Option<Locked>;

struct User {
    pin: Kept,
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
    /// Whether the holder has yet to type it, at the pad and just before the operation.
    is_due_at_pad: bool,
}

impl Token {
    /// Logs the holder in. It always asks the card: another program's login proves nothing here.
    ///
    /// The PIN is kept until the login ends, to restore it after other programs. Each call also
    /// buys one use, within a minute, of a key that wants the PIN for each use.
    pub fn login(&mut self, pin: &[u8]) -> Result<()> {
        if self.is_user() {
            let entry = self.enter_pin(pin)?;
            self.state.login.user()?.unused_entry = Some(entry);
            return Ok(());
        }
        let pin = self.parse_pin(pin)?;
        self.start_login(&pin)
    }

    /// Logs the holder in at the reader's pad. No PIN is kept, so another program can end the login.
    pub fn login_at_pad(&mut self) -> Result<()> {
        self.start_login(&Pin::at_pad())
    }

    /// Takes the PIN again during a login, for one use of a key that wants it for each.
    /// The third wrong one in a row ends the login.
    pub fn enter_pin(&mut self, pin: &[u8]) -> Result<PinEntry> {
        // NSS signs even after this has failed, which must not succeed on the plain login.
        self.state.login.user()?.unused_entry = None;
        let pin = self.parse_pin(pin);
        let outcome = pin.clone().and_then(|pin| {
            self.with_card(|state, card| {
                state.present(card, Secret::Pin(&pin))?;
                state.pin_is_last = true;
                Ok(())
            })
        });
        self.note_entry(pin.ok().as_ref(), outcome)?;
        Ok(PinEntry::new(self.state.login.user()?.id))
    }

    /// The same for the pad, which asks only when the key is used: any command that came between
    /// the two would void the entry.
    pub fn enter_pin_at_pad(&mut self) -> Result<PinEntry> {
        ensure(
            self.description().pad.verifies(),
            CardError::Pad(PadFailure::Unavailable).into(),
        )?;
        let user = self.state.login.user()?;
        user.unused_entry = None;
        Ok(PinEntry {
            is_due_at_pad: true,
            ..PinEntry::new(user.id)
        })
    }

    /// Wipes the secret, whatever becomes of the card, and locks the card if we have unlocked it.
    pub fn logout(&mut self) -> Result<()> {
        self.state.end_login();
        self.settle()
    }

    /// Whether anybody is logged in.
    pub fn is_logged_in(&self) -> bool {
        self.state.login.stands()
    }

    /// Whether the holder is logged in.
    pub fn is_user(&self) -> bool {
        self.state.login.is_user()
    }

    /// Whether the login is by the management key or the PUK.
    pub fn is_officer(&self) -> bool {
        self.is_logged_in() && !self.is_user()
    }

    /// A PIN as it was typed. What cannot be one is refused, and counts as a refused secret.
    pub fn parse_pin(&mut self, typed: &[u8]) -> Result<Pin> {
        self.parse(typed, Pin::new)
    }

    /// Takes note of a PIN that was typed during a login.
    pub(super) fn note_entry(&mut self, pin: Option<&Pin>, outcome: Result<()>) -> Result<()> {
        self.state.note_entry(pin, &outcome);
        self.settle_quietly();
        outcome
    }

    fn start_login(&mut self, pin: &Pin) -> Result<()> {
        self.with_card(|state, card| {
            let user = User::new(pin)?;
            // There will be no replay, so nothing may be left to read between PIN and use.
            if state.tries.is_hidden() || pin.is_at_pad() {
                KeySlot::all().try_for_each(|slot| state.load(card, slot))?;
            }
            state.present(card, Secret::Pin(pin))?;
            (state.login, state.uses) = (Login(Some(Role::User(user))), Uses::default());
            state.pin_is_last = true;
            state
                .complete_identity(card)
                .inspect_err(|_| state.end_login())
        })
    }

    fn parse<T>(&mut self, typed: &[u8], parse: fn(&[u8]) -> piv_core::Result<T>) -> Result<T> {
        const KIND: &str = "malformed";
        parse(typed).or_else(|error| {
            self.state.refusals.check(KIND, typed)?;
            self.state.refusals.add(KIND, typed);
            Err(Error::MalformedSecret(error.to_string()))
        })
    }
}

impl State {
    /// Wipes the secret, and what it gave access to.
    pub(super) fn end_login(&mut self) {
        if self.login.0.take().is_some() {
            self.data.clear();
        }
    }

    /// Sends the kept PIN again. The login ends if the gate or the card refuses it, and if what
    /// became of it is unclear. The next command is the one that needs the PIN.
    pub(super) fn restore_login(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let Some(kept) = &self.login.user()?.pin else {
            self.end_login();
            return Err(Error::LoginNeeded(
                "the card has lost the login, whose PIN only the pad has seen; log in again",
            ));
        };
        let pin = Pin::from_card_format(kept.expose())?;
        let error = match self.present(card, Secret::KeptPin(&pin)) {
            Ok(()) => return Ok(()),
            Err(error) if error.is_wrong_secret() || error.is_blocked() => {
                Error::LoginNeeded("the card no longer accepts the PIN; log in again")
            }
            Err(error @ (Error::LoginNeeded(_) | Error::Unclear(_))) => error,
            // It was not sent.
            Err(error) => return Err(error),
        };
        self.end_login();
        Err(error)
    }

    /// For the PIN-always operation that follows.
    pub(super) fn enter_at_pad(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let outcome = self.present(card, Secret::Pin(&Pin::at_pad()));
        self.note_entry(None, &outcome);
        outcome
    }

    fn note_entry(&mut self, pin: Option<&Pin>, outcome: &Result<()>) {
        let Ok(user) = self.login.user() else {
            return;
        };
        let ends_login = match outcome {
            Ok(()) => {
                user.wrong_entries = 0;
                pin.is_some_and(|pin| keep(pin).map(|kept| user.pin = kept).is_err())
            }
            Err(Error::Card(CardError::Blocked(_))) => true,
            Err(error) if error.is_wrong_secret() => {
                // Each replay refills the card's counter, so guesses are counted here as well.
                user.wrong_entries += 1;
                let is_kept =
                    |(pin, kept): (&Pin, &Locked)| kept.expose().ct_eq(pin.card_format()).into();
                pin.zip(user.pin.as_ref()).is_some_and(is_kept)
                    || user.wrong_entries >= MAX_WRONG_ENTRIES
            }
            Err(_) => false,
        };
        if ends_login {
            self.end_login();
        }
    }
}

impl Login {
    pub fn stands(&self) -> bool {
        self.0.is_some()
    }

    pub fn is_user(&self) -> bool {
        matches!(self.0, Some(Role::User(_)))
    }

    pub fn keeps_pin(&self) -> bool {
        matches!(&self.0, Some(Role::User(user)) if user.pin.is_some())
    }

    pub fn awaits_pad(&mut self, entry: Option<&PinEntry>) -> bool {
        entry.is_some_and(|entry| entry.is_due_at_pad && self.has_entry(Some(entry)))
    }

    /// Whether `entry`, or else the plain login, pays for a PIN-always operation now.
    pub fn has_entry(&mut self, entry: Option<&PinEntry>) -> bool {
        self.user().is_ok_and(|user| {
            let mut entries = entry.into_iter().chain(&user.unused_entry);
            entries.any(|entry| entry.login == user.id && entry.is_fresh(SystemTime::now()))
        })
    }

    /// A client that logs in both ways for one operation gets one operation.
    pub fn spend_entry(&mut self) {
        if let Ok(user) = self.user() {
            user.unused_entry = None;
        }
    }

    fn user(&mut self) -> Result<&mut User> {
        match &mut self.0 {
            Some(Role::User(user)) => Ok(user),
            _ => Err(Error::NO_PIN),
        }
    }
}

impl User {
    fn new(pin: &Pin) -> Result<Self> {
        let id = getrandom::u64()?;
        Ok(Self {
            pin: keep(pin)?,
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
            is_due_at_pad: false,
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

fn keep(pin: &Pin) -> Result<Kept> {
    pin.digits()
        .map(|_| Locked::new(pin.card_format()))
        .transpose()
}

const ENTRY_LIFETIME: Duration = Duration::from_secs(60);
const MAX_WRONG_ENTRIES: u8 = 3;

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
