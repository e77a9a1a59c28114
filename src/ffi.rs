//! The C interface. All `unsafe` code of the module is here.
//!
//! An entry point turns its pointers into references (`memory`, `parameters`), and makes one call
//! into safe code under `process::call`, which stops panics.
//!
//! # Safety
//!
//! Every entry point has the contract of PKCS#11: a pointer is null, or valid for the length that
//! goes with it until the call returns. "The caller's contract" in the comments means this.

#![allow(non_snake_case, clippy::missing_safety_doc)]

mod crypto;
mod general;
#[cfg_attr(unix, path = "ffi/host/unix.rs")]
#[cfg_attr(windows, path = "ffi/host/windows.rs")]
mod host;
mod keys;
mod memory;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod neighbours;
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod neighbours {
    pub fn module_in_p11_kit() -> Option<std::path::PathBuf> {
        None
    }
}
mod objects;
mod parameters;
mod process;
mod sessions;
mod slots;
mod tables;
mod unsupported;
