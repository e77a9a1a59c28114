//! Authentication with key 9B (Part 2, Appendix A.1 and A.2).

use rand::Rng;

use super::Card;
use super::authenticate::{Template, answer};
use crate::apdu::{Answer, status};
use crate::{Habit, ManagementKey, cipher};

/// The random block of a 9B authentication, which only the next command can answer.
pub(super) enum Challenge {
    OneWay(Vec<u8>),
    Mutual(Vec<u8>),
}

impl Card {
    pub(super) fn authenticate_administrator(
        &mut self,
        algorithm: u8,
        template: &Template<'_>,
        open: Option<Challenge>,
    ) -> Answer {
        self.volatile.verified.remove(&0x9B);
        let key = self.contents.management_key.clone();
        let sizes = cipher::sizes(algorithm).filter(|_| key.is(algorithm));
        let mut random = vec![0; sizes.ok_or(status::BAD_P1_P2)?.1];
        self.rng.fill_bytes(&mut random);

        if self.management_needs_touch && open.is_none() {
            self.await_touch()?;
        }

        let (proved, reply) = match (
            template.witness,
            template.challenge,
            template.response,
            open,
        ) {
            (None, Some([]), None, _) => {
                self.volatile.challenge = Some(Challenge::OneWay(random.clone()));
                return Ok(answer(0x81, &random));
            }
            (Some([]), None, None, _) => {
                self.volatile.challenge = Some(Challenge::Mutual(random.clone()));
                return Ok(answer(0x80, &key.encrypt(&random)?));
            }
            (None, None, Some(response), Some(Challenge::OneWay(sent))) => {
                (response == key.encrypt(&sent)?, Vec::new())
            }
            (Some(_), Some(challenge), Some([]), _)
                if self.has(Habit::EmptyElementGrantsNothing) =>
            {
                return Ok(answer(0x82, &key.encrypt(challenge)?));
            }
            (Some(_), Some(_), Some([]), _) if self.has(Habit::EmptyElementIsDenied) => {
                (false, Vec::new())
            }
            (Some(_), Some(_), None, _) if self.has(Habit::NeedsEmptyElement) => {
                return Err(status::BAD_DATA);
            }
            (Some(_), Some(_), ..) if self.has(Habit::GivesNoProof) => return Ok(Vec::new()),
            (Some(witness), Some(challenge), None | Some([]), Some(Challenge::Mutual(sent))) => {
                (witness == sent, answer(0x82, &key.encrypt(challenge)?))
            }
            _ => (false, Vec::new()),
        };
        if !proved && self.has(Habit::WrongKeyIsBadData) {
            return Err(status::BAD_DATA);
        } else if !proved && self.has(Habit::WrongKeyIsUnusable) {
            return Err(status::UNUSABLE);
        } else if !proved {
            return Err(status::DENIED);
        }
        self.volatile.verified.insert(0x9B);
        Ok(reply)
    }
}

impl ManagementKey {
    /// 00 and 03 both name Triple DES.
    pub(super) fn is(&self, algorithm: u8) -> bool {
        self.algorithm.max(3) == algorithm.max(3) && cipher::sizes(algorithm).is_some()
    }

    pub(super) fn encrypt(&self, block: &[u8]) -> Answer {
        cipher::sizes(self.algorithm)
            .filter(|(_, block_len)| *block_len == block.len())
            .and_then(|_| cipher::ecb(&self.value, block, true))
            .ok_or(status::BAD_DATA)
    }
}
