//! Whether a slot holds a key. The standard has no command for that, and doubt is never "empty".

use super::{Input, Transaction};
use crate::data::{Mark, container};
use crate::yubico::{SlotMetadata, Version};
use crate::{
    Algorithm, Authenticator, Error, Family, KeySlot, PrivateKey, PublicKey, Quirk, Result,
    StatusWord, quirks, unless_broken,
};

/// Whether a slot holds a private key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Occupancy {
    /// It does. The public half is known from the metadata or from the certificate, or lost.
    Key(Option<PublicKey>),
    /// The card says that it does not, or shows a key that was made to be thrown away.
    Empty,
    /// There is no certificate, and no key of value answers. The standard offers no better evidence.
    NoKeyAnswers,
    /// The card wants the PIN or a touch before it looks for a key, or answers with errors.
    Unknown,
}

/// What a slot says when it is asked for an operation with each algorithm.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Answers {
    /// A key that is no throwaway has worked.
    pub working: Vec<Algorithm>,
    /// The card wants a PIN or a touch, whether it has such a key or not.
    pub denied: Vec<Algorithm>,
    /// The card has failed, and so said nothing.
    pub failed: Vec<Algorithm>,
    /// The card says "not now", which some say of an empty slot.
    pub unready: Vec<Algorithm>,
}

