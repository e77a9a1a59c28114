use piv_core::Error;

/// Every status word but PIV_OK, numbered as in `piv.h`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Status {
    ConnectionDescriptionMalformed = 1,
    ConnectionFailure,
    ConnectionLocked,
    InvalidCardHandle,
    CardReaderError,
    CardApplicationNotFound,
    InsufficientBuffer,
    SmFailed,
    AuthenticatorMalformed,
    AuthenticationFailure,
    SecurityConditionsNotSatisfied,
    InvalidOid,
    DataObjectNotFound,
    InvalidKeyrefOrAlgorithm,
    InputBytesMalformed,
    InsufficientCardResource,
    FunctionNotSupported,
    InvalidKeyOrKeyalgCombination,
    UnsupportedCryptographicMechanism,
}

pub type Result<T> = std::result::Result<T, Status>;

impl Status {
    /// What logging in, reading and cryptography have in common.
    pub fn of_access(error: &Error) -> Self {
        match error {
            Error::SecureMessaging { .. } => Self::SmFailed,
            Error::SecurityStatus | Error::Contactless(_) => Self::SecurityConditionsNotSatisfied,
            _ => Self::CardReaderError,
        }
    }

    /// What writing and key generation have in common.
    pub fn of_management(error: &Error) -> Self {
        match error {
            Error::SecurityStatus => Self::SecurityConditionsNotSatisfied,
            Error::Contactless(_) => Self::FunctionNotSupported,
            _ => Self::CardReaderError,
        }
    }
}
