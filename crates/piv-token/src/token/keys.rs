//! What is in each key slot. A slot is read when it is first needed, and then kept.

use std::collections::HashMap;
use std::sync::Arc;

use piv_core::data::{KeyHistory, container};
use piv_core::settings::Settings;
use piv_core::yubico::{KeyMetadata, SlotMetadata, TouchPolicy};
use piv_core::{Bytes, Certificate, Error, KeySlot, PinPolicy, PublicKey, Transaction};

use super::{State, Token, twice, unless_broken};
use crate::error::Result;

/// A private key on the card.
#[derive(Clone)]
pub struct Key {
    pub slot: KeySlot,
    pub public: PublicKey,
    pub pin: PinPolicy,
    pub touch: bool,
    pub generated: bool,
}

#[derive(Default)]
pub(super) struct Keys {
    slots: HashMap<KeySlot, Arc<Slot>>,
    /// The inner `None` is an object that cannot be understood.
    history: Option<Option<KeyHistory>>,
    /// Whether a certificate might be readable only because some program has verified the PIN.
    pub may_be_unlocked: bool,
}

#[derive(Clone)]
pub struct Slot {
    pub slot: KeySlot,
    pub certificate: Option<Certificate>,
    pub key: Option<Key>,
    /// The container as the card gave it, to recognise the card by.
    container: Option<Bytes>,
    doubt: Option<Doubt>,
}

/// Why a slot is to be read again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Doubt {
    /// It failed so many times, in a way that may pass.
    Failures(u8),
    BehindPin,
}

const MAX_FAILURES: u8 = 2;

impl Key {
    pub fn block_len(&self) -> usize {
        self.public.algorithm().block_len()
    }

    /// Whether each use takes a PIN entry of its own.
    pub fn wants_entry(&self, settings: &Settings) -> bool {
        self.pin == PinPolicy::Always && !settings.reuse_pin
    }

    fn new(slot: KeySlot, public: PublicKey, metadata: Option<&KeyMetadata>) -> Self {
        let policy = metadata.map(|metadata| metadata.policy).unwrap_or_default();
        Self {
            slot,
            public,
            pin: policy.pin.unwrap_or(slot.pin_policy()),
            touch: policy
                .touch
                .is_some_and(|touch| touch != TouchPolicy::Never),
            generated: metadata.is_some_and(|metadata| metadata.generated),
        }
    }
}

impl Keys {
    pub fn key(&self, slot: KeySlot) -> Option<&Key> {
        self.slots.get(&slot)?.key.as_ref()
    }

    pub fn certificate(&self, slot: KeySlot) -> Option<&Certificate> {
        self.slots.get(&slot)?.certificate.as_ref()
    }

    pub fn container(&self, slot: KeySlot) -> Option<&[u8]> {
        Some(self.slots.get(&slot)?.container.as_ref()?)
    }

    /// Whether the slot may hold more than could be read.
    pub fn is_unsettled(&self, slot: KeySlot) -> bool {
        self.slots
            .get(&slot)
            .is_some_and(|contents| contents.doubt.is_some())
    }

    pub fn needs_reading(&self, slot: KeySlot, logged_in: bool) -> bool {
        self.slots
            .get(&slot)
            .is_none_or(|contents| match contents.doubt {
                None => false,
                Some(Doubt::Failures(failures)) => failures < MAX_FAILURES,
                Some(Doubt::BehindPin) => logged_in,
            })
    }

    /// Has the next search read the slot again. Its objects stay until then.
    pub fn doubt(&mut self, slot: KeySlot) {
        if let Some(contents) = self.slots.get_mut(&slot) {
            Arc::make_mut(contents).doubt = Some(Doubt::Failures(0));
        }
    }

    /// After the slot was written.
    pub fn forget(&mut self, slot: KeySlot) {
        self.slots.remove(&slot);
        self.forget_history();
    }

    pub fn forget_history(&mut self) {
        self.history = None;
    }
}

impl State {
    /// Reads `slot` if need be. Only a broken channel is an error: a bad slot hides no other.
    pub(super) fn load(&mut self, card: &mut Transaction<'_>, slot: KeySlot) -> Result<()> {
        if !self.keys.needs_reading(slot, self.is_user()) {
            return Ok(());
        }
        let mut contents = Slot {
            slot,
            certificate: None,
            key: None,
            container: None,
            doubt: None,
        };
        let read = self.read_slot(card, slot, &mut contents)?;
        let failures = match self.keys.slots.get(&slot).and_then(|earlier| earlier.doubt) {
            Some(Doubt::Failures(failures)) => failures,
            _ => 0,
        };
        contents.doubt = read.err().map(|error| {
            log::warn!("slot {slot}: {error}");
            match error {
                Error::SecurityStatus if !self.is_user() => {
                    self.keys.may_be_unlocked = true;
                    Doubt::BehindPin
                }
                Error::TooLarge { .. } => Doubt::Failures(MAX_FAILURES),
                _ => Doubt::Failures(failures + 1),
            }
        });
        self.keys.slots.insert(slot, Arc::new(contents));
        Ok(())
    }

