//! The calls that write to the card.

use cryptoki_sys::*;
use piv_core::{Certificate, DataObject, KeySlot, tlv};
use piv_token::{Consent, KeySource, NewKey};

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::mechanism::{Kind, Mechanism};
use crate::object::{Object, Part, Template};
use crate::template;

impl Call<'_> {
    /// Returns the public and the private key.
    pub fn generate(
        &mut self,
        mechanism: Mechanism,
        public: &Template,
        private: &Template,
    ) -> Result<(CK_OBJECT_HANDLE, CK_OBJECT_HANDLE)> {
        let Kind::Generate(family) = mechanism.kind else {
            return fail(CKR_MECHANISM_INVALID);
        };
        template::check_pair(public, private, family)?;
        self.require_officer()?;
        let both = Template(
            [public, private]
                .map(|template| template.0.clone())
                .concat(),
        );
        let slot = template::slot_in(&both, self.token.card.settings())?;
        let algorithm = template::algorithm_in(&both, family, self.token.card.settings().names)?;
        self.install(slot, KeySource::Generate(algorithm), private, &both)?;
        let handle = |part| self.token.handle(Object::Slot(slot, part));
        Ok((handle(Part::PublicKey), handle(Part::PrivateKey)))
    }

    pub(super) fn import_key(&mut self, template: &Template) -> Result<Object> {
        self.require_officer()?;
        let slot = template::slot_in(template, self.token.card.settings())?;
        let key = template::private_key_in(template, self.token.card.settings().names)?;
        template::check_import(template, key.public_key().algorithm().family())?;
        self.install(slot, KeySource::Import(&key), template, template)?;
        Ok(Object::Slot(slot, Part::PrivateKey))
    }

    pub(super) fn store_certificate(&mut self, template: &Template) -> Result<Object> {
        template::check_certificate(template)?;
        self.require_officer()?;
        let certificate = Certificate::parse(template.required(CKA_VALUE)?);
        let certificate = certificate.or(fail(CKR_ATTRIBUTE_VALUE_INVALID))?;
        let slot = template::slot_in(template, self.token.card.settings())?;
        self.token
            .card
            .store_certificate(slot, &certificate, Consent::Withheld)?;
        Ok(Object::Slot(slot, Part::Certificate))
    }

    pub(super) fn store_data(&mut self, template: &Template) -> Result<Object> {
        self.require_officer()?;
        let data = template::data_object_in(template)?;
        template::check_data(template, data)?;
        // With or without the tag that CKA_VALUE is read with.
        self.write_data(
            data,
            tlv::strip(template.required(CKA_VALUE)?, data.wrapper()),
        )?;
        Ok(Object::Data(data))
    }

    pub(super) fn destroy_on_card(&mut self, object: Object) -> Result<()> {
        self.require_officer()?;
        match object {
            Object::Slot(slot, Part::PrivateKey) => {
                Ok(self.token.card.destroy_key(slot).map(drop)?)
            }
            Object::Slot(slot, Part::Certificate) => Ok(self.token.card.strip_certificate(slot)?),
            Object::Data(data) => self.write_data(data, &[]),
            _ => fail(CKR_ACTION_PROHIBITED),
        }
    }

    fn install(
        &mut self,
        slot: KeySlot,
        source: KeySource<'_>,
        private: &Template,
        both: &Template,
    ) -> Result<()> {
        let mut new = NewKey::new(slot, source);
        new.policy = template::policy_in(private, both, slot, self.token.card.settings().names)?;
        let installed = self.token.card.install(&new)?;
        let finished = installed.erasure.and(installed.certified).map(drop);
        Ok(finished.inspect_err(|_| log::warn!("the new key is in slot {slot}"))?)
    }

    /// A certificate container is written only as a certificate, which is checked against its key.
    fn write_data(&mut self, object: DataObject, content: &[u8]) -> Result<()> {
        ensure(object.key_slot().is_none(), CKR_ACTION_PROHIBITED)?;
        ensure(content.len() < piv_core::MAX_OBJECT_LEN, CKR_DEVICE_MEMORY)?;
        Ok(self.token.card.write_data(&[(object, content)], None)?)
    }

    fn require_officer(&self) -> Result<()> {
        ensure(self.session.read_write, CKR_SESSION_READ_ONLY)?;
        ensure(self.token.card.is_officer(), CKR_USER_NOT_LOGGED_IN)
    }
}
