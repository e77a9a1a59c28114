use cryptoki_sys::*;
use piv_core::StatusWord;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// A return value that says it all.
    Code(CK_RV),
    /// A failure of the card or of the way to it.
    Card(piv_core::Error),
}

/// Fails with `code`.
pub fn fail<T>(code: CK_RV) -> Result<T> {
    Err(Error::Code(code))
}

/// Fails with `code` unless `condition` holds.
pub fn ensure(condition: bool, code: CK_RV) -> Result<()> {
    if condition { Ok(()) } else { fail(code) }
}

impl Error {
    pub fn code(&self) -> CK_RV {
        use piv_core::Error as Card;
        match self {
            Self::Code(code) => *code,
            Self::Card(Card::NoCard | Card::NoReader) => CKR_TOKEN_NOT_PRESENT,
            Self::Card(Card::MuteCard) => CKR_TOKEN_NOT_RECOGNIZED,
            Self::Card(_) if self.loses_card() => CKR_DEVICE_REMOVED,
            Self::Card(Card::Authentication { .. }) => CKR_PIN_INCORRECT,
            Self::Card(Card::Blocked(_)) => CKR_PIN_LOCKED,
            Self::Card(Card::SecurityStatus) => CKR_USER_NOT_LOGGED_IN,
            Self::Card(Card::ConnectionLocked | Card::Contactless(_) | Card::Random(_)) => {
                CKR_FUNCTION_FAILED
            }
            Self::Card(Card::InvalidInput(_)) => CKR_ARGUMENTS_BAD,
            Self::Card(Card::Refused {
                status: StatusWord::NO_SPACE,
                ..
            }) => CKR_DEVICE_MEMORY,
            Self::Card(_) => CKR_DEVICE_ERROR,
        }
    }

    /// Whether the card in the reader can no longer be taken for the one that we knew. That is
    /// also so after an exchange broke off: pcscd can miss a swap that happens just then.
    pub fn loses_card(&self) -> bool {
        use piv_core::Error as Card;
        matches!(
            self,
            Self::Card(Card::CardRemoved | Card::NoCard | Card::NoService | Card::Reader(_))
        )
    }
}

impl From<CK_RV> for Error {
    fn from(code: CK_RV) -> Self {
        Self::Code(code)
    }
}

impl From<piv_core::Error> for Error {
    fn from(error: piv_core::Error) -> Self {
        Self::Card(error)
    }
}

impl From<piv_token::Error> for Error {
    fn from(error: piv_token::Error) -> Self {
        match error {
            piv_token::Error::Card(error) => Self::Card(error),
            piv_token::Error::MessageTooLong => Self::Code(CKR_DATA_LEN_RANGE),
            _ => Self::Code(CKR_HOST_MEMORY),
        }
    }
}

impl From<getrandom::Error> for Error {
    fn from(error: getrandom::Error) -> Self {
        Self::Card(error.into())
    }
}
