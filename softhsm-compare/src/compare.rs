//! The same calls on both modules.

mod cases;
mod differences;
mod pair;
mod sequences;
mod session_objects;
mod softhsm;

use piv_sim::Algorithm::{self, *};
use pkcs11_tests::cards;
use pkcs11_tests::rig::Rig;

use pair::Pair;

/// The keys that both tokens hold.
const KEYS: [(u8, Algorithm); 8] = [
    (0x9A, Rsa2048),
    (0x9D, P256),
    (0x82, Rsa1024),
    (0x83, Rsa3072),
    (0x84, Rsa4096),
    (0x85, P384),
    (0x86, Ed25519),
    (0x87, X25519),
];

pub fn run(rig: &Rig, calls: usize, seed: u8) -> bool {
    let contents = cards::with_keys(&KEYS);
    let theirs = softhsm::with_keys(rig, &contents);
    let _card = rig.insert(cards::token(contents));
    let ours = rig.module();

    let mut pair = Pair::new([&ours, &theirs]);
    let cases = cases::every_mechanism(&mut pair);
    cases::key_agreement(&mut pair);
    cases::attributes(&mut pair);
    session_objects::public_keys(&mut pair, &cases);
    session_objects::wrapping(&mut pair);
    sequences::run(&mut pair, &cases, calls, cards::rng(seed));
    pair.summarize()
}
