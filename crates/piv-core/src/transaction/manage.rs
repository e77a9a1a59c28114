//! Card management (Part 2, section 3.3).

use super::{Interface, Transaction, read};
use crate::apdu::{Command, Expect, Instruction};
use crate::data::Discovery;
use crate::{
    Algorithm, Bytes, DataObject, Error, Family, KeyReference, MAX_OBJECT_LEN, PublicKey, Result,
    UNVERSIONED_AID, tlv,
};

impl Transaction<'_> {
    /// pivPutData: replaces the content of `object`. Needs the management key.
    pub fn put_data(&mut self, object: DataObject, content: &[u8]) -> Result<()> {
        if content.len() >= MAX_OBJECT_LEN {
            return Err(Error::TooLarge {
                what: "a data object",
                limit: MAX_OBJECT_LEN - 1,
            });
        }
        self.prepare_management("PUT DATA")?;
        let mut data = Bytes::new(tlv::encode(object.wrapper(), content));
        if object.wrapper() == 0x53 {
            data = Bytes::new([&read::tag_list(object), data.as_slice()].concat());
        }
        if object == DataObject::DISCOVERY {
            self.known.discovery = None;
        }
        self.call_as_administrator(Command::new(Instruction::PUT_DATA, 0x3F, 0xFF, &data))
            .map(drop)
    }

    /// pivGenerateKeyPair: replaces the key at `key` with a new one. Needs the management key.
    pub fn generate_key_pair(
        &mut self,
        key: KeyReference,
        algorithm: Algorithm,
    ) -> Result<PublicKey> {
        self.generate(key, algorithm, &[])
    }

    pub(super) fn generate(
        &mut self,
        key: KeyReference,
        algorithm: Algorithm,
        policy: &[u8],
    ) -> Result<PublicKey> {
        if algorithm.family() == Family::Symmetric {
            return Err(Error::UnsupportedKey("only key pairs are generated"));
        }
        self.prepare_management("key generation")?;
        let template = tlv::nest(0xAC, &[&tlv::encode(0x80, &[algorithm.id()]), policy]);
        let command = Command::new(Instruction::GENERATE, 0, key.0, &template);
        let answer = self.call_as_administrator(command.expecting(Expect::Long))?;
        let template = tlv::Reader::new(&answer).required(0x7F49).map_err(|_| {
            Error::Malformed(
                "answer to key generation: it has no whole key, and the slot's old key may be gone",
            )
        })?;
        PublicKey::from_card_format(algorithm, template.value)
    }

    pub(super) fn require_contact(&mut self, what: &'static str) -> Result<()> {
        match self.interface()? {
            Interface::Contact => Ok(()),
            Interface::Contactless => Err(Error::Contactless(what)),
        }
    }

    /// Other applications give these instructions meanings of their own, so PIV must be selected.
    /// SELECT can withdraw the management key; a Discovery Object that names PIV spares it.
    pub(super) fn prepare_management(&mut self, what: &'static str) -> Result<()> {
        self.require_contact(what)?;
        if self.selected {
            return Ok(());
        }
        let response = self.request(DataObject::DISCOVERY, Expect::Short)?;
        let content = tlv::find(&response.data, 0x7E).unwrap_or_default();
        let names_piv = tlv::find(content, 0x4F).is_some_and(|a| a.starts_with(UNVERSIONED_AID));
        if !names_piv || Discovery::parse(content).is_err() {
            self.select_piv()?;
        }
        Ok(())
    }
}
