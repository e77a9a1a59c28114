//! Extended APDUs. The card announces them, and its reader has the last word: one of the
//! short-APDU level passes a small one on, and fails a long command or loses a long answer.

use super::Channel;
use crate::apdu::{Command, Expect, Instruction, MAX_SHORT_ANSWER, MAX_SHORT_DATA, Response};
use crate::transport::Protocol;
use crate::{Error, Quirk, Result, StatusWord, atr, tlv};

/// What extended APDUs have carried so far, in bytes of data.
#[derive(Clone, Copy, Default)]
pub(super) struct Proof {
    form_works: bool,
    longest_command: usize,
    longest_answer: usize,
}

impl Channel<'_> {
    pub(super) fn gains_from_extended(&self, command: &Command<'_>) -> bool {
        let long_answer = match command.expect {
            Expect::Long | Expect::Object => true,
            Expect::Prefix(len) => len > MAX_SHORT_ANSWER,
            Expect::Nothing | Expect::Short => false,
        };
        let max_len = self.state.max_command_len.or_else(|| {
            atr::announces_extended_lengths(self.link.atr()).then_some(ASSUMED_MAX_COMMAND_LEN)
        });
        let repeatable = [
            Instruction::GET_DATA,
            Instruction::AUTHENTICATE,
            Instruction::GET_METADATA,
        ];
        (long_answer || command.data.len() > MAX_SHORT_DATA)
            && max_len.is_some_and(|max_len| command.data.len() + 9 <= max_len)
            && command.class == 0
            && repeatable.contains(&command.instruction)
            && self.link.protocol() == Protocol::T1
            && !self.state.avoids_extended
            && !self.has(Quirk::RefusesExtendedLengths)
    }

    /// Falls back on short APDUs wherever the length may be to blame for a failure.
    pub(super) fn send_extended(&mut self, command: Command<'_>) -> Result<Response> {
        let proof = self.state.proof;
        let refusal = match self.transmit(&command, &command.extended()) {
            Ok(response) if is_cut_short(&command, &response) => None,
            Ok(response) if response.is_success() => {
                self.state.proof.add(&command, &response);
                return Ok(response);
            }
            Ok(response) if proof.vouches_for(&command, &response) => return Ok(response),
            Ok(response) => Some(response.status),
            Err(Error::Reader(_)) if !proof.covers(&command) => None,
            // Only the answer's length can show whether this was more than the reader carries.
            Err(Error::Reader(_)) if command.instruction != Instruction::AUTHENTICATE => {
                return self.read_again(command);
            }
            Err(error) => return Err(error),
        };
        if refusal.is_none() {
            self.state.quirks.learn(Quirk::RefusesExtendedLengths);
        }
        let response = self.send_short(command)?;
        if refusal != Some(response.status) {
            self.state.quirks.learn(Quirk::RefusesExtendedLengths);
        }
        Ok(response)
    }

    fn read_again(&mut self, command: Command<'_>) -> Result<Response> {
        let mut response = self.send_short(command)?;
        let longest = self.state.proof.longest_answer;
        self.collect(&mut response, longest + 1)?;
        if response.data.len() > longest {
            self.state.quirks.learn(Quirk::RefusesExtendedLengths);
        }
        Ok(response)
    }
}

impl Proof {
    fn add(&mut self, command: &Command<'_>, response: &Response) {
        self.form_works = true;
        self.longest_command = self.longest_command.max(command.data.len());
        self.longest_answer = self.longest_answer.max(response.data.len());
    }

    /// Whether a command of this length has got through, and a long answer has come back.
    fn covers(self, command: &Command<'_>) -> bool {
        command.data.len() <= self.longest_command.max(SHORT_READER_DATA)
            && self.longest_answer > SHORT_READER_ANSWER
    }

    /// Whether a refusal is about the command, and would be the same in short APDUs.
    fn vouches_for(self, command: &Command<'_>, refusal: &Response) -> bool {
        let is_verdict = [
            StatusWord::NOT_FOUND,
            StatusWord::REFERENCE_NOT_FOUND,
            StatusWord::SECURITY_STATUS,
        ]
        .contains(&refusal.status);
        self.form_works
            && refusal.data.is_empty()
            && (is_verdict || self.covers(command) && refusal.status != StatusWord::WRONG_LENGTH)
    }
}

/// What fits beside an extended header into the 261 bytes that a short-APDU reader carries.
const SHORT_READER_DATA: usize = 252;
/// What fits beside the status word.
const SHORT_READER_ANSWER: usize = 259;
/// An ATR names no limit. This one holds an RSA-4096 block and is below every known card's.
const ASSUMED_MAX_COMMAND_LEN: usize = 1000;

/// Whether an answer claims to be whole, and breaks off where a reader's buffer might end.
fn is_cut_short(command: &Command<'_>, response: &Response) -> bool {
    let mut elements = tlv::Reader::new(&response.data);
    let is_whole = match command.instruction {
        Instruction::GET_METADATA => elements.all(|element| element.is_ok()),
        _ => elements.next().is_some_and(|element| element.is_ok()),
    };
    let is_as_asked = matches!(command.expect, Expect::Prefix(len) if len <= response.data.len());
    response.status == StatusWord::SUCCESS
        && response.data.len() >= SHORT_READER_DATA
        && !is_whole
        && !is_as_asked
}
