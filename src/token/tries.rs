//! The PIN's retry counter, and the token flags that show it.

use cryptoki_sys::*;
use piv_core::PinStatus;

/// The retry counter as it was last seen.
#[derive(Default)]
pub(super) struct Tries {
    left: Option<u8>,
    /// The highest count known, which a standard card never states.
    full: u8,
}

impl Tries {
    /// As a token's metadata has them.
    pub fn stated(left: u8, full: u8) -> Self {
        Self {
            left: Some(left),
            full,
        }
    }

    pub fn is_blocked(&self) -> bool {
        self.left == Some(0)
    }

    pub fn flags(&self) -> CK_FLAGS {
        match self.left {
            Some(0) => CKF_USER_PIN_LOCKED,
            Some(1) => CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_COUNT_LOW,
            Some(left) if left < self.full => CKF_USER_PIN_COUNT_LOW,
            _ => 0,
        }
    }

    pub fn note(&mut self, status: PinStatus) {
        match status {
            PinStatus::Verified => self.left = None,
            PinStatus::TriesLeft(left) => {
                (self.left, self.full) = (Some(left), self.full.max(left).max(USUAL_TRIES));
            }
            PinStatus::Unknown => {}
        }
    }

    pub fn note_refusal(&mut self, reported: Option<u8>) {
        let before = self.left.unwrap_or(self.full.max(USUAL_TRIES));
        let left = reported.unwrap_or(before.saturating_sub(1));
        self.note(PinStatus::TriesLeft(left));
        self.full = self.full.max(left.saturating_add(1));
    }
}

/// The fewest tries that cards are issued with.
const USUAL_TRIES: u8 = 3;
