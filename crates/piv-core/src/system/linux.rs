//! pcsc-lite, and the XDG Base Directory Specification.

use super::Place::{Fixed, Under};
use super::System;

pub const SYSTEM: System = System {
    system_settings: Fixed("/etc/piv-pkcs11.toml"),
    settings: &[
        Under("XDG_CONFIG_HOME", "piv-pkcs11"),
        Under("HOME", ".config/piv-pkcs11"),
    ],
    cache: &[
        Under("XDG_CACHE_HOME", "piv-pkcs11"),
        Under("HOME", ".cache/piv-pkcs11"),
    ],
    data: &[
        Under("XDG_DATA_HOME", "piv-pkcs11"),
        Under("HOME", ".local/share/piv-pkcs11"),
    ],
    counts_insertions: true,
    no_service: "the PC/SC service is not running; install and start pcscd",
    access_denied: "pcscd denied access; allow this user in polkit (org.debian.pcsc-lite)",
};
