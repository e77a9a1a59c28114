//! Making and keeping keys (Part 2, section 3.3.2).

use super::Card;
use crate::apdu::{Answer, Apdu, status};
use crate::tlv::{self, tlv};
use crate::{Algorithm, Habit, Key, PinRule, PrivateKey};

impl Card {
    pub(super) fn generate(&mut self, apdu: &Apdu) -> Answer {
        if apdu.p1 != 0 || !self.firmware().has_slot(apdu.p2) {
            return Err(status::BAD_P1_P2);
        }
        self.require_administrator()?;
        let template = tlv::unwrap(0xAC, &apdu.data).and_then(tlv::split);
        let template = template.ok_or(status::BAD_DATA)?;
        let algorithm = match tlv::get(&template, 0x80) {
            Some(&[id]) => self.algorithm(id).ok_or(status::BAD_DATA)?,
            _ => return Err(status::BAD_DATA),
        };
        let is_standard = template.iter().all(|(tag, _)| [0x80, 0x81].contains(tag));
        if !self.profile.is_yubico() && !is_standard {
            return Err(status::BAD_DATA);
        } else if algorithm == Algorithm::X25519 && self.has(Habit::SpoilsSlotForX25519) {
            self.contents.keys.remove(&apdu.p2);
            return Ok(Vec::new());
        } else if matches!(algorithm, Algorithm::Rsa3072 | Algorithm::Rsa4096)
            && self.has(Habit::MakesOnlySmallRsa)
        {
            return Err(status::UNUSABLE);
        }
        let private = PrivateKey::generate(algorithm, &mut self.rng);
        let mut answer = tlv(0x7F49, &[&private.public_elements()]);
        if algorithm.is_rsa() && self.volatile.had_small_le && self.has(Habit::SmallLeCutsNewKeys) {
            answer.truncate(9);
        }
        self.store_key(apdu.p2, private, &template, true)?;
        Ok(answer)
    }

    pub(super) fn algorithm(&self, id: u8) -> Option<Algorithm> {
        Algorithm::from_id(id).filter(|algorithm| self.firmware().algorithms.contains(algorithm))
    }

    pub(super) fn key_for(&self, reference: u8, algorithm: u8) -> Option<&Key> {
        let lingering = self
            .lingering_keys
            .iter()
            .filter(|(at, _)| *at == reference);
        let mut keys = self
            .contents
            .keys
            .get(&reference)
            .into_iter()
            .chain(lingering.map(|(_, key)| key));
        keys.find(|key| key.private.algorithm() as u8 == algorithm)
    }

    /// Stores a key with the policies that Yubico's elements AA and AB name.
    pub(super) fn store_key(
        &mut self,
        reference: u8,
        private: PrivateKey,
        elements: &[(u32, &[u8])],
        generated: bool,
    ) -> Result<(), u16> {
        let algorithm = private.algorithm();
        let mut key = self.with_default_policies(reference, private);
        key.generated = generated;
        if !self.has(Habit::IgnoresPolicies) {
            self.apply_policies(&mut key, elements)?;
            let asked = |tag| {
                tlv::get(elements, tag)
                    .and_then(<[u8]>::first)
                    .map_or(0, |value| *value)
            };
            self.asked_policies
                .insert(key.private.public_value(), [0xAA, 0xAB].map(asked));
        }
        self.foreign_keys.remove(&reference);
        let old = self.contents.keys.insert(reference, key);
        let lingers = self.has(Habit::KeyPerAlgorithm);
        let lingering = &mut self.lingering_keys;
        lingering.extend(old.filter(|_| lingers).map(|old| (reference, old)));
        lingering.retain(|(at, key)| (*at, key.private.algorithm()) != (reference, algorithm));
        Ok(())
    }

    fn with_default_policies(&self, reference: u8, private: PrivateKey) -> Key {
        let mut key = Key::new(reference, private);
        match (self.contents.keys.get(&reference), key.pin) {
            (Some(old), _) if self.has(Habit::InheritsPolicies) => {
                (key.pin, key.touch) = (old.pin, old.touch)
            }
            (_, PinRule::Always) if self.has(Habit::InheritsPolicies) => key.pin = PinRule::Once,
            (_, PinRule::Never) if self.has(Habit::EveryKeyWantsPin) => key.pin = PinRule::Once,
            _ => {}
        }
        key
    }

    fn apply_policies(&self, key: &mut Key, elements: &[(u32, &[u8])]) -> Result<(), u16> {
        key.pin = match tlv::get(elements, 0xAA) {
            None | Some([0]) => key.pin,
            Some([1]) if !self.has(Habit::EveryKeyWantsPin) => PinRule::Never,
            Some([2]) => PinRule::Once,
            Some([3]) => PinRule::Always,
            Some([4]) if self.has(Habit::MatchesFingers) => PinRule::Once,
            Some([5]) if self.has(Habit::MatchesFingers) => PinRule::Always,
            _ => return Err(status::BAD_DATA),
        };
        key.touch = match tlv::get(elements, 0xAB) {
            None | Some([0]) => key.touch,
            Some([2 | 3]) if self.has(Habit::NothingToTouch) => return Err(status::UNSUPPORTED),
            policy => matches!(policy, Some([2 | 3])),
        };
        Ok(())
    }
}
