//! Well-formed cards: virtual ones, and public test cards where they are present.

use piv_sim::{Algorithm, Contents};
use pkcs11_tests::{cards, paths};

pub fn cards() -> Vec<Contents> {
    use Algorithm::{Ed25519, P256, P384, Rsa1024};
    let mut own = cards::with_keys(&[(0x9A, Rsa1024), (0x9C, P384), (0x9D, P256), (0x9E, Ed25519)]);
    own.add_secure_messaging(&cards::authority(), P256, None, &mut cards::rng(1));
    cards::add_retired(&mut own, 1);
    let certificate = own.certificate(0x9D).unwrap().to_vec();
    own.set_compressed_certificate(0x9D, &certificate);
    let public = paths::test_data().into_iter().flat_map(|data| {
        let nist = |name| Contents::load(&data.join(name)).unwrap();
        [
            cards::gsa(&data, 46),
            nist("nist/card02"),
            nist("nist/card03"),
        ]
    });
    [own].into_iter().chain(public).collect()
}
