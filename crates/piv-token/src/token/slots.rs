//! What is known of the key slots. A slot is read when it is first needed, and then kept.

use std::collections::BTreeMap;
use std::sync::Arc;

use piv_core::data::KeyHistory;
use piv_core::yubico::SlotReport;
use piv_core::{Error, KeyReference, KeySlot, PinPolicy, PublicKey, Transaction, unless_broken};

use super::identity::Depth;
use super::reading::Reading;
use super::{State, Token, twice};
use crate::{Key, Result, Slot};

#[derive(Default)]
pub(super) struct Slots {
    known: BTreeMap<KeyReference, (Arc<Slot>, Option<Doubt>)>,
    /// The inner `None` is an object that cannot be understood.
    history: Option<Option<KeyHistory>>,
    /// Whether the card has refused a certificate for want of the PIN.
    pub need_pin: bool,
    /// Whether some program had verified the PIN, so that the card would refuse none.
    pub found_unlocked: bool,
    /// The number of the first retired slot that the token does not have, and its word on that.
    pub first_missing: Option<(u8, SlotReport)>,
    /// The keys that have shown that they want the PIN for each use.
    pin_always: Vec<PublicKey>,
}

/// Why a slot is to be read again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Doubt {
    /// It failed so many times, in a way that may pass.
    Failures(u8),
    BehindPin,
}

const MAX_FAILURES: u8 = 2;

impl Token {
    /// The keys in the slots that the settings show.
    pub fn keys(&mut self) -> Result<Vec<Key>> {
        let shown: Vec<_> = KeySlot::all()
            .filter(|slot| self.settings().shows_slot(*slot))
            .collect();
        self.load_slots(shown.iter().copied())?;
        let keys = shown.iter().filter_map(|slot| self.state.slots.key(*slot));
        Ok(keys.cloned().collect())
    }

    /// Reads those of `slots` that are not [known](Self::known_slot) yet, in one transaction.
    pub fn load_slots(&mut self, slots: impl IntoIterator<Item = KeySlot>) -> Result<()> {
        self.load_all(slots, Reading::Listing)
    }

    /// The same for a caller who wants only the keys. The slots may be left without their certificates.
    pub fn load_keys(&mut self, slots: impl IntoIterator<Item = KeySlot>) -> Result<()> {
        self.load_all(slots, Reading::Key)
    }

    /// A slot as it was last read.
    pub fn known_slot(&self, slot: KeySlot) -> Option<&Arc<Slot>> {
        self.state.slots.get(slot)
    }

    /// Reads a slot now and whole, trusting neither Key History nor the cache to spare an APDU.
    pub fn examine(&mut self, slot: KeySlot) -> Result<Slot> {
        self.with_card(|state, card| state.examine(card, slot))
    }

    /// Whether the card has refused a certificate for want of the PIN.
    pub fn certificates_need_pin(&self) -> bool {
        self.state.slots.need_pin
    }

    fn load_all(
        &mut self,
        slots: impl IntoIterator<Item = KeySlot>,
        reading: Reading,
    ) -> Result<()> {
        let is_unread = |slot: &KeySlot| {
            self.state
                .slots
                .needs_reading(*slot, reading, self.is_user())
        };
        let mut unread: Vec<_> = slots.into_iter().filter(is_unread).collect();
        unread.dedup();
        if unread.is_empty() {
            return Ok(());
        }
        self.with_card(|state, card| {
            // Under a login, another card's keys would be used as if its holder had logged in.
            if state.login.stands() {
                state.recognise(card, Depth::Glance)?;
            }
            unread
                .iter()
                .try_for_each(|slot| state.load_as(card, *slot, reading))
        })
    }
}

impl Slots {
    pub fn get(&self, slot: KeySlot) -> Option<&Arc<Slot>> {
        Some(&self.known.get(&slot.reference())?.0)
    }

    /// A slot that holds no more than could be read.
    pub fn settled(&self, slot: KeySlot) -> Option<&Arc<Slot>> {
        self.get(slot).filter(|_| self.doubt_of(slot).is_none())
    }

    pub fn key(&self, slot: KeySlot) -> Option<&Key> {
        self.get(slot)?.key.as_ref()
    }

    pub fn is_behind_pin(&self, slot: KeySlot) -> bool {
        self.doubt_of(slot) == Some(Doubt::BehindPin)
    }

