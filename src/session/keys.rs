//! The key behind a handle, if it may be used with a mechanism.

use std::sync::Arc;

use cryptoki_sys::*;
use piv_core::{Bytes, PinPolicy, PublicKey};
use piv_token::Key;

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::mechanism::Mechanism;
use crate::object::{Material, Object, Part};

impl Call<'_> {
    pub(super) fn private_key(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        mechanism: Mechanism,
    ) -> Result<Arc<Key>> {
        match self.session_object(handle).map(|object| &object.material) {
            Some(Material::Secret(_)) => fail(CKR_KEY_TYPE_INCONSISTENT),
            Some(Material::Public(_)) => fail(CKR_KEY_FUNCTION_NOT_PERMITTED),
            None => self.on_card(handle, Part::PrivateKey, mechanism),
        }
    }

    /// A key on the card may do all that its algorithm can. A session object needs the flag `usage`.
    pub(super) fn public_key(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        mechanism: Mechanism,
        usage: CK_ATTRIBUTE_TYPE,
    ) -> Result<PublicKey> {
        let Some(object) = self.session_object(handle) else {
            return Ok(self
                .on_card(handle, Part::PublicKey, mechanism)?
                .public
                .clone());
        };
        match &object.material {
            Material::Public(key) if mechanism.takes(key.algorithm().family()) => {
                ensure(
                    object.attributes.permits(usage, mechanism.id),
                    CKR_KEY_FUNCTION_NOT_PERMITTED,
                )?;
                Ok(key.clone())
            }
            _ => fail(CKR_KEY_TYPE_INCONSISTENT),
        }
    }

    pub(super) fn aes_key(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        mechanism: Mechanism,
        usage: CK_ATTRIBUTE_TYPE,
    ) -> Result<Bytes> {
        self.visible(handle).or(fail(CKR_KEY_HANDLE_INVALID))?;
        let object = self
            .session_object(handle)
            .ok_or(CKR_KEY_TYPE_INCONSISTENT)?;
        match &object.material {
            Material::Secret(key) if object.attributes.has_number(CKA_KEY_TYPE, CKK_AES) => {
                ensure(
                    object.attributes.permits(usage, mechanism.id),
                    CKR_KEY_FUNCTION_NOT_PERMITTED,
                )?;
                Ok(key.clone())
            }
            _ => fail(CKR_KEY_TYPE_INCONSISTENT),
        }
    }

    fn on_card(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        wanted: Part,
        mechanism: Mechanism,
    ) -> Result<Arc<Key>> {
        self.token.prepare(handle)?;
        let Some(Object::Slot(slot, part @ (Part::PublicKey | Part::PrivateKey))) =
            self.token.object(handle)
        else {
            return fail(CKR_KEY_HANDLE_INVALID);
        };
        let key = self.token.key(slot).ok_or(CKR_KEY_HANDLE_INVALID)?;
        let is_free = part == Part::PublicKey || key.pin == PinPolicy::Never;
        ensure(is_free || self.token.card.is_user(), CKR_USER_NOT_LOGGED_IN)?;
        ensure(part == wanted, CKR_KEY_FUNCTION_NOT_PERMITTED)?;
        ensure(
            mechanism.takes(key.public.algorithm().family()),
            CKR_KEY_TYPE_INCONSISTENT,
        )?;
        Ok(key.clone())
    }
}
