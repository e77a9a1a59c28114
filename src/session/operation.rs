//! An operation from its Init to its end: the data, the two-call convention, and when it ends.

use std::sync::Arc;

use cryptoki_sys::*;
use piv_core::{Bytes, Family, Input, PublicKey};
use piv_token::{Key, Padding, PinEntry, Token};
use piv_verify::{Hash, Hasher, Scheme};

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::object::Value;

/// A session can have one operation for each purpose.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Digest,
    Sign,
    Verify,
    Encrypt,
    Decrypt,
}

/// What a call with an output buffer gives.
pub enum Output {
    /// Only the length: the caller gave no buffer, or too short a one. The operation goes on.
    Length(usize),
    Data(Bytes),
}

pub(super) enum Job {
    Digest,
    Sign(Arc<Key>, Scheme),
    Verify(PublicKey, Scheme),
    Encrypt(PublicKey, Padding),
    Decrypt(Arc<Key>, Padding),
}

pub(super) struct Operation {
    job: Job,
    data: Data,
    /// Fixed by the first call that takes data or tells a length.
    manner: Option<Manner>,
    wants_pin: bool,
    pin_entry: Option<PinEntry>,
    /// A ciphertext with a plaintext that did not fit, so that asking again costs no second PIN.
    undelivered: Option<(Bytes, Bytes)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Manner {
    Whole,
    InParts,
}

impl Purpose {
    pub fn flag(self) -> CK_FLAGS {
        match self {
            Self::Digest => CKF_DIGEST,
            Self::Sign => CKF_SIGN,
            Self::Verify => CKF_VERIFY,
            Self::Encrypt => CKF_ENCRYPT,
            Self::Decrypt => CKF_DECRYPT,
        }
    }
}

impl Call<'_> {
    /// The Update functions. A failure ends the operation.
    pub fn update(&mut self, purpose: Purpose, part: Result<&[u8]>) -> Result<()> {
        let mut operation = self.take(purpose)?;
        let part = part?;
        operation.keep_to(Manner::InParts)?;
        operation.add(part)?;
        *self.session.operations.of(purpose) = Some(operation);
        Ok(())
    }

    pub fn digest_key(&mut self, key: CK_OBJECT_HANDLE) -> Result<()> {
        let is_secret = self.store.get(key).is_some();
        let value = match self.visible(key).map(|key| key.get(CKA_VALUE)) {
            Ok(Some(Value::Known(value))) if is_secret => Ok(value.clone()),
            Ok(_) => Err(CKR_KEY_INDIGESTIBLE),
            Err(_) => Err(CKR_KEY_HANDLE_INVALID),
        };
        self.update(
            Purpose::Digest,
            value.as_ref().map(|v| &v[..]).map_err(|e| (*e).into()),
        )
    }

    /// The single-part functions, with `whole`, and the Final ones, without. `room` is the size of
    /// the caller's buffer, if it gave one. All but a length ends the operation.
    pub fn finish(
        &mut self,
        purpose: Purpose,
        arguments: Result<(Option<&[u8]>, Option<usize>)>,
    ) -> Result<Output> {
        let mut operation = self.take(purpose)?;
        let (whole, room) = arguments?;
        let output = operation.finish(
            &mut self.token.card,
            &mut self.session.pin_entry,
            whole,
            room,
        )?;
        if let Output::Length(_) = output {
            *self.session.operations.of(purpose) = Some(operation);
        }
        Ok(output)
    }

    /// C_Verify, with the whole data, and C_VerifyFinal, without.
    pub fn verify(&mut self, arguments: Result<(Option<&[u8]>, &[u8])>) -> Result<()> {
        let mut operation = self.take(Purpose::Verify)?;
        let (whole, signature) = arguments?;
        operation.keep_to(Manner::of(whole))?;
        let input = operation.input(whole)?;
        ensure(
            signature.len() == operation.output_len(),
            CKR_SIGNATURE_LEN_RANGE,
        )?;
        let Job::Verify(key, scheme) = &operation.job else {
            return fail(CKR_OPERATION_NOT_INITIALIZED);
        };
        ensure(
            scheme.verifies(key, &input, signature),
            CKR_SIGNATURE_INVALID,
        )
    }

    pub fn require_active(&mut self, purpose: Purpose) -> Result<()> {
        ensure(
            self.session.operations.of(purpose).is_some(),
            CKR_OPERATION_NOT_INITIALIZED,
        )
    }

    fn take(&mut self, purpose: Purpose) -> Result<Box<Operation>> {
        let operation = self.session.operations.of(purpose).take();
        Ok(operation.ok_or(CKR_OPERATION_NOT_INITIALIZED)?)
    }
}

impl Manner {
    fn of(whole: Option<&[u8]>) -> Self {
        whole.map_or(Self::InParts, |_| Self::Whole)
    }
}

impl Job {
    pub fn private_key(&self) -> Option<&Key> {
        match self {
            Self::Sign(key, _) | Self::Decrypt(key, _) => Some(key),
            _ => None,
        }
    }

    /// The most data that a mechanism without a hash takes.
    fn max_len(&self) -> usize {
        match self {
            Self::Sign(_, Scheme::Ed25519) => Input::MAX_MESSAGE_LEN,
            Self::Digest | Self::Verify(_, Scheme::Ed25519) => MAX_VERIFIED_MESSAGE_LEN,
            Self::Sign(_, Scheme::Pss(pss)) | Self::Verify(_, Scheme::Pss(pss)) => {
                pss.hash.output_len()
            }
            Self::Sign(_, Scheme::Pkcs1(_)) | Self::Verify(_, Scheme::Pkcs1(_)) => {
                self.block_len() - 11
            }
            Self::Sign(..) | Self::Verify(..) | Self::Decrypt(..) => self.block_len(),
            Self::Encrypt(_, padding) => padding.capacity(self.block_len()).unwrap_or(0),
        }
    }

