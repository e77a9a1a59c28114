//! What one slot holds: the same answer for every program.

use piv_core::data::{Extent, container};
use piv_core::settings::Names;
use piv_core::yubico::{KeyPolicy, SlotMetadata, SlotReport};
use piv_core::{Certificate, Error, KeySlot, Portion, Transaction, unless_broken};

use super::{State, twice};
use crate::{Key, Result, Slot};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// As for a listing, but a standard card's certificate only as far as its key.
    Key,
    /// In as few APDUs as may be: by Key History, and with the cache.
    Listing,
    Whole,
}

impl State {
    pub(super) fn read_slot(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        reading: Reading,
    ) -> Result<Slot> {
        let mut contents = Slot::empty(slot);
        if !self.protection.reaches(slot.certificate()) {
            return Ok(contents);
        }
        self.pin_is_last = false;
        let report = self.report_on(card, slot, reading)?;
        contents.metadata = report.metadata;
        let may_hold_key = contents.metadata != SlotMetadata::Empty && !report.is_missing;
        let is_counted = self.consult_history(card, &mut contents, may_hold_key)?
            || !contents.is_off_card && self.follows_used_slot(card, slot)?;
        if is_counted || reading == Reading::Whole {
            self.read_certificate(card, &mut contents, reading)?;
            contents.is_off_card &= !contents.has_container();
            contents.is_uncounted = !is_counted && contents.has_container();
        }
        if let Some(start) = &contents.start {
            let key = start
                .public_key()
                .map(|public| Key::new(slot, public, KeyPolicy::default()));
            contents.key = key.ok().map(|key| self.slots.as_learned(key));
            return Ok(contents);
        }
        let is_believed = report.has_key_data || contents.certificate.is_none();
        if let Some(id) = report.other_algorithm.filter(|_| is_believed) {
            log::warn!("slot {slot} holds a key of the unknown algorithm {id:02X}");
            contents.other_algorithm = Some(id);
        } else if may_hold_key {
            let throwaways = contents.throwaways();
            let key = self.key_in(card, &mut contents, reading)?;
            let key = key.filter(|key| !throwaways.contains(&key.public));
            contents.key = key.map(|key| self.slots.as_learned(key));
        }
        if contents.is_misfit() {
            log::warn!("the key in slot {slot} does not fit its certificate");
        }
        Ok(contents)
    }

    /// The key as a token describes it now, by metadata or by attestation.
    pub(super) fn described_key(
        &self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
    ) -> Result<Option<Key>> {
        let described = card.yubico_described_key(slot)?;
        Ok(described.map(|key| Key::described(slot, &key)))
    }

    /// Retired slots have no gaps, so a listing asks for none beyond the first that is missing.
    fn report_on(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        reading: Reading,
    ) -> Result<SlotReport> {
        if let Some((first, report)) = &self.slots.first_missing
            && reading != Reading::Whole
            && slot.retired_number() > Some(*first)
        {
            return Ok(report.clone());
        }
        // The question selects PIV by itself, so a failure can only be the card's, and may pass.
        let report = match unless_broken(card.yubico_slot(slot))? {
            Err(_) => unless_broken(card.yubico_slot(slot))?,
            report => report,
        };
        let report = report
            .inspect_err(|error| log::info!("slot {slot}: {error}"))
            .unwrap_or_default();
        if let Some(number) = slot
            .retired_number()
            .filter(|_| report.is_missing && reading != Reading::Whole)
        {
            self.slots.first_missing = Some((number, report.clone()));
        }
        Ok(report)
    }

    /// Whether nothing but the certificate tells of this slot's key, and no copy of it is at hand.
    pub(super) fn gains_from_start(&self, card: &Transaction<'_>, slot: KeySlot) -> bool {
        let copy =
            |cache: &crate::cache::Cache| cache.entry(&self.description.fingerprint, slot).load();
        self.description.version.is_none()
            && slot.retired_number().is_none()
            && !card.is_secure()
            && !self.slots.may_need_pin()
            && self.config.cache.as_ref().and_then(copy).is_none()
    }

    fn key_in(
        &self,
        card: &mut Transaction<'_>,
        contents: &mut Slot,
        reading: Reading,
    ) -> Result<Option<Key>> {
        let (slot, is_retired) = (contents.slot, contents.slot.retired_number().is_some());
        if let SlotMetadata::Key(described) = &contents.metadata {
            return Ok(Some(Key::described(slot, described)));
        }
        // A listing does not ask each of twenty empty slots a second time.
        let is_listed = !is_retired || contents.certificate.is_some();
        if self.description.version.is_some()
            && (is_listed || reading == Reading::Whole)
            && let Some(attested) = card.yubico_attested_key(slot)?
        {
            contents.is_uncounted |= !is_listed;
            return Ok(Some(Key::described(slot, &attested)));
        }
        let Some(certificate) = &contents.certificate else {
            return Ok(None);
        };
        let public = certificate.public_key();
        let Ok(public) = public.inspect_err(|error| log::warn!("slot {slot}: {error}")) else {
            return Ok(None);
        };
        // Yubico's tools store a chain in the retired slots.
        let is_bare =
            is_retired && certificate.is_authority() && card.lacks_key(slot, public.algorithm())?;
        Ok((!is_bare).then(|| Key::new(slot, public, KeyPolicy::default())))
    }

