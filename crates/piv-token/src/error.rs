use piv_core::{KeySlot, StatusWord};

/// The result of everything in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. No message contains a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A failure of the card, or of the way to it.
    #[error(transparent)]
    Card(#[from] piv_core::Error),
    /// The card has no PIV application.
    #[error("{}", piv_core::Error::ApplicationNotFound(*.0))]
    NotPiv(StatusWord),
    /// The settings demand secure messaging, and the card has none.
    #[error("the settings demand secure messaging, and the card does not offer it")]
    NoSecureMessaging,
    /// The signer of the card's secure messaging key does not chain to the setting `trust`.
    #[error("the card's secure messaging signer is not trusted: {0}")]
    UntrustedSigner(String),
    /// This secret was not sent, for this reason.
    #[error("the {0} is not sent: {1}")]
    Withheld(&'static str, &'static str),
    /// What was given cannot be that kind of secret. It cost no try.
    #[error("{0}; it cost no try")]
    MalformedSecret(String),
    /// A new PIN is too short or too long.
    #[error("a new PIN has 6 to 8 characters; nothing was sent to the card")]
    NewPinLength,
    /// The card dislikes a new PIN or PUK.
    #[error("the card refuses the new value; most take only digits, and some no simple patterns")]
    NewValueRefused,
    /// A secret was sent, and whether the card accepted it is not known.
    #[error("the answer to a secret is unclear: {0}")]
    Unclear(piv_core::Error),
    /// The call needs a login, for this reason.
    #[error("{0}")]
    LoginNeeded(&'static str),
    /// The card has the PIN and refuses the key, as it does after waiting for a touch.
    #[error("the card refuses slot {0}; it may have waited for a touch")]
    NotTouched(KeySlot),
    /// The card's result is not one of the key that it shows.
    #[error("the key in slot {0} does not fit its certificate, or the card is faulty")]
    Misfit(KeySlot),
    /// A block for raw RSA is not below the modulus.
    #[error("the block does not fit the key")]
    BadBlock,
    /// A ciphertext is not one for this key and padding.
    #[error("the ciphertext is not one for this key")]
    BadCiphertext,
    /// The slot holds a key that would be lost.
    #[error("slot {0} holds a key; destroy that first")]
    Occupied(KeySlot),
    /// A certificate is not for the key in the slot.
    #[error("the certificate is not for the key in slot {0}")]
    OtherKey(KeySlot),
    /// The card cannot give a key a policy of its own.
    #[error("this card has no PIN or touch policies")]
    NoPolicies,
    /// The card lacks the command, or that kind of key in that slot.
    #[error("the card cannot hold such a key there (status {0})")]
    KeyRefused(StatusWord),
    /// Printed Information holds what may be the only copy of the management key.
    #[error("Printed Information holds the management key on this token, and is left alone")]
    HoldsManagementKey,
    /// A message is longer than the key and the padding allow.
    #[error("the message is too long for the key")]
    MessageTooLong,
    /// There is no memory to keep a secret in.
    #[error("there is no memory to keep the secret in")]
    NoMemory,
}

impl Error {
    /// Whether the card in the reader can no longer be taken for the one that we knew.
    pub(crate) fn loses_card(&self) -> bool {
        use piv_core::Error as Card;
        matches!(
            self,
            Self::Card(Card::CardRemoved | Card::NoCard | Card::NoService | Card::Reader(_))
        )
    }
}

impl From<getrandom::Error> for Error {
    fn from(error: getrandom::Error) -> Self {
        Self::Card(error.into())
    }
}

pub(crate) fn ensure(condition: bool, error: Error) -> Result<()> {
    if condition { Ok(()) } else { Err(error) }
}