impl Transaction<'_> {
    /// Whether `slot` holds a key. Without metadata or a certificate it is [asked](Self::answers).
    pub fn occupancy(&mut self, slot: KeySlot, login: &[Authenticator<'_>]) -> Result<Occupancy> {
        let report = unless_broken(self.yubico_slot(slot))?;
        let seems_empty = report.as_ref().is_err_and(is_no_such_key);
        let mut is_doubtful = report.is_err() && !seems_empty;
        let report = report.unwrap_or_default();
        let described = match report.metadata {
            _ if report.other_algorithm.is_some() => return Ok(Occupancy::Key(None)),
            SlotMetadata::Empty => return Ok(Occupancy::Empty),
            SlotMetadata::Key(key) => Some(key),
            SlotMetadata::Unknown => self.yubico_attested_key(slot)?,
        };
        let content = match unless_broken(self.get_data(slot.certificate()))? {
            Ok(content) => content,
            Err(error) => {
                is_doubtful |= !matches!(error, Error::NotFound(_));
                Default::default()
            }
        };
        let mark = Mark::parse(&content);
        if let Some(key) = described.map(|key| key.public_key) {
            return Ok(match mark {
                _ if Mark::beside(&content).throwaways.contains(&key) => Occupancy::Empty,
                Some(mark) if mark.throwaways.is_empty() && mark.covers(key.algorithm()) => {
                    Occupancy::Unknown
                }
                _ => Occupancy::Key(Some(key)),
            });
        }
        if mark.is_none() && !container::is_blank(&content) {
            let certificate = container::decode(&content).ok().flatten();
            let key = certificate.and_then(|certificate| certificate.public_key().ok());
            return Ok(Occupancy::Key(key));
        }
        if mark.is_none() && slot.retired_number().is_some() {
            match unless_broken(self.key_history())? {
                Ok(history) if history.has_off_card(slot) => return Ok(Occupancy::Key(None)),
                _ => {}
            }
        }

        // A throwaway was made on the token, and would have an attestation.
        let mark = match mark {
            Some(_) if self.denies_attestation(slot)? => None,
            mark => mark,
        };
        let answers = self.answers(slot, mark.as_ref(), login)?;
        let is_alike = USUAL.iter().all(|a| answers.unready.contains(a));
        is_doubtful |=
            !answers.unready.is_empty() && !(is_alike && (seems_empty || !login.is_empty()));
        let is_token = self.yubico_version()?.is_some();
        // Without the PIN a mark cannot be checked. It stands unless another algorithm stands out.
        let is_believed = mark.filter(|_| login.is_empty()).is_some_and(|mark| {
            answers.denies_alike(is_token) || answers.denied.iter().all(|a| mark.covers(*a))
        });
        is_doubtful |= !answers.failed.is_empty() || !answers.denied.is_empty() && !is_believed;
        Ok(match (answers.working.is_empty(), is_doubtful) {
            (false, _) => Occupancy::Key(None),
            (true, true) => Occupancy::Unknown,
            (true, false) => Occupancy::NoKeyAnswers,
        })
    }

    /// Tries each algorithm on `slot`, each after `login`. No result is of use to anybody, and
    /// nothing on the card changes.
    pub fn answers(
        &mut self,
        slot: KeySlot,
        mark: Option<&Mark>,
        login: &[Authenticator<'_>],
    ) -> Result<Answers> {
        self.select_piv()?;
        let mut answers = Answers::default();
        let described = mark.map(|_| self.yubico_described_key(slot)).transpose()?;
        let described = described.flatten().map(|key| key.public_key.algorithm());
        // A key that a token describes need not be used, which could take a touch.
        for algorithm in asymmetric().filter(|algorithm| Some(*algorithm) != described) {
            let list = match self.try_algorithm(slot, algorithm, mark, login)? {
                Answer::Key => &mut answers.working,
                Answer::Denied => &mut answers.denied,
                Answer::Failed => &mut answers.failed,
                Answer::Unready => &mut answers.unready,
                Answer::Throwaway | Answer::NoSuchKey => continue,
            };
            list.push(algorithm);
        }
        Ok(answers)
    }

    /// Whether the card says, without a PIN, that `slot` has no key of this algorithm.
    pub fn lacks_key(&mut self, slot: KeySlot, algorithm: Algorithm) -> Result<bool> {
        self.select_piv()?;
        Ok(self.try_algorithm(slot, algorithm, None, &[])? == Answer::NoSuchKey)
    }

    fn denies_attestation(&mut self, slot: KeySlot) -> Result<bool> {
        if self.yubico_version()? < Some(Version(4, 3, 0)) {
            return Ok(false);
        }
        let attested = unless_broken(self.yubico_attest(slot))?;
        Ok(matches!(attested, Err(Error::Refused { status, .. }) if quirks::means_absent(status)))
    }

    /// A card may allow an elliptic curve key only one of its two uses.
    fn try_algorithm(
        &mut self,
        slot: KeySlot,
        algorithm: Algorithm,
        mark: Option<&Mark>,
        login: &[Authenticator<'_>],
    ) -> Result<Answer> {
        let generator = PrivateKey::from_scalar(algorithm, &padded(&[], algorithm, &[1])).ok();
        let point = generator.as_ref().map(|key| key.public_key().value());
        // For RSA, the padding of a signature around no digest.
        let block = padded(&[0, 1], algorithm, &[0; 21]);
        let inputs = point.map(Input::PeerPoint).into_iter();
        let mut verdict = Answer::NoSuchKey;
        for input in inputs.chain([Input::Challenge(&block)]) {
            self.log_into_card_application(login)?;
            let result = self.crypt_once(algorithm, slot.reference(), input);
            verdict = verdict.max(match unless_broken(result)? {
                Ok(result) => {
                    let named = mark.and_then(|mark| mark.key_of(algorithm));
                    let is_throwaway = mark.is_some_and(|mark| mark.covers(algorithm))
                        && named.is_none_or(|key| is_result_of(key, input, &result));
                    return Ok(if is_throwaway {
                        Answer::Throwaway
                    } else {
                        Answer::Key
                    });
                }
                Err(Error::SecurityStatus) => Answer::Denied,
                Err(Error::InvalidInput(_)) => Answer::NoSuchKey,
                Err(Error::Refused { status, .. }) if !quirks::is_fault(status) => {
                    match status.0 >> 8 {
                        0x69 => Answer::Unready,
                        0x67 | 0x68 if USUAL.contains(&algorithm) => Answer::Failed,
                        _ => Answer::NoSuchKey,
                    }
                }
                Err(Error::Refused {
                    status: StatusWord(0x6400),
                    ..
                }) if self.quirks().has(Quirk::FailsWithoutKey) => Answer::NoSuchKey,
                Err(_) => Answer::Failed,
            });
        }
        Ok(verdict)
    }
}

impl Answers {
    /// Whether every algorithm has either worked or been said to have no key.
    pub fn is_conclusive(&self) -> bool {
        self.denied.is_empty() && self.failed.is_empty() && self.unready.is_empty()
    }

    /// The algorithms whose keys are to be overwritten. A token that asks for the PIN whatever the
    /// algorithm is taken to have the usual one key.
    pub fn suspects(&self, is_token: bool) -> Vec<Algorithm> {
        let doubtful = [&self.denied[..], &self.failed].concat();
        match is_token && doubtful.len() > 2 {
            true => self.working.clone(),
            false => [&self.working[..], &doubtful].concat(),
        }
    }

    /// Whether the card asks for the PIN whatever the algorithm. A token has one key in a slot, so
    /// there the standard's algorithms suffice to tell.
    fn denies_alike(&self, is_token: bool) -> bool {
        let is_denied = |algorithm| self.denied.contains(&algorithm);
        asymmetric().all(is_denied) || is_token && USUAL.into_iter().all(is_denied)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Answer {
    NoSuchKey,
    Unready,
    Failed,
    Denied,
    Throwaway,
    Key,
}

/// Every card has room for a command with these.
const USUAL: [Algorithm; 2] = [Algorithm::RSA_2048, Algorithm::P256];

fn asymmetric() -> impl Iterator<Item = Algorithm> {
    let all = Algorithm::ALL.into_iter();
    all.filter(|algorithm| algorithm.family() != Family::Symmetric)
}

/// A block of the algorithm's length: FF after a `start`, and zeros otherwise.
fn padded(start: &[u8], algorithm: Algorithm, end: &[u8]) -> Vec<u8> {
    let filler = if start.is_empty() { 0 } else { 0xFF };
    let len = algorithm
        .block_len()
        .saturating_sub(start.len() + end.len());
    [start, &vec![filler; len], end].concat()
}

fn is_result_of(key: &PublicKey, input: Input<'_>, result: &[u8]) -> bool {
    match input {
        // The secret that is shared with the generator is the key's own first coordinate.
        Input::PeerPoint(_) => key.value().get(1..=key.algorithm().block_len()) == Some(result),
        Input::Challenge(block) if key.algorithm().family() == Family::Rsa => {
            key.rsa_public(result).is_some_and(|found| *found == block)
        }
        Input::Challenge(digest) => {
            let signature = key.ecdsa_from_der(result);
            signature.is_some_and(|signature| key.verifies(digest, &signature))
        }
        _ => false,
    }
}

/// CanoKey 2 refuses the metadata of an empty slot so. The slot is still asked.
fn is_no_such_key(error: &Error) -> bool {
    matches!(
        error,
        Error::Refused {
            status: StatusWord(0x6900),
            ..
        }
    )
}
