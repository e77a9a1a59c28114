//! Making, wrapping and deriving keys (PKCS#11 3.2, section 5.18).

use cryptoki_sys::*;

use super::memory::{self, Buffer, Out};
use super::parameters::request;
use super::process::call;

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GenerateKeyPair(
    session: CK_SESSION_HANDLE,
    mechanism: *mut CK_MECHANISM,
    public_template: *mut CK_ATTRIBUTE,
    public_count: CK_ULONG,
    private_template: *mut CK_ATTRIBUTE,
    private_count: CK_ULONG,
    public_key: *mut CK_OBJECT_HANDLE,
    private_key: *mut CK_OBJECT_HANDLE,
) -> CK_RV {
    call("C_GenerateKeyPair", |module| {
        module.with_session(session, |call| {
            // SAFETY: the caller's contract.
            let (request, public, private, public_key, private_key) = unsafe {
                (
                    request(mechanism, module.names())?,
                    memory::template(public_template, public_count)?,
                    memory::template(private_template, private_count)?,
                    Out::new(public_key)?,
                    Out::new(private_key)?,
                )
            };
            let (public, private) = call.generate(request.mechanism, &public, &private)?;
            public_key.set(public);
            private_key.set(private);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_DeriveKey(
    session: CK_SESSION_HANDLE,
    mechanism: *mut CK_MECHANISM,
    base_key: CK_OBJECT_HANDLE,
    template: *mut CK_ATTRIBUTE,
    count: CK_ULONG,
    key: *mut CK_OBJECT_HANDLE,
) -> CK_RV {
    call("C_DeriveKey", |module| {
        module.with_session(session, |call| {
            // SAFETY: the caller's contract.
            let (key, request, template) = unsafe {
                (
                    Out::new(key)?,
                    request(mechanism, module.names())?,
                    memory::template(template, count)?,
                )
            };
            key.set(call.derive(request, base_key, &template)?);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_WrapKey(
    session: CK_SESSION_HANDLE,
    mechanism: *mut CK_MECHANISM,
    wrapping_key: CK_OBJECT_HANDLE,
    key: CK_OBJECT_HANDLE,
    out: *mut CK_BYTE,
    out_len: *mut CK_ULONG,
) -> CK_RV {
    call("C_WrapKey", |module| {
        module.with_session(session, |call| {
            // SAFETY: the caller's contract.
            let (out, request) = unsafe {
                (
                    Buffer::new(out, out_len)?,
                    request(mechanism, module.names())?,
                )
            };
            out.fill(&call.wrap(request, wrapping_key, key)?)
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_UnwrapKey(
    session: CK_SESSION_HANDLE,
    mechanism: *mut CK_MECHANISM,
    unwrapping_key: CK_OBJECT_HANDLE,
    wrapped: *mut CK_BYTE,
    wrapped_len: CK_ULONG,
    template: *mut CK_ATTRIBUTE,
    count: CK_ULONG,
    key: *mut CK_OBJECT_HANDLE,
) -> CK_RV {
    call("C_UnwrapKey", |module| {
        module.with_session(session, |call| {
            // SAFETY: the caller's contract.
            let (key, request, wrapped, template) = unsafe {
                (
                    Out::new(key)?,
                    request(mechanism, module.names())?,
                    memory::bytes(wrapped, wrapped_len)?,
                    memory::template(template, count)?,
                )
            };
            key.set(call.unwrap(request, unwrapping_key, wrapped, &template)?);
            Ok(())
        })
    })
}
