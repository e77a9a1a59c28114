//! The PIN's retry counter.

use piv_core::PinStatus;

/// The retry counter as it was last seen.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tries {
    left: Option<u8>,
    /// The highest count known, which a standard card never states.
    full: u8,
}

impl Tries {
    /// As a token's metadata has them.
    pub(super) fn stated(left: u8, full: u8) -> Self {
        Self {
            left: Some(left),
            full,
        }
    }

    pub(super) fn is_blocked(&self) -> bool {
        self.left == Some(0)
    }

    /// The tries left, if the card has said.
    pub fn left(self) -> Option<u8> {
        self.left
    }

    /// Whether a wrong PIN was entered since the last right one.
    pub fn is_low(self) -> bool {
        self.left.is_some_and(|left| left < self.full)
    }

    pub(super) fn note(&mut self, status: PinStatus) {
        match status {
            PinStatus::Verified => self.left = None,
            PinStatus::TriesLeft(left) => {
                (self.left, self.full) = (Some(left), self.full.max(left).max(USUAL_TRIES));
            }
            PinStatus::Unknown => {}
        }
    }

    pub(super) fn note_refusal(&mut self, reported: Option<u8>) {
        let before = self.left.unwrap_or(self.full.max(USUAL_TRIES));
        let left = reported.unwrap_or(before.saturating_sub(1));
        self.note(PinStatus::TriesLeft(left));
        self.full = self.full.max(left.saturating_add(1));
    }
}

/// The fewest tries that cards are issued with.
const USUAL_TRIES: u8 = 3;
