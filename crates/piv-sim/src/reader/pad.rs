//! A PIN pad (PC/SC Part 10, sections 2.2 to 2.6), with somebody who types at it.

use std::collections::VecDeque;

/// What the holder does at one prompt of the pad.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PadEntry {
    /// Types these digits.
    Digits(String),
    /// Presses the cancel key.
    Cancel,
    /// Does nothing. The reader gives up at once.
    Timeout,
}

pub(super) struct Pad {
    /// For the next prompts.
    pub entries: VecDeque<PadEntry>,
    /// For all later ones.
    pub usual: PadEntry,
    pub prompts: usize,
}

/// What the reader does with a control command.
pub(super) enum Reaction {
    Answer(Vec<u8>),
    Send(Vec<u8>),
    Unsupported,
}

impl From<&str> for PadEntry {
    /// Digits, or the word `cancel` or `timeout`.
    fn from(text: &str) -> Self {
        match text {
            "cancel" => Self::Cancel,
            "timeout" => Self::Timeout,
            digits => Self::Digits(digits.into()),
        }
    }
}

impl Pad {
    pub fn control(&mut self, code: u32, data: &[u8]) -> Reaction {
        let filled = match code {
            GET_FEATURES => {
                let feature = |code: u32| [&[code as u8, 4], &code.to_be_bytes()[..]].concat();
                return Reaction::Answer([VERIFY, MODIFY].map(feature).concat());
            }
            VERIFY => self.verify(data),
            MODIFY => self.modify(data),
            _ => return Reaction::Unsupported,
        };
        filled.map_or_else(
            |status| Reaction::Answer(status.to_be_bytes().into()),
            Reaction::Send,
        )
    }

    fn verify(&mut self, structure: &[u8]) -> Result<Vec<u8>, u16> {
        let (head, mut apdu) = split::<15>(structure)?;
        let [_, _, _, _, _, max, min, ..] = head;
        insert(&mut apdu, 0, &self.prompt(min, max)?).map(|()| apdu)
    }

    fn modify(&mut self, structure: &[u8]) -> Result<Vec<u8>, u16> {
        let (head, mut apdu) = split::<20>(structure)?;
        let [_, _, _, _, _, old_at, new_at, max, min, prompts, ..] = head;
        if prompts & 2 != 0 {
            insert(&mut apdu, old_at, &self.prompt(min, max)?)?;
        }
        let new = self.prompt(min, max)?;
        if prompts & 1 != 0 && self.prompt(min, max)? != new {
            return Err(MISMATCH);
        }
        insert(&mut apdu, new_at, &new).map(|()| apdu)
    }

    fn prompt(&mut self, min: u8, max: u8) -> Result<String, u16> {
        self.prompts += 1;
        match self.entries.pop_front().unwrap_or(self.usual.clone()) {
            PadEntry::Digits(digits) if (min.into()..=max.into()).contains(&digits.len()) => {
                Ok(digits)
            }
            PadEntry::Digits(_) => Err(WRONG_LENGTH),
            PadEntry::Cancel => Err(CANCELLED),
            PadEntry::Timeout => Err(TIMEOUT),
        }
    }
}

// As pcsc-lite and libccid number them.
const GET_FEATURES: u32 = 0x4200_0000 + 3400;
const VERIFY: u32 = 0x4233_0006;
const MODIFY: u32 = 0x4233_0007;

const TIMEOUT: u16 = 0x6400;
const CANCELLED: u16 = 0x6401;
const MISMATCH: u16 = 0x6402;
const WRONG_LENGTH: u16 = 0x6403;
const BAD_STRUCTURE: u16 = 0x6B80;

/// The fields before the APDU's length, and the APDU. Only PIV's format is known here: ASCII from
/// the left of a block of eight bytes.
fn split<const N: usize>(structure: &[u8]) -> Result<([u8; N], Vec<u8>), u16> {
    let (head, rest) = structure.split_first_chunk::<N>().ok_or(BAD_STRUCTURE)?;
    let (len, apdu) = rest.split_first_chunk().ok_or(BAD_STRUCTURE)?;
    let is_known = head[2..5] == [0x82, 0x08, 0] && u32::from_le_bytes(*len) as usize == apdu.len();
    is_known
        .then(|| (*head, apdu.to_vec()))
        .ok_or(BAD_STRUCTURE)
}

fn insert(apdu: &mut [u8], offset: u8, digits: &str) -> Result<(), u16> {
    let place = apdu
        .get_mut(5 + usize::from(offset)..)
        .and_then(|rest| rest.get_mut(..digits.len()));
    place
        .ok_or(BAD_STRUCTURE)?
        .copy_from_slice(digits.as_bytes());
    Ok(())
}
