//! The files that people bring: certificates and private keys, in DER and in PEM.
#![no_main]

mod edits;

use std::sync::LazyLock;

use piv_core::{Certificate, PrivateKey, PublicKey};
use piv_sim::Algorithm::{Ed25519, P256, P384, Rsa1024, X25519};
use piv_verify::encoding;
use pkcs11_tests::cards;

static FILES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let keys = [Rsa1024, P256, P384, Ed25519, X25519].map(|algorithm| cards::key(algorithm, 1));
    let keys = keys
        .iter()
        .flat_map(|key| [key.to_pkcs8().unwrap(), key.spki()]);
    let ders = keys.chain([cards::authority().certificate().to_vec()]);
    ders.flat_map(|der| [encoding::pem("CERTIFICATE", &der).into_bytes(), der])
        .collect()
});

libfuzzer_sys::fuzz_target!(|input: (u8, edits::Edits)| {
    let file = edits::edited(&FILES[usize::from(input.0) % FILES.len()], &input.1);
    for der in encoding::blocks(&file)
        .into_iter()
        .flat_map(|block| block.der)
    {
        let _ = PrivateKey::from_der(&der);
        if let Ok(key) = PublicKey::from_spki(&der) {
            assert_eq!(PublicKey::from_spki(&key.to_spki().unwrap()), Ok(key));
        }
        for certificate in encoding::unbundle(&der) {
            let _ = Certificate::parse(certificate);
        }
    }
});
