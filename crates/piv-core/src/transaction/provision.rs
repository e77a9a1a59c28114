//! Steps of setting a card up that take several commands. All need the management key.

use super::Transaction;
use crate::data::{Mark, container};
use crate::yubico::SlotMetadata;
use crate::{
    Algorithm, Certificate, DataObject, Error, Family, KeySlot, Result, StatusWord, quirks,
    unless_broken,
};

impl Transaction<'_> {
    /// Stores a certificate, and keeps Key History right.
    pub fn store_certificate(&mut self, slot: KeySlot, certificate: &Certificate) -> Result<()> {
        self.put_certificate(slot, certificate)?;
        self.update_key_history(slot, true)
    }

    /// Stores a certificate, compressed if it does not fit otherwise.
    pub fn put_certificate(&mut self, slot: KeySlot, certificate: &Certificate) -> Result<()> {
        let mark = self.standing_mark(slot)?;
        match self.put_data(
            slot.certificate(),
            &mark.add_to(&container::encode(certificate))?,
        ) {
            Err(Error::Refused {
                status: StatusWord::NO_SPACE | StatusWord::WRONG_LENGTH,
                ..
            }) => {
                let compressed = container::encode_compressed(certificate)?;
                self.put_data(slot.certificate(), &mark.add_to(&compressed)?)
            }
            result => result,
        }
    }

    /// Empties a certificate container, and keeps Key History right.
    pub fn delete_certificate(&mut self, slot: KeySlot) -> Result<()> {
        self.remove_certificate(slot)?;
        self.update_key_history(slot, false)
    }

    /// Empties a certificate container.
    pub fn remove_certificate(&mut self, slot: KeySlot) -> Result<()> {
        match self.standing_mark(slot)? {
            mark if mark.throwaways.is_empty() => self.put_data(slot.certificate(), &[]),
            mark => self.put_data(slot.certificate(), &mark.encode()?),
        }
    }

    /// Destroys the keys in `slot`. The standard has no command for that, so on most cards new
    /// keys that nobody knows take their place, and the certificate goes too: then it returns `true`.
    pub fn destroy_key(&mut self, slot: KeySlot) -> Result<bool> {
        if self.try_to_delete_key(slot)? {
            return Ok(false);
        }
        let mut mark = self.overwrite_key(slot)?;
        let is_token = self.yubico_version()?.is_some();
        let suspects = self.answers(slot, Some(&mark), &[])?.suspects(is_token);
        self.overwrite_others(slot, &suspects, &mut mark)?;
        self.put_data(slot.certificate(), &mark.encode()?)?;
        self.update_key_history(slot, false).map(|()| true)
    }

    /// Tells whether a token has deleted the key, and now says that the slot is empty.
    pub fn try_to_delete_key(&mut self, slot: KeySlot) -> Result<bool> {
        match self.yubico_delete_key(slot) {
            Err(Error::Refused { .. }) => return Ok(false),
            result => result?,
        }
        Ok(unless_broken(self.yubico_key_metadata(slot))? == Ok(SlotMetadata::Empty))
    }

    /// Makes a throwaway key, of the quickest algorithm that the slot takes.
    pub fn overwrite_key(&mut self, slot: KeySlot) -> Result<Mark> {
        let mut made = self.generate_key_pair(slot.reference(), Algorithm::P256);
        for algorithm in [Algorithm::P384, Algorithm::RSA_2048] {
            if let Err(Error::Refused { .. }) = made {
                made = self.generate_key_pair(slot.reference(), algorithm);
            }
        }
        Ok(Mark {
            throwaways: vec![made?],
        })
    }

    /// Some cards keep a key for each algorithm in one slot. This adds to `mark` a throwaway key for
    /// each of `algorithms` that it lacks, as far as the card makes them.
    pub fn overwrite_others(
        &mut self,
        slot: KeySlot,
        algorithms: &[Algorithm],
        mark: &mut Mark,
    ) -> Result<()> {
        for &algorithm in algorithms {
            let is_standard = matches!(algorithm.family(), Family::Rsa | Family::Ecc);
            if is_standard && mark.key_of(algorithm).is_none() {
                match self.generate_key_pair(slot.reference(), algorithm) {
                    Err(Error::Refused { .. }) => {}
                    made => mark.throwaways.push(made?),
                }
            }
        }
        Ok(())
    }

    /// The throwaway that a token still describes. Without its mark it would pass for a key.
    fn standing_mark(&mut self, slot: KeySlot) -> Result<Mark> {
        if self.yubico_version()?.is_none() {
            return Ok(Mark::default());
        }
        let content = unless_broken(self.get_data(slot.certificate()))?;
        let mut mark = Mark::beside(&content.unwrap_or_default());
        if !mark.throwaways.is_empty() {
            let described = self.yubico_described_key(slot)?.map(|key| key.public_key);
            mark.throwaways
                .retain(|key| Some(key) == described.as_ref());
        }
        Ok(mark)
    }

    /// Counts a retired slot whose certificate was `stored`, or stops counting it. The object can
    /// only count from 82 upward, so it counts up to the last slot in use. A card need not have it.
    pub fn update_key_history(&mut self, slot: KeySlot, stored: bool) -> Result<()> {
        let Some(number) = slot.retired_number() else {
            return Ok(());
        };
        let old = match self.key_history() {
            Err(Error::Malformed(_)) => Default::default(),
            result => result?,
        };
        let mut new = old.clone();
        if stored {
            new.on_card = old.on_card.max(number);
            new.off_card = old.off_card.min(KeySlot::RETIRED_COUNT - new.on_card);
        }
        while let Some(last) = KeySlot::retired(new.on_card).filter(|_| !stored) {
            match self.certificate(last) {
                Err(Error::NotFound(_)) => new.on_card -= 1,
                Err(error) if error.breaks_channel() => return Err(error),
                _ => break,
            }
        }
        if (new.on_card, new.off_card) == (0, 0) {
            new.url = None;
        }
        if new == old {
            return Ok(());
        }
        match self.put_data(DataObject::KEY_HISTORY, &new.encode()) {
            Err(Error::Refused { status, .. }) if quirks::means_unsupported(status) => {
                log::info!("the card keeps no Key History (status {status})");
                Ok(())
            }
            result => result,
        }
    }
}
