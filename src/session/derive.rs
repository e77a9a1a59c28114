//! C_DeriveKey.

use cryptoki_sys::*;
use piv_core::{Algorithm, PublicKey, tlv};

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::mechanism::{Kind, Parameters, Request};
use crate::object::{Part, SecretTemplate, Template};

impl Call<'_> {
    pub fn derive(
        &mut self,
        request: Request,
        base_key: CK_OBJECT_HANDLE,
        template: &Template,
    ) -> Result<CK_OBJECT_HANDLE> {
        ensure(request.mechanism.kind == Kind::Ecdh, CKR_MECHANISM_INVALID)?;
        let Some(Parameters::Peer(point)) = &request.parameters else {
            return fail(CKR_MECHANISM_PARAM_INVALID);
        };
        let key = self.key_for(base_key, Part::PrivateKey, request.mechanism)?;
        let peer = parse_peer(key.public.algorithm(), point).ok_or(CKR_MECHANISM_PARAM_INVALID)?;
        let template = SecretTemplate::parse(template, key.block_len())?;
        ensure(
            !template.is_private() || self.token.card.is_user(),
            CKR_USER_NOT_LOGGED_IN,
        )?;

        let shared = self
            .token
            .card
            .agree(&key, &peer, &mut self.session.pin_entry)?;
        Ok(self.secrets.add(self.handle, template.with_value(&shared)))
    }
}

/// A point of the key's own curve, bare or in a DER OCTET STRING.
fn parse_peer(curve: Algorithm, point: &[u8]) -> Option<PublicKey> {
    PublicKey::from_point(curve, point).ok().or_else(|| {
        let wrapped = tlv::Reader::new(point).required(0x04).ok();
        PublicKey::from_point(curve, wrapped.filter(|w| w.raw == point)?.value).ok()
    })
}
