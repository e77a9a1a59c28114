//! What the host does to us without a call: it exits, and unloads the library.
//!
//! A DLL's own exit handlers run under the loader lock, after the other threads were killed, and
//! winscard can hang there. So ours is given to the host's C runtime, whose `exit` comes before that.

use std::ffi::CStr;
use std::mem::transmute;
use std::sync::OnceLock;

use windows_sys::Win32::System::LibraryLoader::*;
use windows_sys::core::PCWSTR;
use windows_sys::w;

type Function = unsafe extern "system" fn() -> isize;

static AT_EXIT: OnceLock<extern "C" fn()> = OnceLock::new();

/// Has `at_exit` called at the host's `exit`.
pub fn watch(at_exit: extern "C" fn(), _in_child: extern "C" fn()) {
    if AT_EXIT.set(at_exit).is_err() || !pin() {
        return;
    }
    for (runtime, name) in [
        (w!("ucrtbase.dll"), c"_crt_atexit"),
        (w!("msvcrt.dll"), c"atexit"),
    ] {
        // SAFETY: the names end in a zero, both functions have the type of C's atexit, and the
        // handler's code is pinned.
        unsafe {
            if let Some(register) = loaded(runtime, name) {
                transmute::<Function, unsafe extern "C" fn(extern "C" fn()) -> i32>(register)(
                    unless_under_loader_lock,
                );
            }
        }
    }
}

/// Makes FreeLibrary leave our code in memory.
pub fn stay_loaded() {
    pin();
}

fn pin() -> bool {
    let flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
    // SAFETY: with this flag the second argument is any address within the library, and is not read.
    unsafe {
        GetModuleHandleExW(
            flags,
            (&raw const AT_EXIT).cast(),
            &mut std::ptr::null_mut(),
        ) != 0
    }
}

/// A runtime whose `exit` was not called runs its handlers when it is detached.
extern "C" fn unless_under_loader_lock() {
    // SAFETY: the names end in a zero, and the function takes nothing and returns a BOOLEAN.
    let is_early = unsafe {
        loaded(w!("ntdll.dll"), c"RtlDllShutdownInProgress")
            .is_some_and(|ask| transmute::<Function, unsafe extern "system" fn() -> u8>(ask)() == 0)
    };
    if let Some(at_exit) = AT_EXIT.get().filter(|_| is_early) {
        at_exit();
    }
}

/// A function of a library that is loaded already, and is pinned by this.
///
/// # Safety
/// `library` ends in a zero.
unsafe fn loaded(library: PCWSTR, name: &CStr) -> Option<Function> {
    let mut module = std::ptr::null_mut();
    // SAFETY: promised by the caller; and the handle is used only if there is one.
    unsafe {
        (GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_PIN, library, &mut module) != 0)
            .then(|| GetProcAddress(module, name.as_ptr().cast()))?
    }
}
