//! What a token says of its keys and secrets, and of what it can do.

use super::Transaction;
use crate::apdu::{Expect, Instruction, Response};
use crate::yubico::{Abilities, AdminData, KeyMetadata, SecretMetadata, SlotMetadata, SlotReport};
use crate::{
    KeyReference, KeySlot, PinReference, Quirk, Result, StatusWord, quirks, tlv, unless_broken,
};

impl Transaction<'_> {
    /// GET METADATA for a key.
    pub fn yubico_key_metadata(&mut self, slot: KeySlot) -> Result<SlotMetadata> {
        Ok(self.yubico_slot(slot)?.metadata)
    }

    /// The same, with what else the answer tells.
    pub fn yubico_slot(&mut self, slot: KeySlot) -> Result<SlotReport> {
        let Some(response) = self.metadata(slot.reference().0)? else {
            return Ok(SlotReport {
                is_missing: self.known.has_metadata
                    && !self.is_secure()
                    && slot.retired_number().is_some(),
                ..SlotReport::default()
            });
        };
        Ok(match response.status {
            StatusWord::REFERENCE_NOT_FOUND | StatusWord::NOT_FOUND => SlotReport::EMPTY,
            // CanoKey 2 says 6900 of an empty slot.
            StatusWord::BAD_P1_P2
            | StatusWord::BAD_DATA
            | StatusWord::SECURITY_STATUS
            | StatusWord(0x6900) => SlotReport {
                is_missing: self.known.has_metadata && response.status == StatusWord::BAD_P1_P2,
                ..SlotReport::default()
            },
            _ => SlotReport::parse(&response.into_data(Instruction::GET_METADATA)?),
        })
    }

    /// The key as a token describes it, by metadata or else by attestation.
    pub fn yubico_described_key(&mut self, slot: KeySlot) -> Result<Option<KeyMetadata>> {
        match unless_broken(self.yubico_key_metadata(slot))? {
            Ok(SlotMetadata::Key(key)) => Ok(Some(key)),
            Ok(SlotMetadata::Empty) => Ok(None),
            _ => self.yubico_attested_key(slot),
        }
    }

    /// GET METADATA for a PIN.
    pub fn yubico_pin_metadata(&mut self, reference: PinReference) -> Result<SecretMetadata> {
        self.secret_metadata(reference as u8)
    }

    /// GET METADATA for the PUK.
    pub fn yubico_puk_metadata(&mut self) -> Result<SecretMetadata> {
        self.secret_metadata(0x81)
    }

    /// GET METADATA for the management key.
    pub fn yubico_management_key_metadata(&mut self) -> Result<SecretMetadata> {
        self.secret_metadata(KeyReference::MANAGEMENT.0)
    }

    /// Whether the token has a fingerprint sensor.
    pub fn yubico_has_sensor(&mut self) -> Result<bool> {
        let has_metadata = self.yubico_management_key_metadata()?.algorithm.is_some();
        Ok(has_metadata
            && self
                .metadata(crate::Finger::Primary as u8)?
                .is_some_and(|answer| tlv::find(&answer.data, 0x07).is_some()))
    }

    /// What this card is known to do with a request for a key.
    pub fn abilities(&mut self) -> Result<Abilities> {
        let properties = self.select_piv()?;
        let has_metadata = self.yubico_management_key_metadata()?.algorithm.is_some();
        Ok(Abilities::new(
            self.yubico_version()?,
            properties,
            has_metadata,
        ))
    }

    /// What Yubico's tools have noted of the management key and the PUK.
    pub fn yubico_admin_data(&mut self) -> Result<AdminData> {
        if self.is_secure() || self.yubico_version()?.is_none() {
            return Ok(AdminData::default());
        }
        self.select_piv()?;
        let command = super::read::get_data_command(AdminData::TAG_LIST, Expect::Short);
        let response = self.channel.exchange(command)?;
        if !response.is_success() && !quirks::is_fault(response.status) {
            return Ok(AdminData::default());
        }
        let answer = response.into_data(Instruction::GET_DATA)?;
        Ok(AdminData::parse(
            tlv::find(&answer, 0x53).unwrap_or_default(),
        ))
    }

    /// Whether Yubico's tools have noted that the management key is kept in Printed Information,
    /// where it may be the only copy. Other tools keep it there without a note.
    pub fn yubico_keeps_management_key(&mut self) -> Result<bool> {
        Ok(self.yubico_admin_data()?.keeps_key())
    }

    fn secret_metadata(&mut self, reference: u8) -> Result<SecretMetadata> {
        let response = self.metadata(reference)?.filter(Response::is_success);
        Ok(response.map_or_else(SecretMetadata::default, |r| SecretMetadata::parse(&r.data)))
    }

    fn metadata(&mut self, reference: u8) -> Result<Option<Response>> {
        // Under secure messaging an unprotected answer must not speak for the card.
        if self.is_secure()
            || self.quirks().has(Quirk::NoMetadata)
            || self.yubico_version()?.is_none()
        {
            return Ok(None);
        }
        let response = self.ask(Instruction::GET_METADATA, reference)?;
        self.known.has_metadata |= !response.data.is_empty();
        let is_retired = (0x82..=0x95).contains(&reference);
        let says_nothing = match response.status {
            StatusWord::SUCCESS => response.data.is_empty(),
            status => quirks::means_unknown_command(status),
        };
        // A token may say nothing of a slot that it lacks, and still describe the others.
        if says_nothing && !self.known.has_metadata && !is_retired {
            self.channel.state.quirks.learn(Quirk::NoMetadata);
        }
        Ok((!says_nothing).then_some(response))
    }
}
