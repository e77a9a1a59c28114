//! winscard, and Windows' known folders.

use super::Place::Under;
use super::System;

pub const SYSTEM: System = System {
    // Any user can make a folder in ProgramData, and would then choose everybody's `trust`.
    system_settings: Under("ProgramFiles", r"piv-pkcs11\config.toml"),
    settings: &[Under("APPDATA", "piv-pkcs11")],
    cache: &[Under("LOCALAPPDATA", r"piv-pkcs11\cache")],
    data: &[Under("APPDATA", "piv-pkcs11")],
    counts_insertions: true,
    no_service: "the Smart Card service is not running; Windows starts it when a reader or token is plugged in",
    access_denied: "Windows denied access to the reader; in a remote session, turn on smart card redirection",
};
