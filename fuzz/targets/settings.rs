//! The settings file.
#![no_main]

mod edits;

use std::path::PathBuf;
use std::sync::LazyLock;

use piv_core::settings::{Environment, Settings};

const SAMPLE: &str = "readers = ['Yubico']\nhide_slots = ['9c', 82]\nnames = \"ykcs11\"\n\
    resume = true\npairing_code = '00000004'\nsecure_messaging = 'always'\ntrust = '/etc/trust'\n";

static FILE: LazyLock<PathBuf> = LazyLock::new(|| {
    let home = tempfile::tempdir().unwrap().keep();
    std::fs::create_dir(home.join("piv-pkcs11")).unwrap();
    // SAFETY: no other thread reads the environment.
    unsafe { std::env::set_var("XDG_CONFIG_HOME", &home) };
    home.join("piv-pkcs11/config.toml")
});

libfuzzer_sys::fuzz_target!(|edits: edits::Edits| {
    std::fs::write(&*FILE, edits::edited(SAMPLE.as_bytes(), &edits)).unwrap();
    let (settings, _) = Settings::load(Environment::Trusted);
    assert!(
        settings
            .trust
            .is_none_or(|folder| folder.is_absolute() || folder.as_os_str().is_empty())
    );
});
