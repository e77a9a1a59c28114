//! Searching, reading, making and destroying objects.

use cryptoki_sys::*;

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::object::{Attributes, Object, SessionObject, Template, Value};
use crate::template::{SecretTemplate, public_key};

impl Call<'_> {
    pub fn start_search(&mut self, template: &Template) -> Result<()> {
        ensure(self.session.search.is_none(), CKR_OPERATION_ACTIVE)?;
        let mut found = self.token.search(template)?;
        let own = self
            .store
            .all()
            .filter(|(_, object)| self.may_see(object) && object.matches(template));
        found.extend(own.map(|(handle, _)| handle));
        self.session.search = Some(found.into_iter());
        Ok(())
    }

    pub fn continue_search(&mut self, max: usize) -> Result<Vec<CK_OBJECT_HANDLE>> {
        let search = self.session.search.as_mut();
        Ok(search
            .ok_or(CKR_OPERATION_NOT_INITIALIZED)?
            .take(max)
            .collect())
    }

    pub fn end_search(&mut self) -> Result<()> {
        ensure(
            self.session.search.take().is_some(),
            CKR_OPERATION_NOT_INITIALIZED,
        )
    }

    /// An object's attributes, and a data object's CKA_VALUE if that is wanted.
    pub fn attributes(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        wants_value: bool,
    ) -> Result<(&Attributes, Option<Value>)> {
        let from_card = match self.token.object(handle) {
            Some(Object::Data(data)) if wants_value => {
                self.visible(handle)?;
                Some(self.token.data_value(data)?)
            }
            _ => None,
        };
        Ok((self.visible(handle)?, from_card))
    }

    pub fn object_size(&mut self, handle: CK_OBJECT_HANDLE) -> Result<CK_ULONG> {
        let object = self.visible(handle)?;
        Ok(match object.get(CKA_VALUE) {
            Some(Value::OnCard) => CK_UNAVAILABLE_INFORMATION,
            _ => object.size() as CK_ULONG,
        })
    }

    /// C_SetAttributeValue and C_CopyObject. A PIV card has nowhere to keep attributes.
    pub fn refuse_change(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        self.visible(handle).and(fail(CKR_ACTION_PROHIBITED))
    }

    pub fn create(&mut self, template: &Template) -> Result<CK_OBJECT_HANDLE> {
        let object = match template.number(CKA_CLASS)?.ok_or(CKR_TEMPLATE_INCOMPLETE)? {
            CKO_PUBLIC_KEY => {
                return self.keep(public_key(template, self.token.card.settings().names)?);
            }
            CKO_SECRET_KEY => return self.keep(SecretTemplate::create(template)?),
            CKO_CERTIFICATE => self.store_certificate(template),
            CKO_PRIVATE_KEY => self.import_key(template),
            CKO_DATA => self.store_data(template),
            _ => fail(CKR_ATTRIBUTE_VALUE_INVALID),
        }?;
        Ok(self.token.handle(object))
    }

    pub fn destroy(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        ensure(
            self.visible(handle)?.is_set(CKA_DESTROYABLE),
            CKR_ACTION_PROHIBITED,
        )?;
        match self.token.object(handle) {
            Some(object) => self.destroy_on_card(object),
            None => {
                self.store.remove(handle);
                Ok(())
            }
        }
    }

    pub(super) fn visible(&mut self, handle: CK_OBJECT_HANDLE) -> Result<&Attributes> {
        self.token.prepare(handle)?;
        let on_token = self
            .token
            .object(handle)
            .and_then(|o| self.token.visible_attributes(o));
        let in_session = || Some(&self.session_object(handle)?.attributes);
        Ok(on_token
            .or_else(in_session)
            .ok_or(CKR_OBJECT_HANDLE_INVALID)?)
    }

    pub(super) fn session_object(&self, handle: CK_OBJECT_HANDLE) -> Option<&SessionObject> {
        self.store
            .get(handle)
            .filter(|object| self.may_see(&object.attributes))
    }

    /// Before the card is asked for its value, which may cost a PIN entry.
    pub(super) fn secret_template(&self, template: &Template) -> Result<SecretTemplate> {
        let template = SecretTemplate::parse(template)?;
        ensure(
            !template.is_private() || self.token.card.is_user(),
            CKR_USER_NOT_LOGGED_IN,
        )?;
        Ok(template)
    }

    pub(super) fn keep(&mut self, object: SessionObject) -> Result<CK_OBJECT_HANDLE> {
        ensure(self.may_see(&object.attributes), CKR_USER_NOT_LOGGED_IN)?;
        Ok(self.store.add(self.handle, object))
    }

    fn may_see(&self, object: &Attributes) -> bool {
        self.token.card.is_user() || !object.is_set(CKA_PRIVATE)
    }
}
