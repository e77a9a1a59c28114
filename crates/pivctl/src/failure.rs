use std::process::ExitCode;

use piv_core::Error;

use crate::advice;

pub type Result<T> = std::result::Result<T, Failure>;

/// Why pivctl ends without success, with what to do about it.
#[derive(Debug)]
pub struct Failure {
    exit_code: u8,
    message: String,
}

impl Failure {
    /// A failed check, or a refusal by the card or by pivctl.
    pub fn refusal(message: impl Into<String>) -> Self {
        Self {
            exit_code: 1,
            message: message.into(),
        }
    }

    /// Bad usage, or no card.
    pub fn usage(message: impl Into<String>) -> Self {
        Self {
            exit_code: 2,
            message: message.into(),
        }
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// Adds the remedy for a blocked secret, which depends on the card.
    pub fn advised(mut self, facts: impl FnOnce() -> Option<piv_token::Facts>) -> Self {
        let is_blocked = self.message == PIN_BLOCKED
            || self.message == PUK_BLOCKED
            || self.message.ends_with("it is now blocked");
        if let Some(facts) = is_blocked.then(facts).flatten() {
            let remedy = match self.message.contains("PUK") {
                true => advice::for_blocked_puk(&facts),
                false => advice::for_blocked_pin(&facts),
            };
            self.message = format!("{}; {remedy}", self.message);
        }
        self
    }

    /// For a failure that comes after steps that have worked.
    pub fn after(self, done: &str) -> Self {
        Self::refusal(format!(
            "{done}, but the rest was not done: {}",
            self.message
        ))
    }

    pub fn report(&self, choice: &crate::card::Choice) -> ExitCode {
        crate::terminal::note(&format!("pivctl: {}", advice::aimed(&self.message, choice)));
        ExitCode::from(self.exit_code)
    }
}

const PIN_BLOCKED: &str = "the PIN is blocked";
const PUK_BLOCKED: &str = "the PUK is blocked";

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Blocked("PIN") => Self::refusal(PIN_BLOCKED),
            Error::Refused { command, status } => Self::refusal(format!(
                "the card refused {command}: {} (status {status})",
                advice::for_status(status)
            )),
            Error::Authentication { what, .. } if what.starts_with("management key") => {
                Self::refusal(format!("{error}; give the right one in PIV_MANAGEMENT_KEY"))
            }
            Error::Blocked("PUK") => Self::refusal(PUK_BLOCKED),
            Error::NoService
            | Error::ServiceMismatch
            | Error::AccessDenied
            | Error::NoReader
            | Error::NoCard
            | Error::MuteCard
            | Error::ApplicationNotFound(_) => Self::usage(error.to_string()),
            _ => Self::refusal(error.to_string()),
        }
    }
}

impl From<piv_token::Error> for Failure {
    fn from(error: piv_token::Error) -> Self {
        match error {
            piv_token::Error::Card(cause) => cause.into(),
            piv_token::Error::Unfinished { done, cause } => Self::from(*cause).after(done),
            piv_token::Error::NotPiv(_) => Self::usage(error.to_string()),
            piv_token::Error::SeveralCards(readers) => Self::usage(format!(
                "there are several cards; pick one with --serial, or with --reader: {}",
                readers.join("; ")
            )),
            _ => Self::refusal(error.to_string()),
        }
    }
}
