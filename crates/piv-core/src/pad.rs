//! A reader's PIN pad (PC/SC Part 10). The reader fills the digits into a command and sends it.

use crate::apdu::{Command, Instruction};
use crate::pin::MIN_NEW_LEN;
use crate::transport::Link;
use crate::{Error, Pin, Result, StatusWord};

/// What a reader's pad can do. Most readers have none, and it then can do nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pad {
    /// The reader's control codes.
    verify: Option<u32>,
    modify: Option<u32>,
    /// Some readers refuse a request that allows shorter or longer entries than they do.
    min_len: Option<u8>,
    max_len: Option<u8>,
}

/// Why a pad sent nothing to the card. No try is spent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PadFailure {
    /// There is no pad for this command, or secure messaging would have to wrap it.
    #[error("there is no PIN pad that can be used for this")]
    Unavailable,
    /// Nobody has typed.
    #[error("nothing was entered at the PIN pad in time")]
    Timeout,
    /// The cancel key was pressed.
    #[error("the entry at the PIN pad was cancelled")]
    Cancelled,
    /// The new value and its repetition differ.
    #[error("the two entries at the PIN pad differ")]
    Mismatch,
    /// An entry is too short or too long.
    #[error("the entry at the PIN pad is too short or too long")]
    Length,
    /// The reader does not take the request.
    #[error("the reader refuses to use its PIN pad for this; turn the setting pin_pad off")]
    Refused,
}

impl Pad {
    /// Whether a PIN can be typed at it.
    pub fn verifies(self) -> bool {
        self.verify.is_some()
    }

    /// Whether a PIN or a PUK can be changed at it, and a PIN be unblocked.
    pub fn modifies(self) -> bool {
        self.modify.is_some()
    }

    /// Drivers without Part 10 fail the question in many ways, so a failure means "no pad".
    pub(crate) fn ask(link: &mut dyn Link) -> Self {
        let mut ask = |code| link.control(code, &[]).unwrap_or_default();
        let features = ask(pcsc::ctl_code(GET_FEATURE_REQUEST.into()) as u32);
        let code = |tag| Some(u32::from_be_bytes(value(&features, tag)?.try_into().ok()?));
        let (verify, modify) = (code(VERIFY_PIN_DIRECT), code(MODIFY_PIN_DIRECT));
        let properties = verify
            .and(code(GET_TLV_PROPERTIES))
            .map(ask)
            .unwrap_or_default();
        let limit = |tag| {
            value(&properties, tag)?
                .first()
                .copied()
                .filter(|len| *len > 0)
        };
        Self {
            verify,
            modify,
            min_len: limit(MIN_PIN_SIZE),
            max_len: limit(MAX_PIN_SIZE),
        }
    }

    /// The control code, and the PIN_VERIFY or PIN_MODIFY structure for `command` (section 2.5).
    pub(crate) fn request(self, command: &Command<'_>) -> Result<(u32, Vec<u8>)> {
        let max = self.max_len.unwrap_or(u8::MAX).min(Pin::MAX_LEN as u8);
        let min = |least: usize| self.min_len.unwrap_or(0).max(least as u8);
        let (code, particulars) = match command.instruction {
            Instruction::VERIFY => (
                self.verify,
                [&[max, min(Pin::MIN_LEN), OK_KEY, 1][..], &LANGUAGE, &[0]].concat(),
            ),
            // The old value is at 0 and the new one at 8. It shows the messages 0, 1 and 2.
            _ => (
                self.modify,
                [
                    &[0, 8, max, min(MIN_NEW_LEN), OLD_AND_TWICE_NEW, OK_KEY, 3][..],
                    &LANGUAGE,
                    &[0, 1, 2],
                ]
                .concat(),
            ),
        };
        let apdu = command.short(None);
        let structure = [
            &COMMON[..],
            &particulars,
            &T1_PROLOGUE,
            &(apdu.len() as u32).to_le_bytes(),
            &apdu,
        ];
        Ok((
            code.ok_or(Error::Pad(PadFailure::Unavailable))?,
            structure.concat(),
        ))
    }
}

impl PadFailure {
    /// The statuses that the reader makes up (section 2.6.3).
    pub(crate) fn of(status: StatusWord) -> Option<Self> {
        match status.0 {
            0x6400 => Some(Self::Timeout),
            0x6401 => Some(Self::Cancelled),
            0x6402 => Some(Self::Mismatch),
            0x6403 => Some(Self::Length),
            0x6B80 => Some(Self::Refused),
            _ => None,
        }
    }
}

const GET_FEATURE_REQUEST: u16 = 3400;
const VERIFY_PIN_DIRECT: u8 = 0x06;
const MODIFY_PIN_DIRECT: u8 = 0x07;
const GET_TLV_PROPERTIES: u8 = 0x12;
const MIN_PIN_SIZE: u8 = 0x06;
const MAX_PIN_SIZE: u8 = 0x07;

/// Two timeouts of 30 seconds; ASCII from the first byte; a block of 8 bytes; no length field.
const COMMON: [u8; 5] = [30, 30, 0x82, 0x08, 0];
const OK_KEY: u8 = 0x02;
const OLD_AND_TWICE_NEW: u8 = 0x03;
/// US English.
const LANGUAGE: [u8; 2] = 0x0409_u16.to_le_bytes();
/// The driver fills it in.
const T1_PROLOGUE: [u8; 3] = [0; 3];

/// Part 10's lists have one byte of tag and one of length, which is not BER.
fn value(mut list: &[u8], wanted: u8) -> Option<&[u8]> {
    while let [tag, len, rest @ ..] = list {
        let (value, rest) = rest.split_at_checked(usize::from(*len))?;
        if *tag == wanted {
            return Some(value);
        }
        list = rest;
    }
    None
}
