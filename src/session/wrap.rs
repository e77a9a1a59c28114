//! C_WrapKey and C_UnwrapKey, for secrets that are session objects.
//!
//! AES is here for NSS, which unwraps a mail's key in the slot that has derived the wrapping key.

use aes_kw::{KeyInit, KwAes128, KwAes192, KwAes256};
use cryptoki_sys::*;
use piv_core::Bytes;

use super::Call;
use super::start::padding_for;
use crate::error::{Error, Result, ensure, fail};
use crate::limits::MAX_SECRET_LEN;
use crate::mechanism::{Kind, Request};
use crate::object::{Material, Template};

impl Call<'_> {
    pub fn wrap(
        &mut self,
        request: Request,
        wrapping_key: CK_OBJECT_HANDLE,
        key: CK_OBJECT_HANDLE,
    ) -> Result<Bytes> {
        request.require(CKF_WRAP)?;
        let (mechanism, renamed) = (request.mechanism, |error: Error| error.renamed(&WRAPPING));
        if mechanism.kind == Kind::AesWrap {
            let wrapping_key = self
                .aes_key(wrapping_key, mechanism, CKA_WRAP)
                .map_err(renamed)?;
            return Ok(aes_wrap(&wrapping_key, &self.wrappable(key)?).ok_or(CKR_KEY_SIZE_RANGE)?);
        }
        let wrapping_key = self
            .public_key(wrapping_key, mechanism, CKA_WRAP)
            .map_err(renamed)?;
        let padding = padding_for(&wrapping_key, request).map_err(renamed)?;
        let wrapped = padding.encrypt(&wrapping_key, &self.wrappable(key)?);
        wrapped.map_err(|error| {
            Error::from(error).renamed(&[(CKR_DATA_LEN_RANGE, CKR_KEY_SIZE_RANGE)])
        })
    }

    /// Bad padding and a key of the wrong length are one failure, with one line in the log.
    pub fn unwrap(
        &mut self,
        request: Request,
        unwrapping_key: CK_OBJECT_HANDLE,
        wrapped: &[u8],
        template: &Template,
    ) -> Result<CK_OBJECT_HANDLE> {
        request.require(CKF_UNWRAP)?;
        let template = self.secret_template(template)?;
        let value = self.open(request, unwrapping_key, wrapped);
        let value = value.map_err(|error| error.renamed(&UNWRAPPING))?;
        self.keep(template.with_value(&value).ok_or(CKR_WRAPPED_KEY_INVALID)?)
    }

    fn open(&mut self, request: Request, key: CK_OBJECT_HANDLE, wrapped: &[u8]) -> Result<Bytes> {
        if request.mechanism.kind == Kind::AesWrap {
            let key = self.aes_key(key, request.mechanism, CKA_UNWRAP)?;
            let is_possible = (24..=MAX_SECRET_LEN + 8).contains(&wrapped.len())
                && wrapped.len().is_multiple_of(8);
            ensure(is_possible, CKR_WRAPPED_KEY_LEN_RANGE)?;
            return Ok(aes_unwrap(&key, wrapped).ok_or(CKR_WRAPPED_KEY_INVALID)?);
        }
        let key = self.private_key(key, request.mechanism)?;
        let padding = padding_for(&key.public, request)?;
        ensure(wrapped.len() == key.block_len(), CKR_WRAPPED_KEY_LEN_RANGE)?;
        Ok(self.token.card.decrypt_with_entry(
            &key,
            &padding,
            wrapped,
            &mut self.session.pin_entry,
        )?)
    }

    /// No key here is trusted, so one that wants a trusted wrapper stays.
    fn wrappable(&mut self, handle: CK_OBJECT_HANDLE) -> Result<Bytes> {
        let attributes = self.visible(handle).or(fail(CKR_KEY_HANDLE_INVALID))?;
        let is_locked_in =
            attributes.get(CKA_EXTRACTABLE).is_some() && !attributes.is_set(CKA_EXTRACTABLE);
        ensure(!is_locked_in, CKR_KEY_UNEXTRACTABLE)?;
        ensure(
            !attributes.is_set(CKA_WRAP_WITH_TRUSTED),
            CKR_KEY_NOT_WRAPPABLE,
        )?;
        match self.session_object(handle).map(|object| &object.material) {
            Some(Material::Secret(value)) => Ok(value.clone()),
            _ => fail(CKR_KEY_NOT_WRAPPABLE),
        }
    }
}

const WRAPPING: [(CK_RV, CK_RV); 3] = [
    (CKR_KEY_HANDLE_INVALID, CKR_WRAPPING_KEY_HANDLE_INVALID),
    (
        CKR_KEY_TYPE_INCONSISTENT,
        CKR_WRAPPING_KEY_TYPE_INCONSISTENT,
    ),
    (CKR_KEY_SIZE_RANGE, CKR_WRAPPING_KEY_SIZE_RANGE),
];

const UNWRAPPING: [(CK_RV, CK_RV); 4] = [
    (CKR_KEY_HANDLE_INVALID, CKR_UNWRAPPING_KEY_HANDLE_INVALID),
    (
        CKR_KEY_TYPE_INCONSISTENT,
        CKR_UNWRAPPING_KEY_TYPE_INCONSISTENT,
    ),
    (CKR_KEY_SIZE_RANGE, CKR_UNWRAPPING_KEY_SIZE_RANGE),
    (CKR_ENCRYPTED_DATA_INVALID, CKR_WRAPPED_KEY_INVALID),
];

/// RFC 3394, which takes at least two blocks of eight bytes.
fn aes_wrap(key: &[u8], value: &[u8]) -> Option<Bytes> {
    let mut out = Bytes::new(vec![0; value.len() + 8]);
    let wrapped = match key.len() {
        _ if value.len() < 16 => return None,
        16 => KwAes128::new_from_slice(key)
            .ok()?
            .wrap_key(value, &mut out),
        24 => KwAes192::new_from_slice(key)
            .ok()?
            .wrap_key(value, &mut out),
        _ => KwAes256::new_from_slice(key)
            .ok()?
            .wrap_key(value, &mut out),
    };
    wrapped.is_ok().then_some(out)
}

fn aes_unwrap(key: &[u8], wrapped: &[u8]) -> Option<Bytes> {
    let mut out = Bytes::new(vec![0; wrapped.len().checked_sub(8)?]);
    let value = match key.len() {
        16 => KwAes128::new_from_slice(key)
            .ok()?
            .unwrap_key(wrapped, &mut out),
        24 => KwAes192::new_from_slice(key)
            .ok()?
            .unwrap_key(wrapped, &mut out),
        _ => KwAes256::new_from_slice(key)
            .ok()?
            .unwrap_key(wrapped, &mut out),
    };
    value.is_ok().then_some(out)
}
