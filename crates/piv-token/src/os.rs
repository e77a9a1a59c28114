//! Who this process is. All `unsafe` code of this crate is here.

use piv_core::settings::Environment;

/// Whether the environment variables are the user's own, and not those of a setuid program's caller.
pub fn environment() -> Environment {
    match has_borrowed_rights() {
        true => Environment::Untrusted,
        false => Environment::Trusted,
    }
}

/// Whether this is Unix's superuser.
pub fn is_root() -> bool {
    cfg!(unix) && user() == 0
}

#[cfg(unix)]
pub(crate) fn user() -> u32 {
    // SAFETY: it takes no arguments and cannot fail.
    unsafe { libc::geteuid() }
}

#[cfg(unix)]
fn has_borrowed_rights() -> bool {
    // SAFETY: these functions take no arguments and cannot fail.
    let changed = unsafe { user() != libc::getuid() || libc::getegid() != libc::getgid() };
    // The kernel's word also covers file capabilities, and ids that were changed back since.
    #[cfg(target_os = "linux")]
    // SAFETY: getauxval takes any number, and only reads what the kernel passed at exec.
    let changed = changed || unsafe { libc::getauxval(libc::AT_SECURE) } != 0;
    changed
}

#[cfg(not(unix))]
pub(crate) fn user() -> u32 {
    0
}

#[cfg(not(unix))]
fn has_borrowed_rights() -> bool {
    false
}
