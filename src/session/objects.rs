//! Searches and attributes.

use cryptoki_sys::*;

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::object::{Attributes, Object, Template, Value};

impl Call<'_> {
    pub fn start_search(&mut self, template: &Template) -> Result<()> {
        ensure(self.session.search.is_none(), CKR_OPERATION_ACTIVE)?;
        let mut found = self.token.search(template)?;
        let secrets = self.secrets.all();
        let secrets =
            secrets.filter(|(_, secret)| self.may_see(secret) && secret.matches(template));
        found.extend(secrets.map(|(handle, _)| handle));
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

    /// The value of each of `kinds`, or `None` where the object has no such attribute.
    pub fn attributes(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        kinds: &[CK_ATTRIBUTE_TYPE],
    ) -> Result<Vec<Option<Value>>> {
        let object = self.visible(handle)?;
        let mut values: Vec<_> = kinds
            .iter()
            .map(|kind| object.get(*kind).cloned())
            .collect();
        for value in values.iter_mut().flatten() {
            if let (Value::OnCard, Some(Object::Data(data))) = (&value, self.token.object(handle)) {
                *value = self.token.data_value(data)?;
            }
        }
        Ok(values)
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

    pub fn destroy(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        ensure(
            self.visible(handle)?.is_set(CKA_DESTROYABLE),
            CKR_ACTION_PROHIBITED,
        )?;
        match self.token.object(handle) {
            Some(object) => self.destroy_on_card(object),
            None => {
                self.secrets.remove(handle);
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
        let secret = || {
            self.secrets
                .get(handle)
                .filter(|secret| self.may_see(secret))
        };
        Ok(on_token.or_else(secret).ok_or(CKR_OBJECT_HANDLE_INVALID)?)
    }

    fn may_see(&self, secret: &Attributes) -> bool {
        self.token.card.is_user() || !secret.is_set(CKA_PRIVATE)
    }
}