    /// Fills `contents` as far as it can, and returns the first trouble.
    fn read_slot(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        contents: &mut Slot,
    ) -> Result<piv_core::Result<()>> {
        if !self.protection.reaches(slot.certificate()) {
            return Ok(Ok(()));
        }
        let metadata = unless_broken(twice(card, |card| card.yubico_key_metadata(slot)))?;
        let metadata = match metadata {
            Ok(metadata) => metadata,
            Err(error) => {
                log::warn!("slot {slot}: {error}; using the standard's PIN policy");
                SlotMetadata::Unknown
            }
        };
        let read = self.read_certificate(card, slot, &metadata, contents)?;

        let described = match &metadata {
            SlotMetadata::Key(described) => Some(described.clone()),
            SlotMetadata::Unknown
                if self.identity.version.is_some() && contents.certificate.is_some() =>
            {
                card.yubico_attested_key(slot)?
            }
            _ => None,
        };
        let described = described.as_ref();
        let certified = contents.certificate.as_ref().and_then(|certificate| {
            let key = certificate.public_key();
            key.inspect_err(|error| log::warn!("slot {slot}: {error}"))
                .ok()
        });
        let described_key = described.map(|described| described.public_key.clone());
        if certified.is_some() && described_key.is_some() && certified != described_key {
            log::warn!("the key in slot {slot} does not fit its certificate");
        }
        let public = certified
            .or(described_key)
            .filter(|_| metadata != SlotMetadata::Empty);
        contents.key = public.map(|public| Key::new(slot, public, described));
        Ok(read)
    }

    fn read_certificate(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        metadata: &SlotMetadata,
        contents: &mut Slot,
    ) -> Result<piv_core::Result<()>> {
        // Yubico's tools write no Key History, so on such tokens it cannot be trusted to be whole.
        let is_token = self.identity.version.is_some();
        if slot.retired_number().is_some() && (!is_token || *metadata == SlotMetadata::Empty) {
            match self.history(card)?.cloned() {
                Some(history) if history.has_on_card(slot) => {}
                Some(history) if history.has_off_card(slot) => {
                    let files = self.config.off_card_files.iter();
                    let mut all = files.flat_map(|files| files.certificates(&history));
                    contents.certificate = all.find(|(at, _)| *at == slot).map(|(_, found)| found);
                    return Ok(Ok(()));
                }
                None if !is_token => {}
                _ => return Ok(Ok(())),
            }
        }
        let mut read = unless_broken(twice(card, |card| self.read_container(card, slot)))?;
        if matches!(read, Err(Error::SecurityStatus)) && self.is_user() {
            self.keys.may_be_unlocked = true;
            self.restore_login(card, None)?;
            read = unless_broken(self.read_container(card, slot))?;
        }
        Ok(match read {
            Ok((container, certificate)) => {
                (contents.container, contents.certificate) = (Some(container), certificate);
                Ok(())
            }
            Err(Error::NotFound(_)) => Ok(()),
            Err(error) => Err(error),
        })
    }

    /// Reads only the start if the cache has a copy that begins the same.
    fn read_container(
        &self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
    ) -> piv_core::Result<(Bytes, Option<Certificate>)> {
        // An answer under secure messaging is authentic only as a whole.
        let cache = self.config.cache.as_ref().filter(|_| !card.is_secure());
        let entry = cache.map(|cache| cache.entry(&self.identity.fingerprint, slot));
        let copy = entry.as_ref().and_then(|entry| entry.load());
        let content = match copy
            .as_ref()
            .map(|copy| (copy, container::distinguishing_len(copy)))
        {
            Some((copy, Ok(len))) => card.get_data_unless_same(slot.certificate(), copy, len)?,
            _ => card.get_data(slot.certificate())?,
        };
        let certificate = container::decode(&content)?;
        let is_public = self.login.is_none() && !self.keys.may_be_unlocked;
        if let Some(entry) = entry
            && certificate.is_some()
            && is_public
            && copy.as_ref() != Some(&content)
        {
            entry.store(&content);
        }
        Ok((content, certificate))
    }

    /// `None` if the card has one that cannot be read, so that every retired slot must be tried.
    fn history(&mut self, card: &mut Transaction<'_>) -> Result<Option<&KeyHistory>> {
        if self.keys.history.is_none() {
            let history = unless_broken(twice(card, |card| card.key_history()))?;
            let history = history.inspect_err(|error| log::warn!("Key History: {error}"));
            self.keys.history = Some(history.ok());
        }
        Ok(self.keys.history.as_ref().and_then(Option::as_ref))
    }
}

impl Slot {
    /// A certificate that is more than the keeper of a public key.
    pub fn signed_certificate(&self) -> Option<&Certificate> {
        self.certificate.as_ref().filter(|c| !c.is_unsigned())
    }

    pub fn has_container(&self) -> bool {
        self.container.is_some()
    }
}

impl Token {
    pub fn known_slot(&self, slot: KeySlot) -> Option<&Arc<Slot>> {
        self.state.keys.slots.get(&slot)
    }

    pub fn load_slots(&mut self, slots: impl IntoIterator<Item = KeySlot>) -> Result<()> {
        let keys = &self.state.keys;
        let mut unread: Vec<_> = slots
            .into_iter()
            .filter(|s| keys.needs_reading(*s, self.is_user()))
            .collect();
        unread.dedup();
        if unread.is_empty() {
            return Ok(());
        }
        self.with_card(|state, card| {
            // At once, because some of the slots are likely to be empty.
            state.select(card)?;
            unread.iter().try_for_each(|slot| state.load(card, *slot))
        })
    }
}
