//! The Init functions: whether mechanism, parameters and key go together.

use cryptoki_sys::*;
use piv_core::PinPolicy;
use piv_token::{Key, Padding};
use piv_verify::Scheme;

use super::operation::{Job, Operation};
use super::{Call, Purpose};
use crate::error::{Result, ensure, fail};
use crate::mechanism::{Kind, Mechanism, Parameters, Request};
use crate::object::{Object, Part};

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
                self.session.operations.remove(&purpose).is_some(),
                CKR_ARGUMENTS_BAD,
            );
        };
        // ssh-agent walks away from an operation when it cannot prompt for the PIN.
        let active = self.session.operations.get(&purpose);
        ensure(
            active.is_none_or(Operation::wants_pin),
            CKR_OPERATION_ACTIVE,
        )?;

        let request = request?;
        let mechanism = request.mechanism;
        ensure(
            mechanism.info().flags & purpose.flag() != 0,
            CKR_MECHANISM_INVALID,
        )?;
        ensure(request.parameters.is_some(), CKR_MECHANISM_PARAM_INVALID)?;
        let mut key_for = |part| self.key_for(key, part, mechanism);
        let job = match purpose {
            Purpose::Digest => Job::Digest,
            Purpose::Sign => with_scheme(key_for(Part::PrivateKey)?, request, Job::Sign)?,
            Purpose::Verify => with_scheme(key_for(Part::PublicKey)?, request, Job::Verify)?,
            Purpose::Encrypt => with_padding(key_for(Part::PublicKey)?, request, Job::Encrypt)?,
            Purpose::Decrypt => with_padding(key_for(Part::PrivateKey)?, request, Job::Decrypt)?,
        };
        let wants_pin = job
            .private_key()
            .is_some_and(|key| key.wants_entry(self.token.card.settings()));
        let operation = Operation::new(job, mechanism.hash, wants_pin);
        self.session.operations.insert(purpose, operation);
        Ok(())
    }

    /// The key behind `handle`, if it is of the `wanted` class and may be used with `mechanism`.
    pub(super) fn key_for(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        wanted: Part,
        mechanism: Mechanism,
    ) -> Result<Key> {
        self.token.prepare(handle)?;
        let (key, part) = match self.token.object(handle) {
            Some(Object::Slot(slot, part @ (Part::PublicKey | Part::PrivateKey))) => {
                (self.token.key(slot).ok_or(CKR_KEY_HANDLE_INVALID)?, part)
            }
            _ if self.secrets.get(handle).is_some() => return fail(CKR_KEY_TYPE_INCONSISTENT),
            _ => return fail(CKR_KEY_HANDLE_INVALID),
        };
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

fn with_scheme(key: Key, request: Request, job: fn(Key, Scheme) -> Job) -> Result<Job> {
    let Mechanism { kind, hash, .. } = request.mechanism;
    let scheme = match (kind, request.parameters) {
        (Kind::RawRsa, _) => Scheme::RawRsa,
        (Kind::Pkcs1, _) => Scheme::Pkcs1(hash),
        (Kind::Ecdsa, _) => Scheme::Ecdsa,
        (Kind::Eddsa, _) => Scheme::Ed25519,
        (_, Some(Parameters::Pss(pss)))
            if pss.fits(&key.public) && hash.is_none_or(|h| h == pss.hash) =>
        {
            Scheme::Pss(pss)
        }
        _ => return fail(CKR_MECHANISM_PARAM_INVALID),
    };
    Ok(job(key, scheme))
}

fn with_padding(key: Key, request: Request, job: fn(Key, Padding) -> Job) -> Result<Job> {
    let padding = match (request.mechanism.kind, request.parameters) {
        (_, Some(Parameters::Oaep(oaep))) => Padding::Oaep(oaep),
        (Kind::Pkcs1, _) => Padding::Pkcs1,
        _ => Padding::None,
    };
    ensure(
        padding.capacity(key.block_len()).is_some(),
        CKR_KEY_SIZE_RANGE,
    )?;
    Ok(job(key, padding))
}
