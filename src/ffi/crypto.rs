//! Digests, signatures, encryption and random bytes (PKCS#11 3.2, sections 5.8 to 5.19).
//!
//! The five families have the same three steps, so each step is written once.

use cryptoki_sys::*;

use super::memory::{self, Buffer, bytes};
use super::parameters::request;
use super::process::{call, call_quickly};
use crate::error::{Result, ensure, fail};
use crate::module::Module;
use crate::session::{Call, Purpose};

/// Declares entry points that pass their arguments on to one of the steps below.
macro_rules! entry_points {
    ($($name:ident($($argument:ident: $type:ty),*) => $step:ident($($passed:expr),*);)*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name($($argument: $type),*) -> CK_RV {
            // SAFETY: the caller's contract, which is each step's too.
            unsafe { $step(stringify!($name), $($passed),*) }
        }
    )*};
}

type Session = CK_SESSION_HANDLE;
type Mechanism = *mut CK_MECHANISM;
type Key = CK_OBJECT_HANDLE;
type Data = *mut CK_BYTE;
type Len = CK_ULONG;

entry_points! {
    C_DigestInit(s: Session, m: Mechanism) => start(s, Purpose::Digest, m, CK_INVALID_HANDLE);
    C_Digest(s: Session, data: Data, len: Len, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Digest, Some((data, len)), out, out_len);
    C_DigestUpdate(s: Session, part: Data, len: Len) => update(s, Purpose::Digest, part, len);
    C_DigestFinal(s: Session, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Digest, None, out, out_len);

    C_SignInit(s: Session, m: Mechanism, key: Key) => start(s, Purpose::Sign, m, key);
    C_Sign(s: Session, data: Data, len: Len, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Sign, Some((data, len)), out, out_len);
    C_SignUpdate(s: Session, part: Data, len: Len) => update(s, Purpose::Sign, part, len);
    C_SignFinal(s: Session, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Sign, None, out, out_len);

    C_VerifyInit(s: Session, m: Mechanism, key: Key) => start(s, Purpose::Verify, m, key);
    C_Verify(s: Session, data: Data, len: Len, signature: Data, signature_len: Len)
        => verify(s, Some((data, len)), signature, signature_len);
    C_VerifyUpdate(s: Session, part: Data, len: Len) => update(s, Purpose::Verify, part, len);
    C_VerifyFinal(s: Session, signature: Data, len: Len) => verify(s, None, signature, len);

    C_EncryptInit(s: Session, m: Mechanism, key: Key) => start(s, Purpose::Encrypt, m, key);
    C_Encrypt(s: Session, data: Data, len: Len, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Encrypt, Some((data, len)), out, out_len);
    C_EncryptUpdate(s: Session, part: Data, len: Len, out: Data, out_len: *mut Len)
        => update_cipher(s, Purpose::Encrypt, part, len, out, out_len);
    C_EncryptFinal(s: Session, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Encrypt, None, out, out_len);

    C_DecryptInit(s: Session, m: Mechanism, key: Key) => start(s, Purpose::Decrypt, m, key);
    C_Decrypt(s: Session, data: Data, len: Len, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Decrypt, Some((data, len)), out, out_len);
    C_DecryptUpdate(s: Session, part: Data, len: Len, out: Data, out_len: *mut Len)
        => update_cipher(s, Purpose::Decrypt, part, len, out, out_len);
    C_DecryptFinal(s: Session, out: Data, out_len: *mut Len)
        => finish(s, Purpose::Decrypt, None, out, out_len);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_DigestKey(session: Session, key: Key) -> CK_RV {
    call("C_DigestKey", |module| {
        module.with_session_unpolled(session, |call| call.digest_key(key))
    })
}

/// From the operating system: the random bytes of cards are slow, and some refuse to give any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GenerateRandom(session: Session, out: Data, len: Len) -> CK_RV {
    call("C_GenerateRandom", |module| {
        module.with_session(session, |_| Ok(()))?;
        ensure(
            len == 0 || !out.is_null() && isize::try_from(len).is_ok(),
            CKR_ARGUMENTS_BAD,
        )?;
        let mut block = piv_core::Bytes::new(vec![0; (len as usize).min(4096)]);
        for offset in (0..len as usize).step_by(4096) {
            block.truncate(len as usize - offset);
            getrandom::fill(&mut block)?;
            // SAFETY: the caller's contract gives `len` bytes, and the block ends within them.
            unsafe { memory::write(out.add(offset), &block) };
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_SeedRandom(session: Session, _seed: Data, _len: Len) -> CK_RV {
    call("C_SeedRandom", |module| {
        module.with_session(session, |_| fail(CKR_RANDOM_SEED_NOT_SUPPORTED))
    })
}

unsafe fn start(
    name: &str,
    session: Session,
    purpose: Purpose,
    mechanism: Mechanism,
    key: Key,
) -> CK_RV {
    call_quickly(name, |module| {
        // SAFETY: the caller's contract.
        let request = (!mechanism.is_null()).then(|| unsafe { request(mechanism, module.names()) });
        module.with_session_unpolled(session, |call| call.start(purpose, request, key))
    })
}

unsafe fn update(name: &str, session: Session, purpose: Purpose, part: Data, len: Len) -> CK_RV {
    call_quickly(name, |module| {
        // SAFETY: the caller's contract.
        let part = unsafe { bytes(part, len) };
        module.with_session_unpolled(session, |call| call.update(purpose, part))
    })
}

/// RSA has no output before the end. A call that only asks for the length takes no data.
unsafe fn update_cipher(
    name: &str,
    session: Session,
    purpose: Purpose,
    part: Data,
    len: Len,
    out: Data,
    out_len: *mut Len,
) -> CK_RV {
    call_quickly(name, |module| {
        // SAFETY: the caller's contract.
        let (part, out) = unsafe { (bytes(part, len), Buffer::new(out, out_len)) };
        module.with_session_unpolled(session, |call| match &out {
            Ok(out) if out.room().is_none() => call.require_active(purpose),
            Ok(_) => call.update(purpose, part),
            Err(error) => call.update(purpose, Err(error.clone())),
        })?;
        out?.fill(&[])
    })
}

unsafe fn finish(
    name: &str,
    session: Session,
    purpose: Purpose,
    whole: Option<(Data, Len)>,
    out: Data,
    out_len: *mut Len,
) -> CK_RV {
    let needs_card = matches!(purpose, Purpose::Sign | Purpose::Decrypt);
    let run = if needs_card { call } else { call_quickly };
    run(name, |module: &Module| {
        // SAFETY: the caller's contract. The two may overlap: nothing is written until the input
        // is no longer borrowed.
        let (whole, out) = unsafe { (optional(whole), Buffer::new(out, out_len)) };
        let room = out.as_ref().map(Buffer::room).map_err(Clone::clone);
        let arguments = whole.and_then(|whole| Ok((whole, room?)));
        let finish = |call: &mut Call<'_>| call.finish(purpose, arguments);
        let output = match needs_card {
            true => module.with_session(session, finish),
            false => module.with_session_unpolled(session, finish),
        }?;
        out?.deliver(output)
    })
}

unsafe fn verify(
    name: &str,
    session: Session,
    whole: Option<(Data, Len)>,
    signature: Data,
    len: Len,
) -> CK_RV {
    call_quickly(name, |module| {
        // SAFETY: the caller's contract.
        let (whole, signature) = unsafe { (optional(whole), bytes(signature, len)) };
        let arguments = whole.and_then(|whole| Ok((whole, signature?)));
        module.with_session_unpolled(session, |call| call.verify(arguments))
    })
}

unsafe fn optional<'a>(data: Option<(Data, Len)>) -> Result<Option<&'a [u8]>> {
    // SAFETY: the caller's contract.
    data.map(|(start, len)| unsafe { bytes(start, len) })
        .transpose()
}
