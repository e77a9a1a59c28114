//! Lengths, command chaining and GET RESPONSE (ISO/IEC 7816-4).

use super::Card;
use crate::apdu::{Apdu, status};
use crate::{Habit, Quirk};

impl Card {
    pub(super) fn frame(&mut self, bytes: &[u8]) -> (Vec<u8>, u16) {
        let chain = self.volatile.chain.take();
        let unsent = std::mem::take(&mut self.volatile.unsent);
        let Some(apdu) = Apdu::parse(bytes).filter(|apdu| self.takes_lengths_of(apdu)) else {
            self.volatile.pin_is_fresh = false;
            return (Vec::new(), status::WRONG_LENGTH);
        };
        if (apdu.cla, apdu.ins) == (0, 0xC0) {
            return self.get_response(&apdu, unsent);
        }
        if !unsent.is_empty() && self.profile.has(Quirk::MindsUnfinishedAnswers) {
            return (Vec::new(), status::LAST_COMMAND_EXPECTED);
        }
        let keeps_unsent = self.has(Habit::KeepsUnfinishedAnswers) && !unsent.is_empty();
        if keeps_unsent && apdu.ins == 0x87 {
            return (Vec::new(), status::NOT_NOW);
        }
        self.volatile.had_small_le |= apdu.ins == 0xCB && apdu.le.is_some_and(|le| le < 64);
        let answer = match self.join(chain, apdu.clone()) {
            Ok(Some(whole)) if whole.cla == 0x0C => self.execute_wrapped(&whole),
            Ok(Some(whole)) => self.execute(&whole, false),
            Ok(None) => Ok(Vec::new()),
            Err(status) => Err(status),
        };
        let reply = match answer {
            Ok(data) => self.first_block(&apdu, data),
            Err(status) => (Vec::new(), status),
        };
        if keeps_unsent && reply.0.is_empty() && self.volatile.unsent.is_empty() {
            self.volatile.unsent = unsent;
        }
        reply
    }

    fn takes_lengths_of(&self, apdu: &Apdu) -> bool {
        let has_both = !apdu.data.is_empty() && apdu.le.is_some();
        (!apdu.extended || self.profile.takes_extended()) && !(self.profile.is_t0() && has_both)
    }

    /// The whole command, or `None` if more fragments follow. Another command ends a chain.
    fn join(&mut self, chain: Option<Apdu>, mut apdu: Apdu) -> Result<Option<Apdu>, u16> {
        if ![0x00, 0x10, 0x0C, 0x1C].contains(&apdu.cla) {
            return Err(status::BAD_CLA);
        }
        let more = apdu.cla & 0x10 != 0;
        apdu.cla &= !0x10;
        let header = |apdu: &Apdu| (apdu.cla, apdu.ins, apdu.p1, apdu.p2);
        if let Some(chain) = chain.filter(|chain| header(chain) == header(&apdu)) {
            apdu.data = [chain.data, apdu.data].concat();
        }
        if apdu.data.len() > MAX_COMMAND_LEN {
            return Err(status::NO_SPACE);
        } else if apdu.ins == 0x87 && apdu.data.len() > 300 && self.has(Habit::SmallBuffer) {
            return Err(status::WRONG_LENGTH);
        } else if !more {
            return Ok(Some(apdu));
        } else if ![0x20, 0x87, 0xDB, 0x47, 0xFE].contains(&apdu.ins) {
            return Err(status::NO_CHAINING);
        }
        self.volatile.chain = Some(apdu);
        Ok(None)
    }

    fn first_block(&mut self, apdu: &Apdu, data: Vec<u8>) -> (Vec<u8>, u16) {
        let len = match apdu.le {
            // T=0 moves data one way in a command, and the reader must know how much.
            _ if self.profile.is_t0() && !apdu.data.is_empty() => 0,
            Some(le) if self.profile.is_t0() && !data.is_empty() && le > data.len() => {
                return (Vec::new(), 0x6C00 + data.len() as u16);
            }
            Some(le) if data.len() > le && self.profile.has(Quirk::OneByteFirstBlock) => 1,
            Some(le) => le,
            // Yubico's software leaves Le out, and its tokens answer all the same.
            None if self.profile.is_yubico() => 256,
            None => 0,
        };
        self.block(data, len)
    }

    fn get_response(&mut self, apdu: &Apdu, unsent: Vec<u8>) -> (Vec<u8>, u16) {
        let len = match apdu.le.unwrap_or(256) {
            _ if unsent.is_empty() => return (Vec::new(), status::NOT_NOW),
            _ if self.profile.has(Quirk::IgnoresLe) => unsent.len(),
            le if self.profile.is_t0() && le > unsent.len() => {
                let status = 0x6C00 + unsent.len() as u16;
                self.volatile.unsent = unsent;
                return (Vec::new(), status);
            }
            le => le,
        };
        self.block(unsent, len)
    }

    fn block(&mut self, mut data: Vec<u8>, len: usize) -> (Vec<u8>, u16) {
        self.volatile.unsent = data.split_off(len.min(data.len()));
        let status = match self.volatile.unsent.len() {
            0 => status::OK,
            _ if len > 0 && self.profile.has(Quirk::BlocksEndInSuccess) => status::OK,
            left @ 1..=255 => 0x6100 + left as u16,
            _ => 0x6100,
        };
        (data, status)
    }
}

const MAX_COMMAND_LEN: usize = 32 * 1024;
