//! Secrets that were refused a moment ago. Some programs send a wrong PIN again for as long as
//! they are told that it is wrong, which would block the card with one command.

use std::time::{Duration, Instant};

use piv_verify::Hash;
use subtle::ConstantTimeEq;

use crate::locked::Locked;
use crate::{Error, Result};

/// Their digests are kept like secrets: a wrong PIN is often next to the right one.
#[derive(Default)]
pub struct Refusals(Vec<(Locked, Instant)>);

impl Refusals {
    /// Fails if `secret` was refused within the last second. That counts as a refusal too, so a
    /// loop stays shut out for as long as it runs.
    pub fn check(&mut self, kind: &str, secret: &[u8]) -> Result<()> {
        self.check_at(Instant::now(), kind, secret)
    }

    pub fn add(&mut self, kind: &str, secret: &[u8]) {
        if self.0.len() == MAX_KEPT {
            self.0.remove(0);
        }
        let digest = Locked::new(&digest(kind, secret));
        self.0.extend(digest.map(|digest| (digest, Instant::now())));
    }

    /// After a secret was changed, what was wrong may be right.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    fn check_at(&mut self, now: Instant, kind: &str, secret: &[u8]) -> Result<()> {
        self.0
            .retain(|(_, then)| now.duration_since(*then) < WINDOW);
        let digest = digest(kind, secret);
        let mut all = self.0.iter_mut();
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
        let start = refusals.0[0].1;
        let mut passes = |millis, kind, secret: &[u8]| {
            let now = start + Duration::from_millis(millis);
            refusals.check_at(now, kind, secret).is_ok()
        };
        assert!(passes(1, "PIN", b"000001") && passes(1, "PUK", b"000000"));
        assert!(!passes(999, "PIN", b"000000") && !passes(1998, "PIN", b"000000"));
        assert!(passes(2998, "PIN", b"000000"));
    }
}
