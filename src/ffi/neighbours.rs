//! Other PIV modules in this process.
//!
//! p11-kit loads every registered module. Two for one card show two identical tokens, and OpenSSL's
//! engine then refuses both. The one that was there before must go on working, whichever was
//! installed first and wherever it is registered, so this is decided here and not by a package.

use std::ffi::{CStr, OsStr, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use piv_core::settings::Names;

/// OpenSC's or Yubico's module, if it is loaded and this call comes through p11-kit.
pub fn module_in_p11_kit() -> Option<PathBuf> {
    let other = libraries()
        .into_iter()
        .find(|path| Names::of_library(path).is_some())?;
    let is_p11_kit = |path: &PathBuf| {
        path.file_name()
            .is_some_and(|name| name.to_string_lossy().contains("p11-kit"))
    };
    callers().iter().any(is_p11_kit).then_some(other)
}

fn libraries() -> Vec<PathBuf> {
    unsafe extern "C" fn collect(
        library: *mut libc::dl_phdr_info,
        _: usize,
        all: *mut c_void,
    ) -> c_int {
        // SAFETY: the C library passes a valid description, and the vector that it was given below.
        unsafe { (*all.cast::<Vec<PathBuf>>()).extend(path((*library).dlpi_name)) };
        0
    }
    let mut all = Vec::new();
    // SAFETY: `collect` runs only during this call, while nothing else uses the vector.
    unsafe { libc::dl_iterate_phdr(Some(collect), (&raw mut all).cast()) };
    all
}

/// The libraries on the stack. p11-kit passes its caller's arguments on, so those tell nothing.
fn callers() -> Vec<PathBuf> {
    let mut frames = [std::ptr::null_mut(); 32];
    // SAFETY: it writes no more addresses than it is given room for.
    let depth = unsafe { libc::backtrace(frames.as_mut_ptr(), frames.len() as c_int) };
    let library_at = |address: *mut c_void| {
        // SAFETY: all zeros are a valid Dl_info, and dladdr takes any address. It leaves the name null,
        // or sets it to a string that lasts while that library is loaded, as one on the stack is.
        unsafe {
            let mut library: libc::Dl_info = std::mem::zeroed();
            libc::dladdr(address, &mut library);
            path(library.dli_fname)
        }
    };
    frames
        .into_iter()
        .take(depth as usize)
        .filter_map(library_at)
        .collect()
}

/// # Safety
/// `name` is null or ends in a zero byte.
unsafe fn path(name: *const c_char) -> Option<PathBuf> {
    // SAFETY: promised by the caller, and not null.
    let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) })?;
    Some(OsStr::from_bytes(name.to_bytes()).into())
}
