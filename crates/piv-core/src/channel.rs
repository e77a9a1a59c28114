//! Carries a whole command and its whole answer: extended lengths, chaining and GET RESPONSE.

mod extended;
mod observer;
mod unfinished;

pub use observer::{Exchange, Observer};

use std::time::Instant;

use crate::apdu::{
    CHAINING, Command, Expect, Instruction, MAX_SHORT_ANSWER, MAX_SHORT_DATA, Response,
};
use crate::transport::{Link, Protocol};
use crate::{
    Bytes, Error, MAX_OBJECT_LEN, Pad, PadFailure, Quirk, Quirks, Result, StatusWord, tlv,
};

pub(crate) struct Channel<'a> {
    pub link: &'a mut dyn Link,
    pub state: &'a mut ChannelState,
}

/// What is known of a card from one transaction to the next.
#[derive(Default)]
pub(crate) struct ChannelState {
    pub quirks: Quirks,
    /// The longest command that the answer to SELECT announced.
    pub max_command_len: Option<usize>,
    pub avoids_extended: bool,
    pub observer: Option<Observer>,
    proof: extended::Proof,
    unfinished: unfinished::Unfinished,
}

impl Channel<'_> {
    /// Sends `command` and collects its answer: all of it, or the start if that is expected.
    pub fn exchange(&mut self, mut command: Command<'_>) -> Result<Response> {
        if matches!(command.expect, Expect::Prefix(_)) && self.has(Quirk::NeedsAnswersDrained) {
            command.expect = Expect::Long;
        }
        let mut response = self.send_past_unfinished(command)?;
        match command.expect {
            Expect::Prefix(len) => self.collect_start(&mut response, len),
            Expect::Object => self.collect(&mut response, MAX_TLV_HEADER_LEN),
            _ => self.collect(&mut response, usize::MAX),
        }?;
        Ok(response)
    }

    /// Has the reader fill its holder's digits into `command`, and send it.
    pub fn exchange_at_pad(&mut self, pad: Pad, command: Command<'_>) -> Result<Response> {
        let (code, request) = pad.request(&command)?;
        self.clear_way_for(&command)?;
        // A long APDU that the reader fails would cost a PIN-always key a second entry.
        self.state.avoids_extended = true;
        let response = self.carry(&command, &command.short(None), |link| {
            link.control(code, &request)
        })?;
        PadFailure::of(response.status).map_or(Ok(response), |failure| Err(Error::Pad(failure)))
    }

    /// Fetches more of an answer, until it ends or has `wanted` bytes.
    pub fn collect(&mut self, response: &mut Response, wanted: usize) -> Result<()> {
        self.fetch(response, wanted, false)
    }

    /// The same for a caller who will not want the rest. Each byte takes time on a card's contacts.
    pub fn collect_start(&mut self, response: &mut Response, wanted: usize) -> Result<()> {
        match self.has(Quirk::NeedsAnswersDrained) {
            true => self.collect(response, usize::MAX),
            false => self.fetch(response, wanted, !self.has(Quirk::WantsFullLe)),
        }
    }

    fn fetch(&mut self, response: &mut Response, wanted: usize, is_exact: bool) -> Result<()> {
        let mut empty_rounds = 0;
        for _ in 0..MAX_ROUNDS {
            if response.data.len() > MAX_ANSWER_LEN {
                break;
            }
            let Some(le) = response.more().filter(|_| response.data.len() < wanted) else {
                return Ok(());
            };
            let missing = u8::try_from(wanted - response.data.len()).ok();
            let next = match missing.filter(|missing| is_exact && (le == 0 || *missing < le)) {
                Some(missing) => self.ask_for_less(&GET_RESPONSE, missing, le),
                None => self.get_response(le),
            }?;
            empty_rounds += usize::from(next.data.is_empty());
            if empty_rounds > MAX_EMPTY_ROUNDS {
                return Err(Error::Malformed("answer: it promises more and brings none"));
            }
            response.append(next);
        }
        Err(TOO_LARGE)
    }

    /// Fetches the rest of an answer that is one TLV.
    pub fn collect_tlv(&mut self, response: &mut Response) -> Result<()> {
        let Ok(header) = tlv::Header::parse(&response.data) else {
            return self.collect(response, usize::MAX);
        };
        if header.total_len() > MAX_ANSWER_LEN {
            return Err(TOO_LARGE);
        }
        for _ in 0..MAX_ROUNDS {
            // One byte more than the TLV, to see the final status and yet cut off an endless answer.
            self.collect(response, header.total_len() + 1)?;
            let len = response.data.len();
            // Some cards end a full block with 9000 although more remains.
            let at_block_end = len >= MAX_SHORT_DATA && response.status == StatusWord::SUCCESS;
            if len >= header.total_len() || !at_block_end {
                break;
            }
            let next = self.get_response(0)?;
            if next.data.is_empty() {
                break;
            }
            response.append(next);
        }
        Ok(())
    }

    fn has(&self, quirk: Quirk) -> bool {
        self.state.quirks.has(quirk)
    }

    fn send(&mut self, command: Command<'_>) -> Result<Response> {
        match self.gains_from_extended(&command) {
            true => self.send_extended(command),
            false => self.send_short(command),
        }
    }

    fn send_short(&mut self, mut command: Command<'_>) -> Result<Response> {
        while let Some((data, rest @ [_, ..])) = command.data.split_at_checked(MAX_SHORT_DATA) {
            let fragment = Command {
                class: command.class | CHAINING,
                data,
                ..command
            };
            let response = self.transmit(&fragment, &fragment.short(None))?;
            if response.status != StatusWord::SUCCESS {
                return Ok(response);
            }
            command.data = rest;
        }
        let t0_has_no_room = self.link.protocol() == Protocol::T0 && !command.data.is_empty();
        let le = (command.expect != Expect::Nothing && !t0_has_no_room).then_some(0);
        match (le, command.expect) {
            (Some(le), Expect::Prefix(len @ ..MAX_SHORT_ANSWER))
                if !self.has(Quirk::WantsFullLe) =>
            {
                self.ask_for_less(&command, len.max(MAX_TLV_HEADER_LEN) as u8, le)
            }
            _ => self.transmit_short(&command, le),
        }
    }

    fn ask_for_less(&mut self, command: &Command<'_>, less: u8, all: u8) -> Result<Response> {
        let response = self.transmit_short(command, Some(less))?;
        if response.status != StatusWord::WRONG_LENGTH {
            return Ok(response);
        }
        self.state.quirks.learn(Quirk::WantsFullLe);
        self.transmit_short(command, Some(all))
    }

    fn get_response(&mut self, le: u8) -> Result<Response> {
        self.transmit_short(&GET_RESPONSE, Some(le))
    }

    /// Sends one short APDU, and once more if the card names another Le (6C xx).
    fn transmit_short(&mut self, command: &Command<'_>, le: Option<u8>) -> Result<Response> {
        let response = self.transmit(command, &command.short(le))?;
        match response.status.0.to_be_bytes() {
            [0x6C, exact] if le.is_some() && !command.can_cost_a_try() => {
                self.transmit(command, &command.short(Some(exact)))
            }
            _ => Ok(response),
        }
    }

    fn transmit(&mut self, command: &Command<'_>, apdu: &[u8]) -> Result<Response> {
        self.carry(command, apdu, |link| link.transmit(apdu))
    }

    fn carry(
        &mut self,
        command: &Command<'_>,
        apdu: &[u8],
        send: impl FnOnce(&mut dyn Link) -> Result<Bytes>,
    ) -> Result<Response> {
        let start = Instant::now();
        let response = send(self.link).and_then(Response::parse);
        if let Some(observer) = &self.state.observer {
            observer(Exchange {
                header: apdu.first_chunk().copied().unwrap_or_default(),
                command_len: apdu.len(),
                answer_len: response.as_ref().map_or(0, |response| response.data.len()),
                status: response.as_ref().ok().map(|response| response.status),
                time: start.elapsed(),
            });
        }
        let response = response?;
        self.state.unfinished.note(command.instruction, &response);
        // Never the data: it can be a PIN, a key, a plaintext or a biometric.
        log::trace!(
            "{} {:02X} {:02X}, {} bytes: {}, {} bytes",
            command.instruction.1,
            command.p1,
            command.p2,
            command.data.len(),
            response.status,
            response.data.len(),
        );
        Ok(response)
    }
}

const GET_RESPONSE: Command<'static> = Command::new(Instruction::GET_RESPONSE, 0, 0, &[]);
/// An object, its header, and the overhead of secure messaging.
const MAX_ANSWER_LEN: usize = MAX_OBJECT_LEN + 64;
/// Enough for the largest answer in blocks of 64 bytes.
const MAX_ROUNDS: usize = 1100;
const MAX_EMPTY_ROUNDS: usize = 2;
const MAX_TLV_HEADER_LEN: usize = 8;

const TOO_LARGE: Error = Error::TooLarge {
    what: "the card's answer",
    limit: MAX_OBJECT_LEN,
};
