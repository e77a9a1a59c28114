//! Answers that were not read to their end. That saves round trips, and some cards mind it.

use std::time::{Duration, Instant};

use super::{Channel, GET_RESPONSE};
use crate::apdu::{Command, Expect, Instruction, Response};
use crate::{Quirk, Result, StatusWord};

/// What is unfinished, and how the card has taken that so far.
#[derive(Default)]
pub(super) struct Unfinished {
    /// Whether the last answer was left with more to fetch.
    is_last: bool,
    /// Whether no answer with data has taken the place of such a one yet.
    lingers: bool,
    /// Whether the card has taken a command right after such an answer.
    is_forgiven: bool,
    /// Whether one that was not SELECT even succeeded there, so that a secret can be risked.
    is_ignored: bool,
}

impl Unfinished {
    pub fn note(&mut self, instruction: Instruction, response: &Response) {
        if self.is_last && instruction != Instruction::GET_RESPONSE {
            self.is_forgiven |= response.status != StatusWord::CHAIN_UNFINISHED;
            self.is_ignored |= response.is_success() && instruction != Instruction::SELECT;
        }
        self.is_last = response.more().is_some();
        self.lingers = self.is_last || self.lingers && response.data.is_empty();
    }
}

impl Channel<'_> {
    /// Whether the card might refuse the next command, which matters for one that is sent only once.
    pub fn may_refuse_next(&self) -> bool {
        self.state.unfinished.is_last && !self.state.unfinished.is_ignored
    }

    /// At the end of a transaction: the command that a card refuses must not be another program's.
    pub fn leave_nothing_unfinished(&mut self) {
        let unfinished = &self.state.unfinished;
        if (unfinished.is_last && !unfinished.is_forgiven || self.keeps_an_answer())
            && let Err(error) = self.displace_answer()
        {
            log::debug!("could not close an unfinished answer: {error}");
        }
        self.state.unfinished.is_last = false;
    }

    /// It comes before VERIFY too, since nothing may come between that and a PIN-always key's use.
    pub(super) fn clear_way_for(&mut self, command: &Command<'_>) -> Result<()> {
        match command.instruction != Instruction::GET_DATA && self.keeps_an_answer() {
            true => self.displace_answer(),
            false => Ok(()),
        }
    }

    /// Sends `command`, and once more if the card may have refused it for an unfinished answer.
    pub(super) fn send_past_unfinished(&mut self, command: Command<'_>) -> Result<Response> {
        self.clear_way_for(&command)?;
        let (start, lingers) = (Instant::now(), self.state.unfinished.lingers);
        let response = self.send(command)?;
        match response.status {
            _ if command.can_cost_a_try() => Ok(response),
            StatusWord::CHAIN_UNFINISHED => {
                self.state.quirks.learn(Quirk::NeedsAnswersDrained);
                self.send(command)
            }
            StatusWord::CONDITIONS_OF_USE if lingers && start.elapsed() < AT_ONCE => {
                self.state.unfinished.lingers = false;
                let again = self.send(command)?;
                if again.status != response.status {
                    self.state.quirks.learn(Quirk::KeepsUnfinishedAnswers);
                }
                // If the first refusal was meant, it has used up a PIN-always key's PIN.
                Ok(match again.status {
                    StatusWord::SECURITY_STATUS => response,
                    _ => again,
                })
            }
            _ => Ok(response),
        }
    }

    fn keeps_an_answer(&self) -> bool {
        self.state.unfinished.lingers
            && self.has(Quirk::KeepsUnfinishedAnswers)
            && !self.has(Quirk::NeedsAnswersDrained)
    }

    fn displace_answer(&mut self) -> Result<()> {
        let discovery = Command::new(Instruction::GET_DATA, 0x3F, 0xFF, &[0x5C, 1, 0x7E]);
        self.exchange(discovery.expecting(Expect::Short))?;
        if self.keeps_an_answer() {
            // It has no Discovery Object.
            self.state.quirks.learn(Quirk::NeedsAnswersDrained);
            self.exchange(GET_RESPONSE)?;
        }
        Ok(())
    }
}

/// A slower refusal is a missed touch, for which nobody wants to wait twice.
const AT_ONCE: Duration = Duration::from_secs(5);
