//! From evidence to a report.

mod biometrics;
mod certificates;
mod chuid;
mod security_object;

use std::time::SystemTime;

use der::DateTime;
use piv_core::data::{CardIdentifiers, Content};
use piv_core::{Certificate, DataObject, KeySlot};

use crate::evidence::Reading;
use crate::trust::{Validator, name_of};
use crate::{Check, Criteria, Evidence, Mechanism, Outcome, Report, Role, Trust, Validation};

impl Evidence {
    /// Makes every check as of `time`.
    pub fn judge(&self, trust: &Trust, time: SystemTime) -> Report {
        self.judge_by(trust, &Criteria::at(time))
    }

    /// The same with further demands.
    pub fn judge_by(&self, trust: &Trust, criteria: &Criteria<'_>) -> Report {
        let mut judge = Judge {
            evidence: self,
            validator: Validator::new(trust, criteria),
            criteria,
            time: criteria.time,
            checks: Vec::new(),
            card: Card::default(),
        };
        if judge.parsed("ccc", DataObject::CCC, true).is_some() {
            judge.note("ccc.present", Outcome::Passed("well formed".into()));
        }
        judge.chuid();
        judge.security_object();
        judge.certificates();
        judge.secure_messaging();
        judge.biometrics();
        let printed = match self.reading(DataObject::PRINTED_INFORMATION) {
            Reading::Content(content) => piv_core::data::PrintedInformation::parse(content).ok(),
            _ => None,
        };
        Report {
            mechanisms: judge.mechanisms(),
            checks: judge.checks,
            printed,
        }
    }
}

struct Judge<'a> {
    evidence: &'a Evidence,
    validator: Validator<'a>,
    criteria: &'a Criteria<'a>,
    time: SystemTime,
    checks: Vec<Check>,
    card: Card,
}

/// What the CHUID claims, which the other objects are held against.
#[derive(Default)]
struct Card {
    identifiers: Option<CardIdentifiers>,
    /// The start of the last day of validity.
    last_day: Option<DateTime>,
    signer: Option<Certificate>,
}

const NO_CHUID: &str = "no usable CHUID";

impl Judge<'_> {
    fn note(&mut self, name: impl Into<String>, outcome: impl Into<Outcome>) {
        self.checks.push(Check {
            name: name.into(),
            outcome: outcome.into(),
            policies: Vec::new(),
        });
    }

    /// The object if it is there and well formed. Otherwise the report says why not.
    fn parsed(&mut self, name: &str, object: DataObject, mandatory: bool) -> Option<Content> {
        let outcome = match self.evidence.reading(object) {
            Reading::Content(content) => match Content::parse(object, content) {
                Ok(content) => return Some(content),
                Err(piv_core::Error::NotFound(_)) if !mandatory => return None,
                Err(error) => Outcome::Failed(error.to_string()),
            },
            Reading::Absent if mandatory => {
                Outcome::Failed(format!("the mandatory {object} is missing"))
            }
            Reading::Absent => return None,
            Reading::Withheld(reason) => Outcome::NotChecked(reason.into()),
            Reading::Failed(error) => Outcome::Failed(error.to_string()),
        };
        self.note(format!("{name}.present"), outcome);
        None
    }

    /// Path with dates and policies, usage, and revocation.
    fn certificate(&mut self, name: &str, certificate: &Certificate, role: Role) {
        let demanded = role
            .slot()
            .and_then(|slot| self.criteria.policies.get(&slot));
        let validation = self
            .validator
            .validate(certificate, demanded.map_or(&[], Vec::as_slice));
        let (path, policies, revocation) = match validation {
            Ok(Validation {
                anchor,
                policies,
                revocation,
            }) => (
                Ok(format!(
                    "{} is current and chains to {}",
                    name_of(certificate),
                    name_of(&anchor)
                )),
                policies,
                revocation,
            ),
            Err(reason) => (
                Err(reason),
                Vec::new(),
                Outcome::NotChecked("no valid path".into()),
            ),
        };
        self.checks.push(Check {
            name: format!("{name}.path"),
            outcome: path.into(),
            policies,
        });
        self.note(format!("{name}.usage"), role.check(certificate));
        self.note(format!("{name}.revocation"), revocation);
    }

    fn secure_messaging(&mut self) {
        let cvc = match &self.evidence.secure_messaging {
            None => return,
            Some(Err(error)) => return self.note("secure-messaging.key", Err(error.to_string())),
            Some(Ok(cvc)) => cvc,
        };
        self.note(
            "secure-messaging.key",
            Ok("the card holds the key that its CVC certifies".into()),
        );
        match self.evidence.certificate(DataObject::SM_SIGNER) {
            Some(signer) => {
                self.certificate("secure-messaging.signer", &signer, Role::ContentSigner)
            }
            None => self.note("secure-messaging.signer", Err("it is missing".into())),
        }
        let binding = match self
            .card
            .identifiers
            .and_then(|identifiers| identifiers.uuid)
        {
            Some(uuid) if uuid.0 == cvc.subject() => {
                Outcome::Passed("the card UUID is the CHUID's".into())
            }
            Some(_) => Outcome::Failed("the CVC's card UUID differs from the CHUID's".into()),
            None => Outcome::NotChecked(NO_CHUID.into()),
        };
        self.note("secure-messaging.binding", binding);
    }

    /// Table 17 of Appendix B. Each also takes the CHUID, from which the card's expiry and identity come.
    fn mechanisms(&self) -> Vec<Mechanism> {
        let passed = |subject: &str| {
            let mut checks = self
                .checks
                .iter()
                .filter(|check| check.name.starts_with(subject))
                .peekable();
            checks.peek().is_some()
                && checks.all(|check| matches!(check.outcome, Outcome::Passed(_)))
        };
        let of = |slot: KeySlot| slot.certificate().short_name();
        [
            (Mechanism::Chuid, "chuid".into()),
            (Mechanism::SymCak, "symmetric-9e".into()),
            (Mechanism::PkiCak, of(KeySlot::CARD_AUTHENTICATION)),
            (Mechanism::PkiAuth, of(KeySlot::AUTHENTICATION)),
            (Mechanism::SmAuth, "secure-messaging".into()),
        ]
        .into_iter()
        .filter(|(_, subject): &(_, String)| passed("chuid") && passed(subject))
        .map(|(mechanism, _)| mechanism)
        .collect()
    }
}

/// The date alone, to compare by days.
fn date(time: DateTime) -> (u16, u8, u8) {
    (time.year(), time.month(), time.day())
}
