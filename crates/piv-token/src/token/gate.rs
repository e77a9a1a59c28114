//! How a secret is sent. `clippy.toml` keeps every other file of the crate from sending one.
//!
//! In this order: it was not refused a moment ago; the settings allow the path; the card is ours;
//! a kept PIN costs no last try. From then on the card counts as unlocked, until it says no.
#![allow(clippy::disallowed_methods, reason = "this is the gate")]

use std::mem::replace;
use std::time::{Duration, Instant};

use piv_core::data::Mark;
use piv_core::yubico::{Request, TouchPolicy};
use piv_core::{
    Answers, Authenticator, Error as CardError, Interface, KeySlot, Occupancy, PadFailure, Pin,
    PinStatus, PrivateKey, Puk, StatusWord, SymmetricKey, Transaction,
};

use super::State;
use super::identity::Depth;
use crate::error::{Error, Result, ensure};

#[derive(Clone, Copy)]
pub(super) enum Secret<'a> {
    /// As the caller has just given it.
    Pin(&'a Pin),
    /// The login's.
    KeptPin(&'a Pin),
    NewPin {
        old: &'a Pin,
        new: &'a Pin,
    },
    NewPuk {
        old: &'a Puk,
        new: &'a Puk,
    },
    Unblock {
        puk: &'a Puk,
        new: &'a Pin,
    },
    ManagementKey(&'a [u8]),
    NewManagementKey(&'a SymmetricKey, TouchPolicy),
    PrivateKey(KeySlot, &'a PrivateKey, Request),
}

impl State {
    /// Sends `secret` once, or not at all. After a PIN nothing else is sent.
    pub(super) fn present(&mut self, card: &mut Transaction<'_>, secret: Secret<'_>) -> Result<()> {
        if let Some(guess) = secret.guess() {
            self.refusals.check(secret.kind(), guess)?;
        }
        self.check_path(card, secret)?;
        match secret {
            Secret::KeptPin(_) => self.check_replay(card)?,
            _ => self.recognise(card, Depth::Glance).map(drop)?,
        }
        self.select(card)?;
        if let Some(what) = secret.pad_prompt() {
            ensure(
                self.description.pad.verifies(),
                CardError::Pad(PadFailure::Unavailable).into(),
            )?;
            (self.config.announce_pad)(what);
        }
        self.uses.note_pin();
        let was_unlocked = replace(&mut self.unlocked, true);
        let outcome = self.send(card, secret);
        let outcome = self.interpret(secret, outcome);
        if outcome.as_ref().is_err_and(Error::is_plain_refusal) {
            self.unlocked = was_unlocked;
            self.is_administered &= was_unlocked;
        }
        // A kept PIN is checked anew before each replay, and a management key has no tries.
        self.visit.is_final |= !matches!(secret, Secret::KeptPin(_) | Secret::ManagementKey(_))
            && outcome != Err(CardError::CardReset.into());
        if secret.kind() == PIN {
            self.visit.has_pin = outcome.is_ok();
        }
        outcome
    }

    /// Has the PIN verified. The holder is not sent to the pad again while an entry still holds.
    pub(super) fn unlock(&mut self, card: &mut Transaction<'_>, pin: Option<&Pin>) -> Result<()> {
        match pin {
            Some(pin)
                if !(self.may_spare_pad(pin) && card.is_pin_verified(self.pin_reference)?) =>
            {
                self.present(card, Secret::Pin(pin))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn may_spare_pad(&self, pin: &Pin) -> bool {
        pin.is_at_pad() && (self.visit.has_pin || self.login.is_user())
    }

    /// Why no PIN can go to this card, if that is so.
    pub(super) fn pin_bar(&mut self, card: &mut Transaction<'_>) -> Result<Option<&'static str>> {
        let restriction = self.protection.restriction();
        if restriction.is_some() || card.is_secure() {
            return Ok(restriction.map(|restriction| restriction.reason()));
        }
        let is_barred = !self.config.settings.nfc_pin && card.is_by_radio()?;
        Ok(is_barred
            .then_some("the setting nfc_pin keeps secrets off the radio; plug the token in"))
    }

    /// Whether `slot` holds a key. The card may have to be asked with `pin` before each algorithm.
    pub(super) fn occupancy(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        pin: Option<&Pin>,
    ) -> Result<Occupancy> {
        let login = self.proven(card, pin)?;
        Ok(card.occupancy(slot, login.as_slice())?)
    }

    /// Which keys in `slot` work, beside those of `mark`.
    pub(super) fn answers(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        mark: &Mark,
        pin: Option<&Pin>,
    ) -> Result<Answers> {
        let login = self.proven(card, pin)?;
        Ok(card.answers(slot, Some(mark), login.as_slice())?)
    }

    /// It spends every try, so it goes only to the card that its holder was shown, and only once.
    pub(super) fn factory_reset(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        self.recognise(card, Depth::Thorough)?;
        self.visit.is_final = true;
        Ok(card.yubico_factory_reset()?)
    }

    /// The pairing code has no tries, and is meant for every card of the holder. The middleware
    /// sends it by radio only under secure messaging, whose key has then identified the card.
    pub(super) fn pair(&self, card: &mut Transaction<'_>) -> piv_core::Result<()> {
        let code = self.config.settings.pairing_code.as_ref();
        card.log_into_card_application(code.map(Authenticator::PairingCode).as_slice())
    }

    /// A PIN that the card has accepted in this transaction costs no try for the rest of it.
    /// One from the pad would cost an entry each time, and is not repeated.
    fn proven<'a>(
        &mut self,
        card: &mut Transaction<'_>,
        pin: Option<&'a Pin>,
    ) -> Result<Option<Authenticator<'a>>> {
        self.unlock(card, pin)?;
        Ok(pin
            .filter(|pin| !pin.is_at_pad())
            .map(|pin| Authenticator::Pin(self.pin_reference, pin)))
    }

    fn check_path(&mut self, card: &mut Transaction<'_>, secret: Secret<'_>) -> Result<()> {
        let is_holders = matches!(
            secret,
            Secret::Pin(_) | Secret::KeptPin(_) | Secret::NewPin { .. }
        );
        if card.interface()? == Interface::Contactless && !is_holders {
            return Err(CardError::Contactless("card management").into());
        }
        let can_be_wrapped = is_holders || matches!(secret, Secret::ManagementKey(_));
        let reason = match self.pin_bar(card)? {
            None if card.is_secure() && !can_be_wrapped => {
                "the settings demand secure messaging, which does not cover this command"
            }
            None => return Ok(()),
            Some(reason) => reason,
        };
        Err(Error::Withheld(secret.kind(), reason))
    }

    fn check_replay(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        let reason = match self.recognise(card, Depth::Thorough)?.is_distinct {
            false => "the card cannot be told from another, so the PIN is not sent again; log in",
            true => match self.pin_status(card)? {
                PinStatus::Verified if self.tries.is_single() => LAST_TRY,
                PinStatus::Verified | PinStatus::TriesLeft(2..) => return Ok(()),
                PinStatus::TriesLeft(_) => LAST_TRY,
                PinStatus::Unknown => "the card does not say how many tries are left; log in again",
            },
        };
        Err(Error::LoginNeeded(reason))
    }

    fn send(&mut self, card: &mut Transaction<'_>, secret: Secret<'_>) -> piv_core::Result<()> {
        match secret {
            Secret::Pin(pin) | Secret::KeptPin(pin) => {
                card.log_into_card_application(&[Authenticator::Pin(self.pin_reference, pin)])
            }
            Secret::NewPin { old, new } => card.change_pin(self.pin_reference, old, new),
            Secret::NewPuk { old, new } => card.change_puk(old, new),
            Secret::Unblock { puk, new } => card.unblock_pin(puk, new),
            Secret::ManagementKey(key) => {
                let needs_touch = card.yubico_management_key_metadata()?.needs_touch();
                if needs_touch {
                    (self.config.announce_touch)();
                }
                self.is_administered = true;
                let start = Instant::now();
                let key = card.log_in_as_administrator(key).map_err(|error| {
                    // Tokens before 5.3 do not say that they wait for a touch.
                    let has_waited = needs_touch || start.elapsed() > TOUCH_WAIT;
                    match error {
                        CardError::SecurityStatus => MAYBE_UNTOUCHED,
                        CardError::Authentication { .. } if has_waited => MAYBE_UNTOUCHED,
                        error => error,
                    }
                })?;
                self.description.management_algorithm = Some(key.algorithm());
                Ok(())
            }
            Secret::NewManagementKey(key, touch) => {
                card.yubico_set_management_key_with_touch(key, touch)
            }
            Secret::PrivateKey(slot, key, request) => {
                card.yubico_import_as_requested(slot, key, &request)
            }
        }
    }

    /// Keeps the count of tries and the list of refusals, and names the outcome.
    fn interpret(&mut self, secret: Secret<'_>, outcome: piv_core::Result<()>) -> Result<()> {
        let is_pin = secret.kind() == PIN;
        let is_change = !matches!(
            secret,
            Secret::Pin(_) | Secret::KeptPin(_) | Secret::ManagementKey(_)
        );
        let has_tries = is_pin || secret.kind() == PUK;
        let refusal = match outcome {
            Ok(()) => {
                if is_pin {
                    self.tries.note_acceptance();
                }
                if is_change {
                    self.refusals.clear();
                }
                return Ok(());
            }
            Err(error @ CardError::Authentication { tries_left, .. }) => {
                if is_pin && self.tries.note_refusal(tries_left) {
                    return Err(CardError::Blocked(PIN).into());
                }
                error.into()
            }
            Err(error @ CardError::Blocked(_)) => {
                if is_pin {
                    self.tries.note_left(0);
                }
                return Err(error.into());
            }
            Err(error) if !has_tries || was_not_sent(&error) => return Err(error.into()),
            Err(CardError::Refused {
                status: StatusWord::BAD_DATA | StatusWord::CONDITIONS_OF_USE,
                ..
            }) if is_change => return Err(Error::NewValueRefused),
            Err(CardError::Refused {
                status: StatusWord::BAD_DATA,
                ..
            }) => Error::MalformedSecret("the card takes no such PIN".into()),
            Err(error) => return Err(Error::Unclear(error)),
        };
        if let Some(guess) = secret.guess() {
            self.refusals.add(secret.kind(), guess);
        }
        Err(refusal)
    }
}

impl Secret<'_> {
    fn kind(self) -> &'static str {
        match self {
            Self::Pin(_) | Self::KeptPin(_) | Self::NewPin { .. } => PIN,
            Self::NewPuk { .. } | Self::Unblock { .. } => PUK,
            Self::ManagementKey(_) | Self::NewManagementKey(..) => "management key",
            Self::PrivateKey(..) => "private key",
        }
    }

    /// What the holder is to type at the reader's pad, if anything.
    fn pad_prompt(self) -> Option<&'static str> {
        match self {
            Self::Pin(pin) if pin.is_at_pad() => Some("the PIN"),
            Self::NewPin { old, .. } if old.is_at_pad() => {
                Some("the old PIN, and then the new one twice")
            }
            Self::NewPuk { old, .. } if old.is_at_pad() => {
                Some("the old PUK, and then the new one twice")
            }
            Self::Unblock { puk, .. } if puk.is_at_pad() => {
                Some("the PUK, and then the new PIN twice")
            }
            _ => None,
        }
    }

    /// The part that the card compares with its own, if the host knows it.
    fn guess(&self) -> Option<&[u8]> {
        match self {
            _ if self.pad_prompt().is_some() => None,
            Self::Pin(pin) | Self::KeptPin(pin) | Self::NewPin { old: pin, .. } => {
                Some(pin.card_format())
            }
            Self::NewPuk { old: puk, .. } | Self::Unblock { puk, .. } => Some(puk.card_format()),
            Self::ManagementKey(key) => Some(key),
            Self::NewManagementKey(..) | Self::PrivateKey(..) => None,
        }
    }
}

pub(super) const MAYBE_UNTOUCHED: CardError = CardError::Authentication {
    what: "management key, or was not touched in time",
    tries_left: None,
};
/// A card that takes this long to refuse has waited for something. Tokens wait for 15 seconds.
pub(super) const TOUCH_WAIT: Duration = Duration::from_secs(5);

const PIN: &str = "PIN";
const PUK: &str = "PUK";
const LAST_TRY: &str = "the kept PIN is not risked on the card's last try; log in again";

fn was_not_sent(error: &CardError) -> bool {
    matches!(
        error,
        CardError::CardReset
            | CardError::Contactless(_)
            | CardError::InvalidInput(_)
            | CardError::Pad(_)
    )
}
