/// The result of everything in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. No message contains a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A failure of the card, or of the way to it.
    #[error(transparent)]
    Card(#[from] piv_core::Error),
    /// A message is longer than the key and the padding allow.
    #[error("the message is too long for the key")]
    MessageTooLong,
    /// There is no memory to keep a secret in.
    #[error("there is no memory to keep the secret in")]
    NoMemory,
}

impl From<getrandom::Error> for Error {
    fn from(error: getrandom::Error) -> Self {
        Self::Card(error.into())
    }
}

pub(crate) fn ensure(condition: bool, error: Error) -> Result<()> {
    if condition { Ok(()) } else { Err(error) }
}
