//! Secrets that were refused a moment ago. Some programs send a wrong PIN again for as long as
//! they are told that it is wrong, which would block the card with one command.

use std::time::{Duration, Instant};

use piv_verify::Hash;
use subtle::ConstantTimeEq;

use crate::locked::Locked;
use crate::{Error, Result};

/// Their digests are kept like secrets: a wrong PIN is often next to the right one.
#[derive(Default)]
pub struct Refusals {
    recent: Vec<(Locked, Instant)>,
    stopped: Option<Instant>,
}

impl Refusals {
    /// Fails if `secret` was refused within the last second. That counts as a refusal too, so a
    /// loop stays shut out for as long as it runs.
    pub fn check(&mut self, kind: &str, secret: &[u8]) -> Result<()> {
        self.check_at(self.now(), kind, secret)
    }

    pub fn add(&mut self, kind: &str, secret: &[u8]) {
        if self.recent.len() == MAX_KEPT {
            self.recent.remove(0);
        }
        let (digest, now) = (Locked::new(&digest(kind, secret)), self.now());
        self.recent.extend(digest.map(|digest| (digest, now)));
    }

    /// After a secret was changed, what was wrong may be right.
    pub fn clear(&mut self) {
        self.recent.clear();
    }

    /// The card's own time does not count, or a slow card would let every round of a loop through.
    pub fn stop_clock(&mut self) {
        self.stopped.get_or_insert_with(Instant::now);
    }

    pub fn start_clock(&mut self) {
        let pause = self.stopped.take().map(|since| since.elapsed());
        for (_, then) in &mut self.recent {
            *then += pause.unwrap_or_default();
        }
    }

    fn now(&self) -> Instant {
        self.stopped.unwrap_or_else(Instant::now)
    }

    fn check_at(&mut self, now: Instant, kind: &str, secret: &[u8]) -> Result<()> {
        self.recent
            .retain(|(_, then)| now.duration_since(*then) < WINDOW);
        let digest = digest(kind, secret);
        let mut all = self.recent.iter_mut();
        match all.find(|(known, _)| known.expose().ct_eq(&digest).into()) {
            Some((_, then)) => {
                *then = now;
                Err(Error::Repeated)
            }
            None => Ok(()),
        }
    }
}

const WINDOW: Duration = Duration::from_secs(1);
const MAX_KEPT: usize = 8;

fn digest(kind: &str, secret: &[u8]) -> piv_core::Bytes {
    Hash::Sha256.digest(&[kind.as_bytes(), &[0], secret])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_shut_out_until_it_has_stayed_away_for_a_second() {
        let mut refusals = Refusals::default();
        refusals.add("PIN", b"000000");
        let start = refusals.recent[0].1;
        let mut passes = |millis, kind, secret: &[u8]| {
            let now = start + Duration::from_millis(millis);
            refusals.check_at(now, kind, secret).is_ok()
        };
        assert!(passes(1, "PIN", b"000001") && passes(1, "PUK", b"000000"));
        assert!(!passes(999, "PIN", b"000000") && !passes(1998, "PIN", b"000000"));
        assert!(passes(2998, "PIN", b"000000"));
    }
}
