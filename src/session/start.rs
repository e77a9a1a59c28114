//! The Init functions: whether mechanism, parameters and key go together.

use cryptoki_sys::*;
use piv_core::PublicKey;
use piv_token::Padding;
use piv_verify::Scheme;

use super::operation::{Job, Operation};
use super::{Call, Purpose};
use crate::error::{Result, ensure, fail};
use crate::mechanism::{Kind, Mechanism, Parameters, Request};

impl Call<'_> {
    /// No mechanism cancels the operation, as PKCS#11 3.0 has it.
    pub fn start(
        &mut self,
        purpose: Purpose,
        request: Option<Result<Request>>,
        key: CK_OBJECT_HANDLE,
    ) -> Result<()> {
        let Some(request) = request else {
            return ensure(
                self.session.operations.of(purpose).take().is_some(),
                CKR_ARGUMENTS_BAD,
            );
        };
        // ssh-agent walks away from an operation when it cannot prompt for the PIN.
        let active = self.session.operations.of(purpose).as_deref();
        ensure(
            active.is_none_or(Operation::wants_pin),
            CKR_OPERATION_ACTIVE,
        )?;

        let request = request?;
        let mechanism = request.mechanism;
        request.require(purpose.flag())?;
        let job = match purpose {
            Purpose::Digest => Job::Digest,
            Purpose::Sign => {
                let key = self.private_key(key, mechanism)?;
                let scheme = scheme_for(&key.public, request)?;
                Job::Sign(key, scheme)
            }
            Purpose::Verify => {
                let key = self.public_key(key, mechanism, CKA_VERIFY)?;
                let scheme = scheme_for(&key, request)?;
                Job::Verify(key, scheme)
            }
            Purpose::Encrypt => {
                let key = self.public_key(key, mechanism, CKA_ENCRYPT)?;
                let padding = padding_for(&key, request)?;
                Job::Encrypt(key, padding)
            }
            Purpose::Decrypt => {
                let key = self.private_key(key, mechanism)?;
                let padding = padding_for(&key.public, request)?;
                Job::Decrypt(key, padding)
            }
        };
        let wants_pin = job
            .private_key()
            .is_some_and(|key| key.wants_entry(self.token.card.settings()));
        let operation = Operation::new(job, mechanism.hash, wants_pin);
        *self.session.operations.of(purpose) = Some(Box::new(operation));
        Ok(())
    }
}

fn scheme_for(key: &PublicKey, request: Request) -> Result<Scheme> {
    let Mechanism { kind, hash, .. } = request.mechanism;
    Ok(match (kind, request.parameters) {
        (Kind::RawRsa, _) => Scheme::RawRsa,
        (Kind::Pkcs1, _) => Scheme::Pkcs1(hash),
        (Kind::Ecdsa, _) => Scheme::Ecdsa,
        (Kind::Eddsa, _) => Scheme::Ed25519,
        (_, Some(Parameters::Pss(pss))) if pss.fits(key) && hash.is_none_or(|h| h == pss.hash) => {
            Scheme::Pss(pss)
        }
        _ => return fail(CKR_MECHANISM_PARAM_INVALID),
    })
}

pub(super) fn padding_for(key: &PublicKey, request: Request) -> Result<Padding> {
    let padding = match (request.mechanism.kind, request.parameters) {
        (_, Some(Parameters::Oaep(oaep))) => Padding::Oaep(oaep),
        (Kind::Pkcs1, _) => Padding::Pkcs1,
        _ => Padding::None,
    };
    ensure(
        padding.capacity(key.algorithm().block_len()).is_some(),
        CKR_KEY_SIZE_RANGE,
    )?;
    Ok(padding)
}
