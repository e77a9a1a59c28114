//! Sessions, logins and PINs (PKCS#11 3.2, sections 5.5 and 5.6).

use std::ffi::c_void;

use cryptoki_sys::*;

use super::memory::{Out, bytes};
use super::process::call;
use crate::error::{Result, ensure};

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_OpenSession(
    slot: CK_SLOT_ID,
    flags: CK_FLAGS,
    _application: *mut c_void,
    _notify: CK_NOTIFY,
    session: *mut CK_SESSION_HANDLE,
) -> CK_RV {
    call("C_OpenSession", |module| {
        // SAFETY: the caller's contract.
        let session = unsafe { Out::new(session) }?;
        session.set(module.with_slot(slot, |slot, config| slot.open_session(config, flags))?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_CloseSession(session: CK_SESSION_HANDLE) -> CK_RV {
    call("C_CloseSession", |module| {
        module.with_slot_of(session, |slot| slot.close_session(session))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_CloseAllSessions(slot: CK_SLOT_ID) -> CK_RV {
    call("C_CloseAllSessions", |module| {
        module.with_slot(slot, |slot, _| {
            slot.close_all_sessions();
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetSessionInfo(
    session: CK_SESSION_HANDLE,
    info: *mut CK_SESSION_INFO,
) -> CK_RV {
    call("C_GetSessionInfo", |module| {
        let known = module.with_slot_of(session, |slot| slot.session_info(session))?;
        // SAFETY: the caller's contract.
        unsafe { Out::new(info) }?.set(known);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_SessionCancel(session: CK_SESSION_HANDLE, flags: CK_FLAGS) -> CK_RV {
    call("C_SessionCancel", |module| {
        module.with_session(session, |call| {
            call.cancel(flags);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_Login(
    session: CK_SESSION_HANDLE,
    user: CK_USER_TYPE,
    pin: *mut CK_UTF8CHAR,
    pin_len: CK_ULONG,
) -> CK_RV {
    call("C_Login", |module| {
        // SAFETY: the caller's contract.
        let pin = unsafe { secret(pin, pin_len) };
        module.with_slot_of(session, |slot| {
            // The process may be gone before such a login has ended.
            ensure(!module.is_exiting(), CKR_FUNCTION_FAILED)?;
            let read_only_exists = user == CKU_SO && slot.has_read_only_session();
            slot.call(session)?.login(user, pin?, read_only_exists)
        })
    })
}

/// A PIV card has one holder, so any name means that one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_LoginUser(
    session: CK_SESSION_HANDLE,
    user: CK_USER_TYPE,
    pin: *mut CK_UTF8CHAR,
    pin_len: CK_ULONG,
    _name: *mut CK_UTF8CHAR,
    _name_len: CK_ULONG,
) -> CK_RV {
    // SAFETY: the caller's contract.
    unsafe { C_Login(session, user, pin, pin_len) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_Logout(session: CK_SESSION_HANDLE) -> CK_RV {
    call("C_Logout", |module| {
        module.with_session(session, |call| call.logout())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_InitPIN(
    session: CK_SESSION_HANDLE,
    pin: *mut CK_UTF8CHAR,
    pin_len: CK_ULONG,
) -> CK_RV {
    call("C_InitPIN", |module| {
        // SAFETY: the caller's contract.
        let pin = unsafe { secret(pin, pin_len) };
        module.with_session(session, |call| call.init_pin(pin?))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_SetPIN(
    session: CK_SESSION_HANDLE,
    old: *mut CK_UTF8CHAR,
    old_len: CK_ULONG,
    new: *mut CK_UTF8CHAR,
    new_len: CK_ULONG,
) -> CK_RV {
    call("C_SetPIN", |module| {
        // SAFETY: the caller's contract.
        let (old, new) = unsafe { (secret(old, old_len), secret(new, new_len)) };
        module.with_session(session, |call| call.set_pin(old?, new?))
    })
}

/// Null asks for the PIN pad.
///
/// # Safety
/// As for [`bytes`].
unsafe fn secret<'a>(start: *const CK_UTF8CHAR, len: CK_ULONG) -> Result<Option<&'a [u8]>> {
    // SAFETY: promised by the caller.
    (!start.is_null())
        .then(|| unsafe { bytes(start, len) })
        .transpose()
}
