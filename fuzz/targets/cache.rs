//! A file of the certificate cache: damaged, or with a right checksum around a damaged container.

#![no_main]

#[allow(dead_code)]
#[path = "../../crates/piv-token/src/cache.rs"]
mod cache;
mod edits;
#[allow(dead_code)]
#[path = "../../crates/piv-token/src/os/unix.rs"]
mod os;

use std::sync::LazyLock;

use piv_core::KeySlot;
use piv_core::data::container;
use pkcs11_tests::cards;

static HOME: LazyLock<tempfile::TempDir> =
    LazyLock::new(|| tempfile::tempdir_in("/dev/shm").unwrap());
static CONTAINER: LazyLock<Vec<u8>> =
    LazyLock::new(|| cards::elliptic().objects[&0x5FC105].clone());

libfuzzer_sys::fuzz_target!(|input: (edits::Edits, edits::Edits)| {
    let cache = cache::Cache::new(HOME.path().into(), os::User::current().unwrap());
    let (entry, content) = (
        cache.entry(b"card", KeySlot::AUTHENTICATION),
        edits::edited(&CONTAINER, &input.0),
    );
    entry.store(&content);
    let path = HOME
        .path()
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let good = std::fs::read(&path).unwrap();
    let file = edits::edited(&good, &input.1);
    std::fs::write(path, &file).unwrap();
    assert_eq!(
        entry.load().as_ref(),
        Some(&content).filter(|_| file == good)
    );
    assert!(container::len_through_key(&content).unwrap_or(0) <= content.len());
});
