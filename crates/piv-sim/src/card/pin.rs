//! VERIFY, CHANGE REFERENCE DATA and RESET RETRY COUNTER (Part 2, sections 3.2.1 to 3.2.3).

use super::{Card, Presented, Reach};
use crate::apdu::{Answer, Apdu, status};
use crate::{Quirk, Secret};

pub(super) const GLOBAL_PIN: u8 = 0x00;
pub(super) const PIN: u8 = 0x80;
pub(super) const PUK: u8 = 0x81;
pub(super) const PAIRING_CODE: u8 = 0x98;
const FINGERS: [u8; 2] = [0x96, 0x97];

/// Attempts by radio stop here, so that they cannot block the card.
const RADIO_FLOOR: u8 = 1;

impl Card {
    pub(super) fn verify(&mut self, apdu: &Apdu, reach: Reach) -> Answer {
        let reference = apdu.p2;
        let needed = match reference {
            PIN | GLOBAL_PIN => Reach::VirtualContact,
            _ => Reach::SecureRadio,
        };
        if reference == PUK || !self.enables(reference) {
            return Err(status::NO_REFERENCE);
        } else if reach < needed {
            return Err(status::DENIED);
        }
        match (apdu.p1, &apdu.data[..]) {
            (0xFF, []) if self.profile.has(Quirk::IgnoresLogout) => self.query(reference)?,
            (0xFF, []) if !self.profile.has(Quirk::NoLogout) => {
                self.volatile.verified.remove(&reference);
            }
            (0, []) => self.query(reference)?,
            (0, code) if reference == PAIRING_CODE => self.pair(code)?,
            (0, value) => {
                self.compare(reference, value, reach)?;
                self.volatile.pin_is_fresh = true;
                self.volatile.keys_are_locked = false;
            }
            _ => return Err(status::BAD_P1_P2),
        }
        Ok(Vec::new())
    }

    pub(super) fn change_reference_data(&mut self, apdu: &Apdu, reach: Reach) -> Answer {
        let reference = apdu.p2;
        let needed = match reference {
            PUK => Reach::Contact,
            _ => Reach::VirtualContact,
        };
        if apdu.p1 != 0 {
            return Err(status::BAD_P1_P2);
        } else if ![PIN, GLOBAL_PIN, PUK].contains(&reference) || !self.enables(reference) {
            return Err(status::NO_REFERENCE);
        } else if reach < needed {
            return Err(status::DENIED);
        }
        let (old, new) = self.old_and_new(reference, &apdu.data)?;
        self.compare(reference, old, reach)?;
        self.secret(reference).value = new.to_vec();
        Ok(Vec::new())
    }

    pub(super) fn reset_retry_counter(&mut self, apdu: &Apdu) -> Answer {
        if apdu.p1 != 0 {
            return Err(status::BAD_P1_P2);
        } else if apdu.p2 != PIN {
            return Err(status::NO_REFERENCE);
        }
        let (puk, new) = self.old_and_new(PIN, &apdu.data)?;
        if let Err(status) = self.compare(PUK, puk, Reach::Contact) {
            self.volatile.verified.remove(&PIN);
            return Err(status);
        }
        self.volatile.verified.remove(&PUK);
        let pin = &mut self.contents.pin;
        (pin.value, pin.tries_left) = (new.to_vec(), pin.tries);
        Ok(Vec::new())
    }

    /// The access rule "PIN or OCC".
    pub(super) fn holder_is_verified(&self) -> bool {
        [PIN, GLOBAL_PIN, FINGERS[0], FINGERS[1]]
            .into_iter()
            .any(|reference| self.is_verified(reference))
    }

    fn enables(&self, reference: u8) -> bool {
        let policy = self.contents.policy();
        match reference {
            PIN | PUK => true,
            GLOBAL_PIN => policy & 0x20 != 0,
            PAIRING_CODE => policy & 0x08 != 0,
            _ => FINGERS.contains(&reference) && policy & 0x10 != 0,
        }
    }

    fn query(&mut self, reference: u8) -> Result<(), u16> {
        if self.profile.has(Quirk::NoStatusQuery) {
            Err(status::WRONG_LENGTH)
        } else if self.is_verified(reference) && !self.profile.has(Quirk::NeverSaysVerified) {
            Ok(())
        } else if reference == PAIRING_CODE {
            Err(status::WRONG_PAIRING_CODE)
        } else if self.secret(reference).tries_left == 0 {
            Err(status::BLOCKED)
        } else {
            Err(self.tries_status(reference))
        }
    }

    fn pair(&mut self, code: &[u8]) -> Result<(), u16> {
        if code != self.contents.pairing_code {
            self.volatile.verified.remove(&PAIRING_CODE);
            return Err(status::WRONG_PAIRING_CODE);
        }
        self.volatile.verified.insert(PAIRING_CODE);
        Ok(())
    }

    fn compare(&mut self, reference: u8, value: &[u8], reach: Reach) -> Result<(), u16> {
        let tries_left = self.secret(reference).tries_left;
        let outcome = self.count_try(reference, value, reach);
        self.presented.push(Presented {
            reference,
            value: value.to_vec(),
            tries_left,
            accepted: outcome.is_ok(),
        });
        outcome
    }

    fn count_try(&mut self, reference: u8, value: &[u8], reach: Reach) -> Result<(), u16> {
        let floor = if reach < Reach::Contact {
            RADIO_FLOOR
        } else {
            0
        };
        if self.secret(reference).tries_left <= floor {
            return Err(status::BLOCKED);
        } else if !self.is_well_formed(reference, value) {
            return Err(status::BAD_DATA);
        }
        let secret = self.secret(reference);
        if secret.value != value {
            secret.tries_left -= 1;
            self.volatile.verified.remove(&reference);
            return Err(self.tries_status(reference));
        }
        secret.tries_left = secret.tries;
        self.volatile.verified.insert(reference);
        Ok(())
    }

    fn old_and_new<'a>(&self, of: u8, data: &'a [u8]) -> Result<(&'a [u8], &'a [u8]), u16> {
        data.split_at_checked(8)
            .filter(|(_, new)| self.is_well_formed(of, new))
            .ok_or(status::BAD_DATA)
    }

    fn is_well_formed(&self, reference: u8, value: &[u8]) -> bool {
        if FINGERS.contains(&reference) {
            return value.len().is_multiple_of(3);
        }
        let digits = value
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let is_pin = digits >= 6 && value[digits..].iter().all(|byte| *byte == 0xFF);
        value.len() == 8 && (is_pin || reference == PUK || self.profile.is_yubico())
    }

    fn tries_status(&mut self, reference: u8) -> u16 {
        let left = u16::from(self.secret(reference).tries_left.min(15));
        match self.profile.has(Quirk::TriesWithoutC) {
            true => 0x6300 + left,
            false => status::TRIES_LEFT + left,
        }
    }

    fn secret(&mut self, reference: u8) -> &mut Secret {
        match reference {
            PIN => &mut self.contents.pin,
            GLOBAL_PIN => &mut self.contents.global_pin,
            PUK => &mut self.contents.puk,
            _ => &mut self.contents.fingerprint,
        }
    }
}
