use cryptoki_sys::*;
use piv_core::{PadFailure, StatusWord};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// A return value that says it all.
    Code(CK_RV),
    /// A failure of the card or of the way to it.
    Card(piv_token::Error),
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
        match self {
            Self::Code(code) => *code,
            Self::Card(error) => code_of(error),
        }
    }

    /// For the functions that have return values of their own for the same faults.
    pub fn renamed(self, names: &[(CK_RV, CK_RV)]) -> Self {
        let name = names.iter().find(|(usual, _)| *usual == self.code());
        name.map_or(self, |(_, own)| Self::Code(*own))
    }
}

fn code_of(error: &piv_token::Error) -> CK_RV {
    use piv_token::Error as Token;
    match error {
        Token::Card(cause) => code_of_card(cause),
        Token::OtherCard => CKR_DEVICE_REMOVED,
        Token::Unclear(_) if error.is_removal() => CKR_DEVICE_REMOVED,
        Token::NotPiv(_) | Token::NoSecureMessaging | Token::UntrustedSigner(_) => {
            CKR_TOKEN_NOT_RECOGNIZED
        }
        // Anything but CKR_PIN_INCORRECT ends the loop in which NSS asks for the PIN.
        Token::Withheld(..) | Token::Repeated => CKR_FUNCTION_FAILED,
        Token::MalformedSecret(_) => CKR_PIN_INCORRECT,
        Token::NewValueRefused => CKR_PIN_INVALID,
        Token::LoginNeeded(_) => CKR_USER_NOT_LOGGED_IN,
        Token::NotTouched(_) => CKR_FUNCTION_REJECTED,
        Token::MessageTooLong => CKR_DATA_LEN_RANGE,
        Token::BadBlock => CKR_DATA_INVALID,
        Token::BadCiphertext => CKR_ENCRYPTED_DATA_INVALID,
        Token::Occupied(_)
        | Token::HoldsCertificate(_)
        | Token::Doubtful(_)
        | Token::HoldsManagementKey
        | Token::WouldLoseManagementKey(_) => CKR_ACTION_PROHIBITED,
        Token::OtherKey(_) | Token::Unable(_) | Token::PolicyIgnored => CKR_TEMPLATE_INCONSISTENT,
        Token::Unfinished { cause, .. } => code_of(cause),
        Token::KeyRefused(_, status) => match *status {
            StatusWord::UNKNOWN_INSTRUCTION | StatusWord::FUNCTION_NOT_SUPPORTED => {
                CKR_FUNCTION_NOT_SUPPORTED
            }
            StatusWord::BAD_DATA | StatusWord::BAD_P1_P2 => CKR_ATTRIBUTE_VALUE_INVALID,
            StatusWord::NO_SPACE => CKR_DEVICE_MEMORY,
            _ => CKR_DEVICE_ERROR,
        },
        Token::NoMemory => CKR_HOST_MEMORY,
        _ => CKR_DEVICE_ERROR,
    }
}

fn code_of_card(error: &piv_core::Error) -> CK_RV {
    use piv_core::Error as Card;
    match error {
        Card::NoCard | Card::NoReader | Card::MuteCard => CKR_TOKEN_NOT_PRESENT,
        Card::CardRemoved | Card::NoService => CKR_DEVICE_REMOVED,
        Card::Authentication { .. } => CKR_PIN_INCORRECT,
        Card::Blocked(_) => CKR_PIN_LOCKED,
        Card::SecurityStatus => CKR_USER_NOT_LOGGED_IN,
        Card::Pad(PadFailure::Unavailable) => CKR_ARGUMENTS_BAD,
        Card::Pad(PadFailure::Cancelled) => CKR_FUNCTION_CANCELED,
        Card::Pad(PadFailure::Timeout) => CKR_FUNCTION_FAILED,
        Card::Pad(PadFailure::Mismatch) => CKR_PIN_INVALID,
        Card::Pad(PadFailure::Length) => CKR_PIN_LEN_RANGE,
        Card::ConnectionLocked | Card::Contactless(_) | Card::Random(_) => CKR_FUNCTION_FAILED,
        Card::InvalidInput(_) => CKR_ARGUMENTS_BAD,
        Card::Refused {
            status: StatusWord::NO_SPACE,
            ..
        } => CKR_DEVICE_MEMORY,
        _ => CKR_DEVICE_ERROR,
    }
}

impl From<CK_RV> for Error {
    fn from(code: CK_RV) -> Self {
        Self::Code(code)
    }
}

impl From<piv_core::Error> for Error {
    fn from(error: piv_core::Error) -> Self {
        Self::Card(error.into())
    }
}

impl From<piv_token::Error> for Error {
    fn from(error: piv_token::Error) -> Self {
        Self::Card(error)
    }
}

impl From<getrandom::Error> for Error {
    fn from(error: getrandom::Error) -> Self {
        Self::Card(error.into())
    }
}
