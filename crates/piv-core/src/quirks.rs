//! Where cards leave the standard. A card is known by what it does, never by its ATR.
//!
//! Departures that cost nothing to assume of every card (a SELECT that logs out, say) have no
//! entry here; `docs/cards.md` lists them.

use crate::StatusWord;
use crate::data::ApplicationProperties;

/// A behaviour that changes how a card is treated from the moment it is seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quirk {
    /// It announces extended lengths, and it or its reader refuses them.
    RefusesExtendedLengths,
    /// It refuses the command that follows an answer that was not read to its end.
    NeedsAnswersDrained,
    /// VERIFY with P1 FF does not log out.
    CannotLogOut,
    /// It answers Yubico's GET VERSION, and has no usable GET METADATA.
    NoMetadata,
    /// It refuses the empty element 82 that the standard puts in mutual authentication. No card
    /// has to show this, because the element is left out at first.
    RefusesEmptyResponse,
    /// It calls itself Nitrokey, whose IMPORT KEY has the public exponent where Yubico's has dP.
    ImportsExponent,
    /// It answers Yubico's GET VERSION, and has no ATTEST.
    NoAttestation,
    /// It announces PivApplet's algorithms F0 to F4, so its ECDSA takes messages and no digests.
    HashesOnCard,
    /// It calls itself Nitrokey, which answers 6400 when it finds no key to unseal.
    FailsWithoutKey,
    /// It keeps an answer that was not read to its end until another takes its place, and refuses
    /// GENERAL AUTHENTICATE meanwhile. OpenFIPS201 does.
    KeepsUnfinishedAnswers,
    /// It refuses an Le that asks for less than it has. PivApplet accepts one, and then cuts later
    /// answers short, a new RSA key among them.
    WantsFullLe,
}

/// The quirks that one card has shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Quirks(u32);

impl Quirk {
    /// Every quirk.
    pub const ALL: &[Self] = &[
        Self::RefusesExtendedLengths,
        Self::NeedsAnswersDrained,
        Self::CannotLogOut,
        Self::NoMetadata,
        Self::RefusesEmptyResponse,
        Self::ImportsExponent,
        Self::NoAttestation,
        Self::HashesOnCard,
        Self::FailsWithoutKey,
        Self::KeepsUnfinishedAnswers,
        Self::WantsFullLe,
    ];

    const fn row(self) -> (&'static str, &'static str) {
        match self {
            Self::RefusesExtendedLengths => ("refuses extended APDUs", "using short ones"),
            Self::NeedsAnswersDrained => ("minds unfinished answers", "reading each to its end"),
            Self::CannotLogOut => ("has no working logout command", "resetting it to log out"),
            Self::NoMetadata => ("gives no key metadata", "going by certificates"),
            Self::RefusesEmptyResponse => ("refuses 82 00 from an administrator", "leaving it out"),
            Self::ImportsExponent => ("imports RSA keys as p, q and e", "sending those"),
            Self::NoAttestation => ("attests no keys", "going by the slots' usual policies"),
            Self::HashesOnCard => ("cannot sign a digest with ECDSA", "not offering ECDSA"),
            Self::FailsWithoutKey => ("says 6400 for an empty slot", "believing that"),
            Self::KeepsUnfinishedAnswers => ("keeps unfinished answers", "displacing each"),
            Self::WantsFullLe => ("mistreats a small Le", "asking for whole blocks"),
        }
    }
}

/// Those that would do harm, here or to another program, before the card could be seen to have them.
const BY_LABEL: [(&str, Quirk); 4] = [
    ("Nitrokey", Quirk::ImportsExponent),
    ("Nitrokey", Quirk::FailsWithoutKey),
    ("OpenFIPS201", Quirk::KeepsUnfinishedAnswers),
    ("PivApplet", Quirk::WantsFullLe),
];

impl Quirks {
    /// Whether the card has shown `quirk`.
    pub fn has(self, quirk: Quirk) -> bool {
        self.0 & 1 << quirk as u8 != 0
    }

    /// What an answer to SELECT tells.
    pub(crate) fn learn_from(&mut self, properties: &ApplicationProperties) {
        if properties
            .algorithms
            .iter()
            .any(|id| (0xF0..=0xF4).contains(id))
        {
            self.learn(Quirk::HashesOnCard);
        }
        let label = properties.label.as_deref().unwrap_or_default();
        for (_, quirk) in BY_LABEL
            .iter()
            .filter(|(start, _)| label.starts_with(start))
        {
            self.learn(*quirk);
        }
    }

    pub(crate) fn learn(&mut self, quirk: Quirk) {
        if !self.has(quirk) {
            let (behaviour, remedy) = quirk.row();
            log::info!("the card {behaviour}; {remedy} from now on");
            self.0 |= 1 << quirk as u8;
        }
    }
}

/// The ways in which GET DATA says "no such object". An empty answer says so too.
pub(crate) fn means_absent(status: StatusWord) -> bool {
    matches!(
        status,
        StatusWord::NOT_FOUND | StatusWord::BAD_DATA | StatusWord::REFERENCE_NOT_FOUND
    )
}

/// The ways in which a card says that it has no such command.
pub(crate) fn means_unknown_command(status: StatusWord) -> bool {
    matches!(
        status,
        StatusWord::FUNCTION_NOT_SUPPORTED
            | StatusWord::UNKNOWN_INSTRUCTION
            | StatusWord::UNKNOWN_CLASS
    )
}

/// The ways in which a card says that it has no such object or command.
pub(crate) fn means_unsupported(status: StatusWord) -> bool {
    means_absent(status) || means_unknown_command(status) || status == StatusWord::BAD_P1_P2
}

/// Whether a status is the card's own failure, as opposed to a verdict on the command
/// (ISO/IEC 7816-4, section 5.6).
pub(crate) fn is_fault(status: StatusWord) -> bool {
    !matches!(status.0 >> 8, 0x67..=0x6E) || status == StatusWord::BLOCKED
}

/// The retry counter in a status: 63 Cx, or 63 0x on a YubiKey NEO. A bare 63 00 has none.
pub(crate) fn tries_left(status: StatusWord) -> Option<u8> {
    match status.0.to_be_bytes() {
        [0x63, count @ (0xC0..=0xCF | 0x01..=0x0F)] => Some(count & 0x0F),
        _ => None,
    }
}
