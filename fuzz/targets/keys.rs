//! The key files that pivctl imports, as OpenSSL and ssh-keygen write them.
#![no_main]

mod edits;
#[allow(dead_code)]
#[path = "../../crates/pivctl/src"]
mod pivctl {
    pub mod key_file;
}

use std::process::Command;
use std::sync::LazyLock;

use pivctl::key_file::{Wanted, read};

const SCRIPT: &str = "
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -keyout key -out certificate
    pkcs12='openssl pkcs12 -export -inkey key -in certificate -passout pass:secret -iter 1'
    $pkcs12 -nomac -out modern
    $pkcs12 -legacy -out legacy
    $pkcs12 -nomac -keypbe NONE -certpbe NONE -out plain
    openssl pkcs8 -topk8 -in key -passout pass:secret -iter 1 -outform DER -out pkcs8
    openssl ec -in key -aes128 -passout pass:secret -out traditional
    ssh-keygen -q -t ed25519 -N '' -f ed25519
    ssh-keygen -q -t ecdsa -N '' -f ecdsa";

static FILES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let made = Command::new("sh")
        .args(["-ec", SCRIPT])
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(made.status.success(), "{made:?}");
    let mut paths: Vec<_> = folder
        .path()
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().path())
        .collect();
    paths.sort();
    paths
        .iter()
        .map(|path| std::fs::read(path).unwrap())
        .collect()
});

libfuzzer_sys::fuzz_target!(|input: (u8, edits::Edits)| {
    let file = edits::edited(&FILES[usize::from(input.0) % FILES.len()], &input.1);
    let _ = read(&file, "secret", Wanted::Everything);
});
