//! The reader's answers to its driver.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, PoisonError};
use std::thread;
use std::time::Duration;

use super::message::*;
use super::pad::Reaction;
use super::{Contacts, Loss, Reader, ReaderKind, State};

impl Reader {
    /// A reader that serves the driver's two lines on the socket at `path`, until pcscd ends.
    pub(crate) fn listen(path: &str) -> io::Result<Self> {
        let (reader, listener) = (Self::default(), UnixListener::bind(path)?);
        for _ in 0..2 {
            let (reader, listener) = (reader.clone(), listener.try_clone()?);
            thread::spawn(move || reader.serve(listener.accept()?.0));
        }
        Ok(reader)
    }

    fn serve(&self, mut stream: UnixStream) -> io::Result<()> {
        loop {
            let (operation, body) = receive(&mut stream)?;
            let (code, body) = self.answer(operation, &body);
            send(&mut stream, code, &body)?;
        }
    }

    fn answer(&self, operation: u16, body: &[u8]) -> (u16, Vec<u8>) {
        let card = self.state().card.clone();
        let reply = match (operation, card) {
            (PRESENCE, Some(_)) => return (CARD_PRESENT, Vec::new()),
            (PRESENCE, None) => return (CARD_ABSENT, Vec::new()),
            (WAIT, _) => {
                self.wait_for_change();
                Some(Vec::new())
            }
            // As libccid has it: the channel type USB, then the bus and the device.
            (ADDRESS, _) => Some((0x20_0102 + self.state().replugs).to_ne_bytes().into()),
            (POWER_UP | RESET, Some(card)) => Some(card.power_up()).filter(|atr| !atr.is_empty()),
            (POWER_DOWN, Some(card)) => {
                card.power_down();
                Some(Vec::new())
            }
            (TRANSMIT, Some(card)) => self.exchange(&card, body),
            (CONTROL, card) => match self.control(body) {
                Reaction::Answer(answer) => Some(answer),
                Reaction::Send(apdu) => card.and_then(|card| self.exchange(&card, &apdu)),
                Reaction::Unsupported => return (NOT_SUPPORTED, Vec::new()),
            },
            _ => None,
        };
        reply.map_or((COMMUNICATION_ERROR, Vec::new()), |body| (SUCCESS, body))
    }

    fn control(&self, body: &[u8]) -> Reaction {
        match (&mut self.state().pad, body.split_first_chunk()) {
            (Some(pad), Some((code, data))) => pad.control(u32::from_be_bytes(*code), data),
            _ => Reaction::Unsupported,
        }
    }

    /// pcscd comes back here once it has published what it was last woken for.
    fn wait_for_change(&self) {
        let mut state = self.state();
        state.published = state.announced;
        self.0.1.notify_all();
        let is_quiet = |state: &mut State| state.changes == state.published;
        let waited = self.0.1.wait_timeout_while(state, IDLE_POWER, is_quiet);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.announced = state.changes;
    }

    fn exchange(&self, card: &Arc<dyn Contacts>, command: &[u8]) -> Option<Vec<u8>> {
        let (kind, loss) = {
            let mut state = self.state();
            (state.kind, state.due_loss())
        };
        let (max_command, max_answer) = match kind {
            ReaderKind::Extended => (usize::MAX, usize::MAX),
            ReaderKind::ShortCommands => (MAX_SHORT, usize::MAX),
            ReaderKind::ShortAnswers => (usize::MAX, MAX_SHORT),
            ReaderKind::ShortApdu => (MAX_SHORT, MAX_SHORT),
        };
        if loss == Some(Loss::Command) || command.len() > max_command {
            return None;
        }
        let answer = card.transmit(command);
        if answer.is_none() {
            self.pull(card);
        }
        answer.filter(|answer| loss.is_none() && answer.len() <= max_answer)
    }
}

impl State {
    fn due_loss(&mut self) -> Option<Loss> {
        let failure = self.failure.as_mut()?;
        if failure.skip > 0 {
            failure.skip -= 1;
            return None;
        }
        failure.count -= 1;
        let loss = failure.loss;
        self.failure.take_if(|failure| failure.count == 0);
        Some(loss)
    }
}

const NOT_SUPPORTED: u16 = 606;
const CARD_PRESENT: u16 = 615;
const CARD_ABSENT: u16 = 616;
/// A CCID message of 271 bytes, less its header.
const MAX_SHORT: usize = 261;
/// pcscd takes the power from a card that nobody has used for a whole wait, as it does with libccid.
const IDLE_POWER: Duration = Duration::from_secs(5);
