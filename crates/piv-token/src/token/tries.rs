//! The PIN's retry counter.

use std::time::{Duration, Instant};

use piv_core::{PinStatus, Transaction};

use super::{State, Token};
use crate::Result;

/// The PIN's retry counter as it was last seen.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tries {
    left: Option<u8>,
    /// The highest count known, which a standard card never states.
    full: u8,
    is_hidden: bool,
    seen: Option<Instant>,
}

impl Token {
    /// The PIN's retry counter, from memory.
    pub fn tries(&self) -> Tries {
        self.state.tries
    }

    /// Asks the card for the counter, which other programs change too. It costs no try.
    pub fn read_tries(&mut self) -> Result<Tries> {
        self.with_card(State::read_tries).map(|()| self.tries())
    }
}

impl State {
    pub(super) fn read_tries(&mut self, card: &mut Transaction<'_>) -> Result<()> {
        self.tries.seen = Some(Instant::now());
        if self.protection.restriction().is_some() || self.stated_tries(card)?.is_some() {
            return Ok(());
        }
        let status = card.pin_status(self.pin_reference)?;
        self.tries.note(status);
        self.slots.found_unlocked |= status == PinStatus::Verified;
        Ok(())
    }

    pub(super) fn pin_status(&mut self, card: &mut Transaction<'_>) -> Result<PinStatus> {
        self.select(card)?;
        let mut status = card.pin_status(self.pin_reference)?;
        if status == PinStatus::Unknown {
            card.doubt_selection();
            status = card.pin_status(self.pin_reference)?;
        }
        if status == PinStatus::Unknown {
            status = self
                .stated_tries(card)?
                .map_or(status, PinStatus::TriesLeft);
        }
        self.tries.note(status);
        Ok(status)
    }

    /// As a token's metadata has them.
    fn stated_tries(&mut self, card: &mut Transaction<'_>) -> Result<Option<u8>> {
        let stated = card.yubico_pin_metadata(self.pin_reference)?.tries;
        if let Some((left, full)) = stated {
            self.tries.note(PinStatus::TriesLeft(left));
            self.tries.full = full;
        }
        Ok(stated.map(|(left, _)| left))
    }
}

impl Tries {
    /// The tries left, if the card has said.
    pub fn left(self) -> Option<u8> {
        self.left
    }

    /// Whether a wrong PIN was entered since the last right one.
    pub fn is_low(self) -> bool {
        self.left.is_some_and(|left| left < self.full)
    }

    /// How long ago the card was asked.
    pub fn age(self) -> Duration {
        self.seen.map_or(Duration::MAX, |seen| seen.elapsed())
    }

    pub(super) fn is_hidden(self) -> bool {
        self.is_hidden
    }

    /// Whether even a full counter is the last try.
    pub(super) fn is_single(self) -> bool {
        self.full == 1
    }

    /// A card that hides its counter shows it only when it refuses a PIN.
    pub(super) fn inherit(&mut self, earlier: Self) {
        if self.is_hidden {
            (self.left, self.full) = (earlier.left, earlier.full);
        }
    }

    pub(super) fn note(&mut self, status: PinStatus) {
        self.is_hidden = status == PinStatus::Unknown;
        self.seen = Some(Instant::now());
        match status {
            PinStatus::Verified => self.note_acceptance(),
            PinStatus::TriesLeft(left) => self.note_left(left),
            PinStatus::Unknown => {}
        }
    }

    pub(super) fn note_acceptance(&mut self) {
        self.left = None;
    }

    /// Tells whether the PIN was blocked already.
    pub(super) fn note_refusal(&mut self, reported: Option<u8>) -> bool {
        let before = self.left.unwrap_or(self.full.max(USUAL_TRIES));
        let left = reported.unwrap_or(before.saturating_sub(1));
        self.note_left(left);
        self.full = self.full.max(left.saturating_add(1));
        (before, left) == (0, 0)
    }

    pub(super) fn note_left(&mut self, left: u8) {
        self.left = Some(left);
        self.full = match self.full {
            0 => left.max(USUAL_TRIES),
            full => full.max(left),
        };
    }
}

/// The fewest tries that cards are issued with.
const USUAL_TRIES: u8 = 3;
