//! Yubico's two commands that bring factory values back.

use super::{Card, pin};
use crate::Contents;
use crate::apdu::{Answer, Apdu, status};

impl Card {
    pub(super) fn factory_reset(&mut self) -> Answer {
        if self.contents.pin.tries_left > 0 || self.contents.puk.tries_left > 0 {
            return Err(status::NOT_NOW);
        }
        let old = std::mem::replace(&mut self.contents, Contents::blank());
        let attestation = old.objects.into_iter().filter(|(tag, _)| *tag == 0x5FFF01);
        self.contents.objects.extend(attestation);
        self.contents.management_key.algorithm = self.factory_algorithm;
        self.management_needs_touch = false;
        self.lingering_keys.clear();
        self.foreign_keys.clear();
        self.volatile.verified.clear();
        Ok(Vec::new())
    }

    pub(super) fn set_retries(&mut self, apdu: &Apdu) -> Answer {
        self.require_administrator()?;
        if !self.is_verified(pin::PIN) {
            return Err(status::DENIED);
        } else if apdu.p1 == 0 || apdu.p2 == 0 {
            return Err(status::BAD_P1_P2);
        }
        let (own, factory) = (&mut self.contents, Contents::blank());
        (own.pin, own.puk) = (factory.pin, factory.puk);
        (own.pin.tries, own.pin.tries_left) = (apdu.p1, apdu.p1);
        (own.puk.tries, own.puk.tries_left) = (apdu.p2, apdu.p2);
        self.volatile.verified.remove(&pin::PIN);
        Ok(Vec::new())
    }
}
