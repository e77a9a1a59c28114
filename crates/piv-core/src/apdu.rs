//! Commands and answers (ISO/IEC 7816-4, section 5).

use std::fmt;

use crate::{Bytes, Error, Result};

/// The two bytes that end a card's answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StatusWord(pub u16);

#[allow(missing_docs, reason = "named as in Part 1, Table 6")]
impl StatusWord {
    pub const SUCCESS: Self = Self(0x9000);
    pub const WRONG_LENGTH: Self = Self(0x6700);
    pub const CHAIN_UNFINISHED: Self = Self(0x6883);
    pub const SECURITY_STATUS: Self = Self(0x6982);
    pub const BLOCKED: Self = Self(0x6983);
    pub const CONDITIONS_OF_USE: Self = Self(0x6985);
    pub const BAD_DATA: Self = Self(0x6A80);
    pub const FUNCTION_NOT_SUPPORTED: Self = Self(0x6A81);
    pub const NOT_FOUND: Self = Self(0x6A82);
    pub const NO_SPACE: Self = Self(0x6A84);
    pub const BAD_P1_P2: Self = Self(0x6A86);
    pub const REFERENCE_NOT_FOUND: Self = Self(0x6A88);
    pub const UNKNOWN_INSTRUCTION: Self = Self(0x6D00);
    pub const UNKNOWN_CLASS: Self = Self(0x6E00);
}

impl fmt::Display for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

impl fmt::Debug for StatusWord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// An instruction byte with its name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Instruction(pub u8, pub &'static str);

impl Instruction {
    pub const SELECT: Self = Self(0xA4, "SELECT");
    pub const GET_DATA: Self = Self(0xCB, "GET DATA");
    pub const VERIFY: Self = Self(0x20, "VERIFY");
    pub const CHANGE_REFERENCE: Self = Self(0x24, "CHANGE REFERENCE DATA");
    pub const RESET_RETRY_COUNTER: Self = Self(0x2C, "RESET RETRY COUNTER");
    pub const AUTHENTICATE: Self = Self(0x87, "GENERAL AUTHENTICATE");
    pub const PUT_DATA: Self = Self(0xDB, "PUT DATA");
    pub const GENERATE: Self = Self(0x47, "GENERATE ASYMMETRIC KEY PAIR");
    pub const GET_RESPONSE: Self = Self(0xC0, "GET RESPONSE");
    /// Yubico's.
    pub const GET_METADATA: Self = Self(0xF7, "GET METADATA");
}

/// A whole command, before it is cut into APDUs.
#[derive(Clone, Copy)]
pub(crate) struct Command<'a> {
    pub class: u8,
    pub instruction: Instruction,
    pub p1: u8,
    pub p2: u8,
    pub data: &'a [u8],
    pub expect: Expect,
}

/// What a command's answer holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Expect {
    Nothing,
    /// Data that is most often short enough for one short APDU.
    Short,
    /// Data of any length.
    Long,
    /// One TLV of any length, whose header tells the caller how much more to fetch.
    Object,
    /// Data of which only this many bytes are wanted for now.
    Prefix(usize),
}

pub(crate) struct Response {
    pub data: Bytes,
    pub status: StatusWord,
}

pub(crate) const MAX_SHORT_DATA: usize = 255;
pub(crate) const MAX_SHORT_ANSWER: usize = 256;
pub(crate) const CHAINING: u8 = 0x10;

impl<'a> Command<'a> {
    pub const fn new(instruction: Instruction, p1: u8, p2: u8, data: &'a [u8]) -> Self {
        Self {
            class: 0,
            instruction,
            p1,
            p2,
            data,
            expect: Expect::Nothing,
        }
    }

    pub fn expecting(self, expect: Expect) -> Self {
        Self { expect, ..self }
    }

    /// Whether the card counts a wrong one against the holder, so that it must be sent only once.
    pub fn can_cost_a_try(&self) -> bool {
        let counted = [
            Instruction::VERIFY,
            Instruction::CHANGE_REFERENCE,
            Instruction::RESET_RETRY_COUNTER,
        ];
        counted.contains(&self.instruction) && !self.data.is_empty()
    }

    /// A short APDU. The data is at most [`MAX_SHORT_DATA`] bytes.
    pub fn short(&self, le: Option<u8>) -> Bytes {
        let mut apdu = self.header();
        if !self.data.is_empty() {
            apdu.push(self.data.len() as u8);
            apdu.extend_from_slice(self.data);
        }
        apdu.extend(le);
        apdu
    }

    /// An extended APDU. The data is at most 65,535 bytes.
    pub fn extended(&self) -> Bytes {
        let mut apdu = self.header();
        apdu.push(0);
        if !self.data.is_empty() {
            apdu.extend((self.data.len() as u16).to_be_bytes());
            apdu.extend_from_slice(self.data);
        }
        match self.expect {
            Expect::Nothing => {}
            Expect::Prefix(len) => apdu.extend(u16::try_from(len).unwrap_or(0).to_be_bytes()),
            Expect::Short | Expect::Long | Expect::Object => apdu.extend([0, 0]),
        }
        apdu
    }

    /// With room for the rest, because a vector that grows leaves unwiped copies.
    fn header(&self) -> Bytes {
        let mut apdu = Bytes::new(Vec::with_capacity(self.data.len() + 9));
        apdu.extend([self.class, self.instruction.0, self.p1, self.p2]);
        apdu
    }
}

impl Response {
    pub fn parse(mut bytes: Bytes) -> Result<Self> {
        let (Some(sw2), Some(sw1)) = (bytes.pop(), bytes.pop()) else {
            // This is how some readers report a card that was pulled.
            return Err(Error::Reader(pcsc::Error::CommDataLost));
        };
        Ok(Self {
            data: bytes,
            status: StatusWord(u16::from_be_bytes([sw1, sw2])),
        })
    }

    /// The Le for GET RESPONSE, if the card has more (61 xx).
    pub fn more(&self) -> Option<u8> {
        let [sw1, sw2] = self.status.0.to_be_bytes();
        (sw1 == 0x61).then_some(sw2)
    }

    pub fn is_success(&self) -> bool {
        self.status == StatusWord::SUCCESS || self.more().is_some()
    }

    pub fn into_data(self, instruction: Instruction) -> Result<Bytes> {
        match self.status {
            _ if self.is_success() => Ok(self.data),
            StatusWord::SECURITY_STATUS => Err(Error::SecurityStatus),
            status => Err(Error::Refused {
                command: instruction.1,
                status,
            }),
        }
    }

    /// Adds the next part of the answer, without leaving an unwiped copy of the earlier ones.
    pub fn append(&mut self, next: Self) {
        let len = self.data.len() + next.data.len();
        if len > self.data.capacity() {
            let mut larger = Bytes::new(Vec::with_capacity(2 * len));
            larger.extend_from_slice(&self.data);
            self.data = larger;
        }
        self.data.extend_from_slice(&next.data);
        self.status = next.status;
    }
}
