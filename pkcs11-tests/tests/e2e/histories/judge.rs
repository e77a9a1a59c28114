//! The rules, held against what the card has seen.

use std::collections::BTreeMap;

use piv_sim::{Presented, Secret};

use super::world::World;
use crate::common::*;

/// A rule that was broken.
pub struct Breach(pub &'static str);

pub type Verdict<T = ()> = std::result::Result<T, Breach>;

/// What the caller has asked for in one step.
#[derive(Default)]
pub struct Asked {
    pub typed: Option<String>,
    pub is_login: bool,
    pub new_pin: Option<String>,
    /// The slot that may change.
    pub slot: Option<u8>,
}

pub struct Judge {
    /// The login as it was last known, by which the next call is chosen.
    pub role: Option<CK_USER_TYPE>,
    /// The card that the security officer has logged in to.
    pub managed: usize,
    /// For each card, whether the one try after a change elsewhere is still to be spent.
    pub changed_elsewhere: [bool; 2],
    /// Whether the sessions have closed since the last disturbance.
    pub is_calm: bool,
    /// The PINs of this login, each with the card that has accepted it.
    accepted: Vec<(usize, Vec<u8>)>,
    /// Whether it was the module that unlocked the card last.
    unlocked: bool,
    slots: Slots,
}

/// The public key and the certificate of each slot of the card in the reader.
type Slots = BTreeMap<u8, (Option<Vec<u8>>, Option<Vec<u8>>)>;

impl Judge {
    pub fn new(world: &World<'_>) -> Self {
        Self {
            role: None,
            managed: 0,
            changed_elsewhere: [false; 2],
            is_calm: false,
            accepted: Vec::new(),
            unlocked: false,
            slots: slots(world),
        }
    }

    pub fn rule(holds: bool, otherwise: &'static str) -> Verdict {
        holds.then_some(()).ok_or(Breach(otherwise))
    }

    /// What a disturbance did is not the module's doing.
    pub fn overlook(&mut self, world: &World<'_>) {
        self.slots = slots(world);
        let card = &mut world.card().wire().card;
        card.presented.clear();
        self.unlocked &= card.is_unlocked();
    }

    pub fn has_unlocked(&mut self, world: &World<'_>) -> bool {
        self.unlocked &= world.card().wire().card.is_unlocked();
        self.unlocked
    }

    pub fn examine(&mut self, world: &World<'_>, asked: &Asked) -> Verdict {
        let (log, presented, stray_pins) = {
            let mut wire = world.card().wire();
            (
                std::mem::take(&mut wire.log),
                std::mem::take(&mut wire.card.presented),
                wire.card.stray_pins,
            )
        };
        Self::rule(stray_pins == 0, "a secret reached another application")?;
        for exchange in &log {
            let is_plain = matches!(
                exchange.command[..],
                [0, 0x20 | 0x24 | 0x2C, _, _, _, _, ..]
                    | [0, 0x87, _, 0x9B, ..]
                    | [0, 0xFE | 0xFF, ..]
            );
            Self::rule(
                !(is_plain && world.bars_plain()),
                "a secret went in plain against the settings",
            )?;
            // The second step of mutual authentication, with the card's proof.
            self.unlocked |= matches!(
                (&exchange.command[..], &exchange.answer[..]),
                ([_, 0x87, _, 0x9B, ..], [0x7C, _, 0x82, ..])
            );
        }

        let mut typed = asked.typed.as_ref().map(|secret| Secret::new(secret).value);
        for secret in presented {
            self.unlocked |= secret.accepted;
            match typed.take_if(|typed| *typed == secret.value) {
                Some(_) => self.note_typed(world, asked, secret),
                None => self.examine_replay(world, &secret)?,
            }
        }

        let before = std::mem::replace(&mut self.slots, slots(world));
        let is_asked = |slot: &u8| asked.slot == Some(*slot) && self.managed == world.inside;
        let is_kept = before
            .iter()
            .all(|(slot, old)| self.slots[slot] == *old || is_asked(slot));
        Self::rule(is_kept, "a key or a certificate changed unasked")
    }

    fn note_typed(&mut self, world: &World<'_>, asked: &Asked, secret: Presented) {
        if secret.accepted {
            if asked.is_login {
                self.accepted.clear();
            }
            let new = asked.new_pin.as_ref().map(|new| Secret::new(new).value);
            self.accepted.extend(
                [secret.value]
                    .into_iter()
                    .chain(new)
                    .map(|pin| (world.inside, pin)),
            );
        }
    }

    fn examine_replay(&mut self, world: &World<'_>, secret: &Presented) -> Verdict {
        let is_its_own = self
            .accepted
            .contains(&(world.inside, secret.value.clone()));
        let is_anothers = self.accepted.iter().any(|(_, pin)| *pin == secret.value);
        Self::rule(
            is_its_own || !is_anothers,
            "the kept PIN reached another card",
        )?;
        Self::rule(is_its_own, "a secret was sent that the caller did not give")?;
        let hides_tries = world.look(world.inside, |card| {
            let has = |quirk| card.profile.quirks.contains(&quirk);
            has(Quirk::NoStatusQuery)
                && (card.profile.yubico_serial.is_none() || has(Quirk::NoMetadata))
        });
        Self::rule(
            !hides_tries,
            "the kept PIN was sent to a card that hides its tries",
        )?;
        Self::rule(
            secret.tries_left > 1,
            "the kept PIN was sent on the last try",
        )?;
        let is_paid = secret.accepted || std::mem::take(&mut self.changed_elsewhere[world.inside]);
        Self::rule(is_paid, "a try was spent that the caller did not spend")
    }
}

fn slots(world: &World<'_>) -> Slots {
    let contents = &world.card().wire().card.contents;
    let slot = |slot| {
        let key = contents.keys.get(&slot).map(|key| key.private.spki());
        (slot, (key, contents.certificate(slot).map(Vec::from)))
    };
    [0x9A, 0x9C, 0x9D, 0x9E, 0x82].map(slot).into()
}
