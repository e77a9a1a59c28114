//! Who this process is, and how its files and memory are kept from others. All `unsafe` code of
//! this crate is in the one file for each kind of system.

#[cfg_attr(unix, path = "os/unix.rs")]
#[cfg_attr(windows, path = "os/windows.rs")]
mod this;

use piv_core::settings::Environment;

pub(crate) use this::{User, open_cached, shield, unshield};
pub use this::{create_private_file, create_private_folder, is_root};

/// Whether the environment variables are the user's own, and not those of a setuid program's caller.
pub fn environment() -> Environment {
    match this::has_borrowed_rights() {
        true => Environment::Untrusted,
        false => Environment::Trusted,
    }
}
