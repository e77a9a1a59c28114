use piv_core::{Algorithm, Error as Card, KeySlot, StatusWord};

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
    /// There is more than one card, in these readers.
    #[error("there are several cards: {}", .0.join("; "))]
    SeveralCards(Vec<String>),
    /// The card in the reader is not the one that was opened, or its first key was replaced.
    #[error("the card in the reader is not the one that was opened")]
    OtherCard,
    /// The card did not give what it is known by, so it got no secret.
    #[error("cannot tell which card this is: {0}")]
    Unrecognisable(piv_core::Error),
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
    /// The same secret was refused less than a second ago, and was not sent again.
    #[error("this secret was refused a moment ago, and is not sent again")]
    Repeated,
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
    /// Keys of this algorithm do not sign.
    #[error("an {0} key cannot sign")]
    CannotSign(Algorithm),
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
    /// The slot holds a certificate that would be lost.
    #[error("slot {0} holds a certificate; destroy that first")]
    HoldsCertificate(KeySlot),
    /// The card cannot show that nothing would be lost there.
    #[error(
        "the card cannot show that {0}; pivctl can ask it with the PIN, and the setting overwrite_unknown allows the write"
    )]
    Doubtful(String),
    /// The card is known to get this wrong, so it was not asked.
    #[error("{0}")]
    Unable(&'static str),
    /// The card has refused a new key, probably for this reason.
    #[error("the card does not take such a key: {0} (status {1})")]
    KeyRefused(&'static str, StatusWord),
    /// The card has made a key without a protection that was asked for. That key is destroyed.
    #[error(
        "the card has ignored the PIN or touch policy, so the new key was destroyed, and the slot is now empty"
    )]
    PolicyIgnored,
    /// A key works that should have been destroyed.
    #[error("the earlier {1} key in slot {0} still works, and the card does not replace it")]
    StillWorks(KeySlot, Algorithm),
    /// The management key could not be found again afterwards, so nothing was written.
    #[error("the management key would be lost, because {0}; nothing was changed")]
    WouldLoseManagementKey(&'static str),
    /// A write has failed after some of its steps.
    #[error("{done}, but the rest was not done: {cause}")]
    Unfinished {
        /// What has been done.
        done: &'static str,
        /// Why it went no further.
        cause: Box<Error>,
    },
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
    pub(crate) const NO_PIN: Self = Self::LoginNeeded("this needs a login with the PIN");

    /// The middleware's error behind this one.
    pub fn cause(&self) -> Option<&Card> {
        match self {
            Self::Card(cause) | Self::Unclear(cause) => Some(cause),
            Self::Unfinished { cause, .. } => cause.cause(),
            _ => None,
        }
    }

    /// Whether the card has left. A reader's error does not say so.
    pub fn is_removal(&self) -> bool {
        matches!(
            self.cause(),
            Some(
                Card::CardRemoved
                    | Card::NoCard
                    | Card::NoReader
                    | Card::NoService
                    | Card::MuteCard
            )
        )
    }

    /// Whether one key has failed, as opposed to the PIN or the way to the card.
    pub fn concerns_one_key(&self) -> bool {
        matches!(
            self,
            Self::Misfit(_)
                | Self::NotTouched(_)
                | Self::CannotSign(_)
                | Self::Card(Card::Refused { .. } | Card::Malformed(_) | Card::SecurityStatus)
        )
    }

    pub(crate) fn breaks_channel(&self) -> bool {
        self.cause().is_some_and(Card::breaks_channel)
    }

    /// Whether a secret was wrong.
    pub fn is_wrong_secret(&self) -> bool {
        matches!(
            self,
            Self::Card(Card::Authentication { .. }) | Self::MalformedSecret(_) | Self::Repeated
        )
    }

    pub(crate) fn is_blocked(&self) -> bool {
        matches!(self, Self::Card(Card::Blocked(_)))
    }

    /// Whether a secret that ended so is known to have unlocked nothing.
    pub(crate) fn is_plain_refusal(&self) -> bool {
        self.is_wrong_secret()
            || self.is_blocked()
            || matches!(self, Self::Card(Card::InvalidInput(_) | Card::Pad(_)))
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
