//! Loading and unloading (PKCS#11 3.2, section 5.4).

use std::ffi::{CStr, c_void};

use cryptoki_sys::*;

use super::memory::{Buffer, Out, read};
use super::process::{self, call, guard};
use super::tables::{self, INTERFACE_NAME};
use crate::error::{Result, ensure};
use crate::names::field;

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_Initialize(arguments: *mut c_void) -> CK_RV {
    guard("C_Initialize", || {
        // SAFETY: the caller's contract.
        if let Ok(arguments) = unsafe { read(arguments.cast::<CK_C_INITIALIZE_ARGS>()) } {
            check_locking(arguments)?;
        }
        process::initialize()
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_Finalize(reserved: *mut c_void) -> CK_RV {
    guard("C_Finalize", || {
        ensure(reserved.is_null(), CKR_ARGUMENTS_BAD)?;
        process::finalize()
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetInfo(info: *mut CK_INFO) -> CK_RV {
    // SAFETY: the caller's contract.
    unsafe { get_info::<2, 40>(info) }
}

/// C_GetInfo of the interface with this version.
pub unsafe extern "C" fn get_info<const MAJOR: u8, const MINOR: u8>(info: *mut CK_INFO) -> CK_RV {
    call("C_GetInfo", |_| {
        // SAFETY: the caller's contract.
        unsafe { Out::new(info) }?.set(CK_INFO {
            cryptokiVersion: CK_VERSION {
                major: MAJOR,
                minor: MINOR,
            },
            manufacturerID: field("piv-pkcs11"),
            flags: 0,
            libraryDescription: field("PIV smart card module"),
            libraryVersion: CK_VERSION {
                major: env!("CARGO_PKG_VERSION_MAJOR").parse().unwrap_or(0),
                minor: env!("CARGO_PKG_VERSION_MINOR").parse().unwrap_or(0),
            },
        });
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetFunctionList(list: *mut *mut CK_FUNCTION_LIST) -> CK_RV {
    guard("C_GetFunctionList", || {
        // SAFETY: the caller's contract.
        unsafe { Out::new(list) }?.set((&raw const tables::V2_40).cast_mut());
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetInterfaceList(
    list: *mut CK_INTERFACE,
    count: *mut CK_ULONG,
) -> CK_RV {
    guard("C_GetInterfaceList", || {
        // SAFETY: the caller's contract.
        unsafe { Buffer::new(list, count) }?.fill(&tables::INTERFACES.each_ref().map(|i| i.raw))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn C_GetInterface(
    name: *mut CK_UTF8CHAR,
    version: *mut CK_VERSION,
    interface: *mut *mut CK_INTERFACE,
    flags: CK_FLAGS,
) -> CK_RV {
    guard("C_GetInterface", || {
        // SAFETY: the caller's contract, under which a name ends in a zero byte.
        let (is_ours, version, out) = unsafe {
            let is_ours = name.is_null() || CStr::from_ptr(name.cast()) == INTERFACE_NAME;
            (is_ours, read(version).ok(), Out::new(interface)?)
        };
        // No flag is offered: a child starts afresh, which is not CKF_INTERFACE_FORK_SAFE.
        let found = tables::INTERFACES.iter().find(|interface| {
            is_ours && flags == 0 && version.is_none_or(|v| (v.major, v.minor) == interface.version)
        });
        out.set((&raw const found.ok_or(CKR_ARGUMENTS_BAD)?.raw).cast_mut());
        Ok(())
    })
}

/// The module always locks, and only with the operating system's locks.
fn check_locking(arguments: CK_C_INITIALIZE_ARGS) -> Result<()> {
    let callbacks = [
        { arguments.CreateMutex }.is_some(),
        { arguments.DestroyMutex }.is_some(),
        { arguments.LockMutex }.is_some(),
        { arguments.UnlockMutex }.is_some(),
    ];
    let (all, none) = (callbacks == [true; 4], callbacks == [false; 4]);
    ensure(
        arguments.pReserved.is_null() && (all || none),
        CKR_ARGUMENTS_BAD,
    )?;
    ensure(
        none || arguments.flags & CKF_OS_LOCKING_OK != 0,
        CKR_CANT_LOCK,
    )
}
