//! Authentication with the management key (Part 2, Appendix A.1 and A.2).

use subtle::ConstantTimeEq;

use super::{Input, Transaction};
use crate::apdu::Command;
use crate::{Algorithm, Bytes, Error, KeyReference, Result, SymmetricKey, quirks};

/// No way works on every card. They are tried in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    /// Mutual, as OpenSC and Yubico send it.
    Bare,
    /// Mutual, with the standard's empty element 82. OpenFIPS201 takes that for a request to prove
    /// itself, and grants nothing.
    Standard,
    /// One-way.
    Unilateral,
}

/// How far an attempt has come.
enum Attempt {
    Accepted,
    /// The card gave no block to answer: this is not its algorithm, or not its way.
    NotStarted(Error),
    Refused(Error),
}

impl Transaction<'_> {
    /// Authenticates with a management key of whichever algorithm the card has, and returns it.
    /// If the card withdraws that during this transaction, it is renewed.
    /// A card that denies even its challenge, as after a missed touch, gives [`Error::SecurityStatus`].
    pub fn log_in_as_administrator(&mut self, key: &[u8]) -> Result<SymmetricKey> {
        self.require_contact("management key authentication")?;
        let stated = self.yubico_management_key_metadata()?;
        // Each further way would wait for a touch of its own.
        let ways: &[_] = match stated.needs_touch() {
            true => &[Way::Bare],
            false => &[Way::Bare, Way::Standard, Way::Unilateral],
        };
        let mut reason = wrong_key(None);
        let algorithms = Algorithm::ALL.into_iter();
        let possible = algorithms.filter(|a| stated.algorithm.is_none_or(|stated| stated == *a));
        for key in possible.filter_map(|algorithm| SymmetricKey::new(algorithm, key).ok()) {
            match self.try_ways(&key, ways)? {
                Attempt::Accepted => {
                    self.administrator = Some(Bytes::new(key.expose().to_vec()));
                    return Ok(key);
                }
                Attempt::Refused(error) => return Err(error),
                Attempt::NotStarted(error)
                    if is_fault(&error) || error == Error::SecurityStatus =>
                {
                    reason = error
                }
                Attempt::NotStarted(_) => {}
            }
        }
        Err(reason)
    }

    /// Proves the management key to the card, and has the card prove it back.
    pub fn authenticate_mutually(&mut self, key: &SymmetricKey) -> Result<()> {
        self.try_ways(key, &[Way::Bare, Way::Standard])?.into()
    }

    /// Proves the management key to the card.
    pub fn authenticate_one_way(&mut self, key: &SymmetricKey) -> Result<()> {
        self.try_ways(key, &[Way::Unilateral])?.into()
    }

    /// Sends a command that needs the management key. On some cards a PIN or a key's use ends that.
    pub(super) fn call_as_administrator(&mut self, command: Command<'_>) -> Result<Bytes> {
        match (self.call_plain(command), self.administrator.take()) {
            (Err(Error::SecurityStatus), Some(key)) => {
                self.log_in_as_administrator(&key)?;
                self.call_plain(command)
            }
            (result, key) => {
                self.administrator = key;
                result
            }
        }
    }

    fn try_ways(&mut self, key: &SymmetricKey, ways: &[Way]) -> Result<Attempt> {
        self.select_piv()?;
        let mut refusal = None;
        let mut reason = wrong_key(None);
        for &way in ways {
            match self.try_way(key, way)? {
                Attempt::Accepted => return Ok(Attempt::Accepted),
                Attempt::NotStarted(_) if is_fault(&reason) => {}
                Attempt::NotStarted(error) => reason = error,
                Attempt::Refused(error) => refusal = Some(error),
            }
        }
        Ok(refusal.map_or(Attempt::NotStarted(reason), Attempt::Refused))
    }

    fn try_way(&mut self, key: &SymmetricKey, way: Way) -> Result<Attempt> {
        let request = match way {
            Way::Unilateral => Input::RequestChallenge,
            _ => Input::RequestWitness,
        };
        let block = match self.step(key, request, way) {
            Ok(block) if block.len() == key.algorithm().block_len() => block,
            Ok(_) => return Ok(Attempt::NotStarted(Error::Malformed("challenge"))),
            Err(error) if error.breaks_channel() => return Err(error),
            Err(error) => return Ok(Attempt::NotStarted(error)),
        };
        let outcome = match way {
            Way::Unilateral => self
                .step(key, Input::Response(&key.encrypt(&block)?), way)
                .map(|_| true),
            _ => self.answer_witness(key, &block, way),
        };
        match outcome {
            Ok(true) => Ok(Attempt::Accepted),
            Ok(false) if way == Way::Bare => {
                Err(Error::Malformed("proof: the card lacks the management key"))
            }
            // Where the key has a retry counter, another way would cost another try.
            Err(Error::Refused { status, .. }) if status.0 >> 8 == 0x63 => {
                Err(wrong_key(quirks::tries_left(status)))
            }
            Err(error) if is_fault(&error) || error.breaks_channel() => Err(error),
            // Cards say no with 6982, 6984 or 6A80, and uTrust says yes without its proof.
            _ => Ok(Attempt::Refused(wrong_key(None))),
        }
    }

    /// Tells whether the card's own proof is right.
    fn answer_witness(&mut self, key: &SymmetricKey, block: &[u8], way: Way) -> Result<bool> {
        let mut challenge = vec![0; block.len()];
        getrandom::fill(&mut challenge)?;
        let input = Input::Witness {
            witness: &key.decrypt(block)?,
            challenge: &challenge,
        };
        let proof = self.step(key, input, way)?;
        Ok(proof.ct_eq(&key.encrypt(&challenge)?).into())
    }

    fn step(&mut self, key: &SymmetricKey, input: Input<'_>, way: Way) -> Result<Bytes> {
        self.authenticate(
            key.algorithm(),
            KeyReference::MANAGEMENT,
            input,
            way == Way::Bare,
        )
    }
}

impl From<Attempt> for Result<()> {
    fn from(attempt: Attempt) -> Self {
        match attempt {
            Attempt::Accepted => Ok(()),
            Attempt::NotStarted(error) | Attempt::Refused(error) => Err(error),
        }
    }
}

/// A card that fails has said nothing about the key.
fn is_fault(error: &Error) -> bool {
    matches!(error, Error::Refused { status, .. } if quirks::is_fault(*status))
}

fn wrong_key(tries_left: Option<u8>) -> Error {
    Error::Authentication {
        what: "management key",
        tries_left,
    }
}