    /// Certificates without keys are stored from 82 upward, and no Key History counts them.
    fn follows_used_slot(&mut self, card: &mut Transaction<'_>, slot: KeySlot) -> Result<bool> {
        let before = slot
            .retired_number()
            .and_then(|number| KeySlot::retired(number - 1));
        let Some(before) = before.filter(|_| self.config.settings.names != Names::Ykcs11) else {
            return Ok(true);
        };
        self.load(card, before)?;
        let before = self.slots.get(before);
        Ok(before.is_some_and(|before| before.is_used() || before.mark().is_some()))
    }

    /// Tells whether the slot's container is worth asking for, and fills in an off-card certificate.
    fn consult_history(
        &mut self,
        card: &mut Transaction<'_>,
        contents: &mut Slot,
        may_hold_key: bool,
    ) -> Result<bool> {
        // Yubico's tools write no Key History, so on such tokens it cannot be trusted to be whole.
        let (slot, is_token) = (contents.slot, self.description.version.is_some());
        if slot.retired_number().is_none() || is_token && may_hold_key {
            return Ok(true);
        }
        let Some(history) = self.history(card)?.cloned() else {
            return Ok(!is_token);
        };
        if history.has_off_card(slot) && !history.has_on_card(slot) {
            let files = self.config.off_card_files.iter();
            let mut all = files.flat_map(|files| files.certificates(&history));
            contents.certificate = all.find(|(at, _)| *at == slot).map(|(_, found)| found);
            contents.is_off_card = true;
        }
        Ok(history.has_on_card(slot))
    }

    fn read_certificate(
        &mut self,
        card: &mut Transaction<'_>,
        contents: &mut Slot,
        reading: Reading,
    ) -> Result<()> {
        let slot = contents.slot;
        let mut is_repeat = false;
        let mut read = unless_broken(twice(card, |card| {
            if std::mem::replace(&mut is_repeat, true) {
                card.select_piv()?;
            }
            self.read_container(card, slot, reading)
        }))?;
        if matches!(read, Err(Error::SecurityStatus)) {
            self.slots.need_pin = true;
            if self.login.is_user() {
                self.restore_login(card)?;
                read = unless_broken(self.read_container(card, slot, reading))?;
            }
        }
        match read {
            Ok((Portion::Start(start), _)) => contents.start = Some(start),
            Ok((Portion::Whole(container), certificate)) => {
                (contents.container, contents.certificate) = (Some(container), certificate);
            }
            Err(Error::NotFound(_)) => {}
            Err(error) => contents.trouble = Some(error),
        }
        Ok(())
    }

    /// Reads only as far as the end of the public key if the cache has a copy that begins the same.
    fn read_container(
        &mut self,
        card: &mut Transaction<'_>,
        slot: KeySlot,
        reading: Reading,
    ) -> piv_core::Result<(Portion, Option<Certificate>)> {
        // An answer under secure messaging is authentic only as a whole.
        let cache = self.config.cache.as_ref().filter(|_| !card.is_secure());
        let entry = cache.map(|cache| cache.entry(&self.description.fingerprint, slot));
        let copy = entry.as_ref().and_then(|entry| entry.load());
        let usable = copy.as_ref().filter(|_| reading != Reading::Whole);
        let glimpsed = self
            .visit
            .container_of_9a
            .take_if(|_| slot == KeySlot::AUTHENTICATION);
        let content = match (
            glimpsed,
            usable.map(|copy| (copy, container::len_through_key(copy))),
        ) {
            (Some(content), _) => content,
            (_, Some((copy, Ok(len)))) => {
                card.get_data_unless_same(slot.certificate(), copy, len)?
            }
            _ if reading == Reading::Key && self.gains_from_start(card, slot) => {
                match card.certificate_start(slot, Extent::WholeKey, None)? {
                    Portion::Whole(content) => content,
                    start => return Ok((start, None)),
                }
            }
            _ => card.get_data(slot.certificate())?,
        };
        let certificate = container::decode(&content)?;
        let is_public = !self.unlocked && !self.slots.may_need_pin();
        match entry.filter(|_| copy.as_ref() != Some(&content)) {
            Some(entry) if certificate.is_some() && is_public => entry.store(&content),
            Some(entry) => entry.evict(),
            None => {}
        }
        Ok((Portion::Whole(content), certificate))
    }
}