    /// Whether a certificate might be readable only because some program has verified the PIN.
    pub fn may_need_pin(&self) -> bool {
        self.need_pin || self.found_unlocked
    }

    /// `key` with the policy that it has shown.
    pub fn as_learned(&self, mut key: Key) -> Key {
        if key.stated.pin.is_none() && self.pin_always.contains(&key.public) {
            key.pin = PinPolicy::Always;
        }
        key
    }

    pub fn learn_pin_always(&mut self, key: &Key) {
        self.pin_always.push(key.public.clone());
        self.apply_lessons();
    }

    /// Keeps what the card has shown by its behaviour, which reading it would not tell again.
    pub fn inherit(&mut self, earlier: Self) {
        self.need_pin |= earlier.need_pin && self.found_unlocked;
        self.pin_always = earlier.pin_always;
        self.apply_lessons();
    }

    /// After the slot was written.
    pub fn forget(&mut self, slot: KeySlot) {
        self.known.remove(&slot.reference());
        self.forget_history();
    }

    pub fn forget_history(&mut self) {
        self.history = None;
    }

    fn apply_lessons(&mut self) {
        for slot in KeySlot::all() {
            let learned = self.key(slot).map(|key| self.as_learned(key.clone()));
            if let Some((contents, _)) = self.known.get_mut(&slot.reference()) {
                Arc::make_mut(contents).key = learned;
            }
        }
    }

    fn doubt_of(&self, slot: KeySlot) -> Option<Doubt> {
        self.known.get(&slot.reference())?.1
    }

    fn needs_reading(&self, slot: KeySlot, reading: Reading, logged_in: bool) -> bool {
        self.known
            .get(&slot.reference())
            .is_none_or(|(contents, doubt)| match doubt {
                None => contents.start.is_some() && reading != Reading::Key,
                Some(Doubt::Failures(failures)) => *failures < MAX_FAILURES,
                Some(Doubt::BehindPin) => logged_in,
            })
    }
}

impl State {
    /// Reads `slot` if need be. Only a broken channel is an error: a bad slot hides no other.
    pub(super) fn load(&mut self, card: &mut Transaction<'_>, slot: KeySlot) -> Result<()> {
        self.load_as(card, slot, Reading::Listing)
    }

    fn load_as(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        reading: Reading,
    ) -> Result<()> {
        if self
            .slots
            .needs_reading(slot, reading, self.login.is_user())
        {
            let contents = self.read_slot(card, slot, reading)?;
            self.remember(contents);
        }
        Ok(())
    }

    pub(super) fn remember(&mut self, contents: Slot) {
        let slot = contents.slot;
        let failures = match self.slots.doubt_of(slot) {
            Some(Doubt::Failures(failures)) => failures,
            _ => 0,
        };
        let doubt = contents.trouble.as_ref().map(|error| {
            log::warn!("slot {slot}: {error}");
            match error {
                Error::SecurityStatus if !self.login.is_user() => Doubt::BehindPin,
                Error::TooLarge { .. } => Doubt::Failures(MAX_FAILURES),
                _ => Doubt::Failures(failures + 1),
            }
        });
        self.slots
            .known
            .insert(slot.reference(), (Arc::new(contents), doubt));
    }

    pub(super) fn examine(&mut self, card: &mut Transaction<'_>, slot: KeySlot) -> Result<Slot> {
        self.select(card)?;
        self.read_slot(card, slot, Reading::Whole)
    }

    /// Has the next search read the slot again, and whole. Its objects stay until then.
    pub(super) fn distrust(&mut self, slot: KeySlot) {
        if let Some((_, doubt)) = self.slots.known.get_mut(&slot.reference()) {
            *doubt = Some(Doubt::Failures(0));
        }
        if let Some(cache) = &self.config.cache {
            cache.entry(&self.description.fingerprint, slot).evict();
        }
    }

    /// `None` if the card has one that cannot be read, so that every retired slot must be tried.
    pub(super) fn history(&mut self, card: &mut Transaction<'_>) -> Result<Option<&KeyHistory>> {
        if self.slots.history.is_none() {
            let history = unless_broken(twice(card, |card| card.key_history()))?;
            let history = history.inspect_err(|error| log::warn!("Key History: {error}"));
            self.slots.history = Some(history.ok());
        }
        Ok(self.slots.history.as_ref().and_then(Option::as_ref))
    }
}
