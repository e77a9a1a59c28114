//! Ready-made cards for tests. Every key comes from a seed, and every failure is a panic.

pub mod pki;

use std::fs;
use std::path::{Path, PathBuf};

use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::{Algorithm, Card, Contents, Interface, Issuer, PrivateKey, Profile, Subject};

/// The PIN of every card here.
pub const PIN: &str = Contents::PIN;

/// The key with this algorithm and number. It is kept beside the running program, because RSA
/// takes seconds.
pub fn key(algorithm: Algorithm, number: u8) -> PrivateKey {
    let folder = std::env::current_exe().unwrap().with_file_name("test-keys");
    let path = folder.join(format!("{algorithm:?}-{number}.der"));
    if let Some(key) = fs::read(&path)
        .ok()
        .and_then(|der| PrivateKey::from_pkcs8(&der))
    {
        return key;
    }
    let key = PrivateKey::generate(algorithm, &mut rng(number));
    fs::create_dir_all(&folder).unwrap();
    let file = tempfile::NamedTempFile::new_in(&folder).unwrap();
    fs::write(&file, key.to_pkcs8().unwrap()).unwrap();
    file.persist(path).unwrap();
    key
}

/// Repeatable random numbers.
pub fn rng(seed: u8) -> StdRng {
    StdRng::seed_from_u64(seed.into())
}

/// The issuer of every certificate here.
pub fn authority() -> Issuer {
    Issuer::root("Test CA", key(Algorithm::P256, 0xCA))
}

/// An issued card with these keys.
pub fn with_keys(keys: &[(u8, Algorithm)]) -> Contents {
    let keys = keys
        .iter()
        .map(|&(slot, algorithm)| (slot, key(algorithm, slot)));
    Contents::issue(&authority(), keys, &mut rng(0))
}

/// RSA-2048 in 9A, 9C and 9D, and P-256 in 9E.
pub fn usual() -> Contents {
    use Algorithm::{P256, Rsa2048};
    with_keys(&[
        (0x9A, Rsa2048),
        (0x9C, Rsa2048),
        (0x9D, Rsa2048),
        (0x9E, P256),
    ])
}

/// P-256 in all four slots.
pub fn elliptic() -> Contents {
    with_keys(&[0x9A, 0x9C, 0x9D, 0x9E].map(|slot| (slot, Algorithm::P256)))
}

/// Puts `key` into `slot`, with a certificate that has the usual serial number, names and dates.
pub fn rekey(contents: &mut Contents, slot: u8, key: PrivateKey) {
    let certificate = authority().certify(&Subject::new(Contents::HOLDER, slot), &key);
    contents.set_certificate(slot, &certificate);
    contents.set_key(slot, key);
}

/// Fills the first `count` retired slots with P-256 keys.
pub fn add_retired(contents: &mut Contents, count: u8) {
    for slot in 0x82..0x82 + count {
        rekey(contents, slot, key(Algorithm::P256, slot));
    }
    contents.set_key_history(count);
}

/// A contact card with nothing beyond the standard.
pub fn standard(contents: Contents) -> Card {
    Card::new(Profile::standard(), contents).seeded(1)
}

/// A USB token with Yubico's commands.
pub fn token(contents: Contents) -> Card {
    Card::new(Profile::token(), contents).seeded(1)
}

/// A card on a contactless reader, with secure messaging and a pairing code.
pub fn contactless(mut contents: Contents) -> Card {
    contents.add_secure_messaging(&authority(), Algorithm::P256, None, &mut rng(1));
    Card::new(Profile::standard().over(Interface::Contactless), contents)
}

/// The GSA test card with this number.
pub fn gsa(test_data: &Path, number: u8) -> Contents {
    let prefix = format!("{number:02}_");
    let mut folders = fs::read_dir(test_data.join("gsa")).unwrap().flatten();
    let folder = folders.find(|folder| folder.file_name().to_string_lossy().starts_with(&prefix));
    Contents::load(&folder.unwrap().path()).unwrap()
}

/// The public test cards: `PIV_TEST_DATA`, from `repository`. Without them the caller is to be
/// skipped, which CI does not allow.
pub fn public_data(repository: &Path) -> Option<PathBuf> {
    let folder = std::env::var_os("PIV_TEST_DATA").unwrap_or("../shared/cards".into());
    let folder = repository.join(folder);
    if folder.is_dir() {
        return Some(folder);
    }
    assert!(
        std::env::var("CI").as_deref() != Ok("true"),
        "no test cards in {}",
        folder.display()
    );
    // Not eprintln!, which the test runner would swallow.
    let thread = std::thread::current();
    let notice = format!(
        "skipped {}: no test cards; set PIV_TEST_DATA\n",
        thread.name().unwrap_or("")
    );
    std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
    None
}
