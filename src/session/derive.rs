//! C_DeriveKey.

use cryptoki_sys::*;
use piv_core::Bytes;

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::mechanism::{Kdf, Parameters, Request};
use crate::object::Template;
use crate::template::point_of;

impl Call<'_> {
    pub fn derive(
        &mut self,
        request: Request,
        base_key: CK_OBJECT_HANDLE,
        template: &Template,
    ) -> Result<CK_OBJECT_HANDLE> {
        request.require(CKF_DERIVE)?;
        let Some(Parameters::Ecdh { point, kdf }) = &request.parameters else {
            return fail(CKR_MECHANISM_PARAM_INVALID);
        };
        let key = self.private_key(base_key, request.mechanism)?;
        let peer = point_of(key.public.algorithm(), point).ok_or(CKR_MECHANISM_PARAM_INVALID)?;
        let template = self.secret_template(template)?.derived_from(&key);
        let len = template.len(
            kdf.as_ref()
                .map_or(key.block_len(), |kdf| kdf.hash.output_len()),
        );
        ensure(
            kdf.is_some() || len <= key.block_len(),
            CKR_TEMPLATE_INCONSISTENT,
        )?;

        let shared = self
            .token
            .card
            .agree(&key, &peer, &mut self.session.pin_entry)?;
        let value = match kdf {
            Some(kdf) => expand(kdf, &shared, len),
            // A shorter key is the end of the shared secret, as the mechanism is specified.
            None => Bytes::new(shared.rchunks(len).next().unwrap_or_default().to_vec()),
        };
        self.keep(
            template
                .with_value(&value)
                .ok_or(CKR_TEMPLATE_INCONSISTENT)?,
        )
    }
}

/// ANSI X9.63's key derivation, as SEC 1 gives it in section 3.6.1.
fn expand(kdf: &Kdf, shared: &[u8], len: usize) -> Bytes {
    let mut key = Bytes::new(vec![0; len]);
    for (counter, part) in (1u32..).zip(key.chunks_mut(kdf.hash.output_len())) {
        let block = kdf
            .hash
            .digest(&[shared, &counter.to_be_bytes(), &kdf.shared_data]);
        part.iter_mut()
            .zip(block.iter())
            .for_each(|(to, from)| *to = *from);
    }
    key
}
