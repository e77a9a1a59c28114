use crate::{DataObject, PadFailure, StatusWord, system};

/// The result of everything in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. No message contains a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The PC/SC service cannot be reached.
    #[error("{}", system::THIS.no_service)]
    NoService,
    /// pcscd and this program's PC/SC library speak different protocols.
    #[error(
        "pcscd and this program's libpcsclite have different protocol versions; restart pcscd after an upgrade, or install matching versions"
    )]
    ServiceMismatch,
    /// The PC/SC service does not serve this user.
    #[error("{}", system::THIS.access_denied)]
    AccessDenied,
    /// No reader has the name.
    #[error("no such reader; check that it is plugged in")]
    NoReader,
    /// The reader is empty.
    #[error("there is no card in the reader")]
    NoCard,
    /// The card gives no answer to reset.
    #[error("the card does not answer; check that it is the right way round")]
    MuteCard,
    /// Another program has an exclusive connection, or is in the way of ours.
    #[error("another program holds the card; if it is gpg, run `gpgconf --kill scdaemon`")]
    ConnectionLocked,
    /// The card of this connection has left. A card now in the reader may be another.
    #[error("the card was removed")]
    CardRemoved,
    /// The card was reset, and the command was not delivered.
    #[error("the card was reset by another program")]
    CardReset,
    /// Any other PC/SC failure. The card may or may not have seen the command.
    #[error("the reader failed: {}", reader_failure(.0))]
    Reader(pcsc::Error),
    /// SELECT found no such application.
    #[error("the card is not a PIV card, or its PIV application is off (status {0})")]
    ApplicationNotFound(StatusWord),
    /// The OID names no PIV data object.
    #[error("the OID is not that of a PIV data object")]
    InvalidOid,
    /// The object is missing or empty.
    #[error("the card has no {0}")]
    NotFound(DataObject),
    /// The access rule of an object or key is not met.
    #[error("the card refused access; it wants a PIN, a touch or the management key (status 6982)")]
    SecurityStatus,
    /// The command was not sent, because the card is contactless.
    #[error("{0} is not sent over the contactless interface; use a contact reader")]
    Contactless(&'static str),
    /// The card refused a PIN, PUK, pairing code, fingerprint or key.
    #[error("the card refused the {what}{}", tries(*.tries_left))]
    Authentication {
        /// What was presented.
        what: &'static str,
        /// The retry counter, if the card gave it.
        tries_left: Option<u8>,
    },
    /// The reader's pad has sent nothing to the card.
    #[error("{0}")]
    Pad(PadFailure),
    /// A retry counter is at zero.
    #[error("the {0} is blocked")]
    Blocked(&'static str),
    /// An argument was refused before anything was sent.
    #[error("{0}")]
    InvalidInput(&'static str),
    /// A key is of a kind that no PIV card holds.
    #[error("unsupported key: {0}")]
    UnsupportedKey(&'static str),
    /// Bytes from the card do not have the form that the standard gives them.
    #[error("malformed {0}")]
    Malformed(&'static str),
    /// Bytes from the card exceed a limit.
    #[error("{what} exceeds the limit of {limit} bytes")]
    TooLarge {
        /// What was being read.
        what: &'static str,
        /// The limit.
        limit: usize,
    },
    /// Secure messaging failed, and its keys are gone.
    #[error("secure messaging failed: {cause}{}", status_suffix(*.status))]
    SecureMessaging {
        /// What went wrong.
        cause: &'static str,
        /// The card's status, if the card reported the failure.
        status: Option<StatusWord>,
    },
    /// The card answered with a status that has no meaning of its own above.
    #[error("the card refused {command} (status {status})")]
    Refused {
        /// The command's name in Part 2.
        command: &'static str,
        /// The card's answer.
        status: StatusWord,
    },
    /// The operating system gave no random bytes.
    #[error("the operating system gave no random bytes: {0}")]
    Random(getrandom::Error),
}

impl Error {
    /// Whether the way to the card failed, as opposed to the card giving a bad answer.
    pub fn is_transport(&self) -> bool {
        matches!(
            self,
            Self::NoService
                | Self::ServiceMismatch
                | Self::AccessDenied
                | Self::NoReader
                | Self::NoCard
                | Self::MuteCard
                | Self::ConnectionLocked
                | Self::CardRemoved
                | Self::CardReset
                | Self::Reader(_)
        )
    }

    /// Whether further commands are pointless until the connection or its protection is restored.
    pub fn breaks_channel(&self) -> bool {
        self.is_transport() || matches!(self, Self::SecureMessaging { .. })
    }

    pub(crate) const fn secure_messaging(cause: &'static str) -> Self {
        Self::SecureMessaging {
            cause,
            status: None,
        }
    }
}

/// Separates what ends the transaction, the outer error, from what concerns only one command.
pub fn unless_broken<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if error.breaks_channel() => Err(error),
        result => Ok(result),
    }
}

impl From<pcsc::Error> for Error {
    fn from(error: pcsc::Error) -> Self {
        use pcsc::Error as Pcsc;
        match error {
            // Windows stops its service with the last reader, and at logoff.
            Pcsc::NoService | Pcsc::ServiceStopped | Pcsc::Shutdown | Pcsc::SystemCancelled => {
                Self::NoService
            }
            Pcsc::SecurityViolation => Self::AccessDenied,
            Pcsc::UnknownReader | Pcsc::NoReadersAvailable => Self::NoReader,
            Pcsc::NoSmartcard => Self::NoCard,
            Pcsc::UnresponsiveCard | Pcsc::UnpoweredCard | Pcsc::UnsupportedCard => Self::MuteCard,
            Pcsc::SharingViolation => Self::ConnectionLocked,
            Pcsc::RemovedCard | Pcsc::ReaderUnavailable => Self::CardRemoved,
            Pcsc::ResetCard => Self::CardReset,
            other => Self::Reader(other),
        }
    }
}

impl From<getrandom::Error> for Error {
    fn from(error: getrandom::Error) -> Self {
        Self::Random(error)
    }
}

fn tries(left: Option<u8>) -> String {
    match left {
        None => String::new(),
        Some(0) => "; it is now blocked".into(),
        Some(1) => "; 1 try is left".into(),
        Some(left) => format!("; {left} tries are left"),
    }
}

fn status_suffix(status: Option<StatusWord>) -> String {
    status.map_or_else(String::new, |status| format!(" (status {status})"))
}

/// PC/SC's own words for a failed exchange speak of transactions.
fn reader_failure(error: &pcsc::Error) -> String {
    match error {
        pcsc::Error::NotTransacted => "an exchange with the card broke off".into(),
        other => other.to_string(),
    }
}
