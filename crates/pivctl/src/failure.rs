use std::process::ExitCode;

use piv_core::Error;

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

    pub fn report(&self) -> ExitCode {
        crate::terminal::note(&format!("pivctl: {}", self.message));
        ExitCode::from(self.exit_code)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Blocked("PIN") => {
                Self::refusal("the PIN is blocked; set a new one with `pivctl pin unblock`")
            }
            Error::Blocked("PUK") => {
                Self::refusal("the PUK is blocked; only the issuer or a factory reset can help")
            }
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
            piv_token::Error::NotPiv(_) => Self::usage(error.to_string()),
            piv_token::Error::SeveralCards(readers) => Self::usage(format!(
                "there are several cards; pick one with --reader: {}",
                readers.join("; ")
            )),
            _ => Self::refusal(error.to_string()),
        }
    }
}