    fn block_len(&self) -> usize {
        match self {
            Self::Digest => 0,
            Self::Sign(key, _) | Self::Decrypt(key, _) => key.block_len(),
            Self::Verify(key, _) | Self::Encrypt(key, _) => key.algorithm().block_len(),
        }
    }
}

impl Operation {
    pub fn new(job: Job, hash: Option<Hash>, wants_pin: bool) -> Self {
        Self {
            data: match hash {
                Some(hash) => Data::Hashed(hash, hash.hasher()),
                None => Data::Raw(Bytes::default()),
            },
            job,
            manner: None,
            wants_pin,
            pin_entry: None,
            undelivered: None,
        }
    }

    /// Whether it is still waiting for a context-specific login.
    pub fn wants_pin(&self) -> bool {
        self.wants_pin && self.pin_entry.is_none()
    }

    pub fn set_pin_entry(&mut self, entry: PinEntry) {
        self.pin_entry = Some(entry.for_this_operation());
    }

    pub fn forget_plaintext(&mut self) {
        self.undelivered = None;
    }

    fn finish(
        &mut self,
        token: &mut Token,
        spare_entry: &mut Option<PinEntry>,
        whole: Option<&[u8]>,
        room: Option<usize>,
    ) -> Result<Output> {
        self.keep_to(Manner::of(whole))?;
        // Only a plaintext's length is not known beforehand.
        let is_exact = !matches!(self.job, Job::Decrypt(_, Padding::Pkcs1 | Padding::Oaep(_)));
        let Some(room) = room.filter(|room| !is_exact || *room >= self.output_len()) else {
            return Ok(Output::Length(self.output_len()));
        };
        let input = self.input(whole)?;
        let entry = match self.pin_entry {
            Some(_) => &mut self.pin_entry,
            None => spare_entry,
        };
        let output = match (&self.job, self.undelivered.take()) {
            (_, Some((earlier, plaintext))) if earlier == input => plaintext,
            (Job::Sign(key, scheme), _) => token.sign_with_entry(key, *scheme, &input, entry)?,
            (Job::Decrypt(key, padding), _) => {
                ensure(input.len() == key.block_len(), CKR_ENCRYPTED_DATA_LEN_RANGE)?;
                token.decrypt_with_entry(key, padding, &input, entry)?
            }
            (Job::Encrypt(key, padding), _) => padding.encrypt(key, &input)?,
            (Job::Digest | Job::Verify(..), _) => return Ok(Output::Data(input)),
        };
        if output.len() > room {
            let len = output.len();
            self.undelivered = Some((input, output));
            return Ok(Output::Length(len));
        }
        Ok(Output::Data(output))
    }

    fn keep_to(&mut self, manner: Manner) -> Result<()> {
        ensure(
            *self.manner.get_or_insert(manner) == manner,
            CKR_OPERATION_ACTIVE,
        )
    }

    /// The digest, or all of the data.
    fn input(&mut self, whole: Option<&[u8]>) -> Result<Bytes> {
        if let Some(whole) = whole {
            if let Data::Raw(data) = &mut self.data {
                data.clear();
            }
            self.add(whole)?;
        }
        match (&mut self.data, &self.job) {
            (Data::Hashed(_, hasher), _) => Ok(hasher.finish()),
            (Data::Raw(data), Job::Sign(_, Scheme::Pss(_)) | Job::Verify(_, Scheme::Pss(_)))
                if data.len() != self.job.max_len() =>
            {
                fail(CKR_DATA_LEN_RANGE)
            }
            (Data::Raw(data), _) => Ok(data.clone()),
        }
    }

    fn add(&mut self, part: &[u8]) -> Result<()> {
        let data = match &mut self.data {
            Data::Raw(data) => data,
            Data::Hashed(_, hasher) => {
                hasher.update(part);
                return Ok(());
            }
        };
        let room = self.job.max_len() - data.len();
        match self.job {
            // ECDSA uses the leftmost bits of a digest of any length.
            Job::Sign(_, Scheme::Ecdsa) | Job::Verify(_, Scheme::Ecdsa) => {}
            Job::Decrypt(..) => ensure(part.len() <= room, CKR_ENCRYPTED_DATA_LEN_RANGE)?,
            _ => ensure(part.len() <= room, CKR_DATA_LEN_RANGE)?,
        }
        // With room for any secret, because a vector that grows leaves unwiped copies.
        if data.is_empty() {
            data.reserve(512);
        }
        data.extend(part.iter().take(room));
        Ok(())
    }

    /// The length of the result; for a plaintext, a bound.
    fn output_len(&self) -> usize {
        match (&self.job, &self.data) {
            (Job::Digest, Data::Hashed(hash, _)) => hash.output_len(),
            (Job::Sign(_, scheme) | Job::Verify(_, scheme), _)
                if scheme.family() != Family::Rsa =>
            {
                2 * self.job.block_len()
            }
            (job, _) => job.block_len(),
        }
    }
}

/// Ed25519 hashes the signature before the message, so the message must be kept until then.
const MAX_VERIFIED_MESSAGE_LEN: usize = 16 << 20;

enum Data {
    Hashed(Hash, Hasher),
    Raw(Bytes),
}
