//! Holds each model to the status words that its firmware gave in a recording.

use std::path::Path;

use super::{Card, pin};
use crate::samples;
use crate::{Algorithm, Contents, Icc, Model, cipher, tlv};

/// A recording, the model that made it, and the keys and certificates that it had before.
struct Recording(&'static str, &'static str, &'static [(u8, Algorithm, bool)]);

const EC: Algorithm = Algorithm::P256;
const RSA: Algorithm = Algorithm::Rsa2048;
const FULL: &[(u8, Algorithm, bool)] = &[
    (0x9A, EC, true),
    (0x9C, RSA, true),
    (0x9D, RSA, true),
    (0x9E, EC, true),
    (0x82, EC, true),
];

#[rustfmt::skip]
const RECORDINGS: [Recording; 14] = [
    Recording("canokey-delete-then-generate", "canokey-3", &[(0x9A, EC, true)]),
    Recording("canokey-key-history", "canokey-3", &[]),
    Recording("canokey-ssh-keygen", "canokey-3", FULL),
    Recording("canokey2-empty-slot-6900", "canokey-2", &[]),
    Recording("openfips201-delete-leaves-key", "openfips201", &[(0x9A, RSA, true)]),
    Recording("openfips201-mutual-auth", "openfips201", &[]),
    Recording("openfips201-overwrite", "openfips201", &[(0x9C, RSA, false)]),
    Recording("openphysical-empty-slot-occupied", "openphysical", &[]),
    Recording("openphysical-mutual-auth", "openphysical", &[]),
    Recording("pico-attestation-issuer", "pico", &[]),
    Recording("pivapplet-foreign-select", "pivapplet", &[(0x9A, EC, true)]),
    Recording("pivapplet-imported-key-6F00", "pivapplet", &[(0x9A, EC, true)]),
    Recording("pivapplet-ssh-keygen", "pivapplet", FULL),
    Recording("wrong-management-key", "pivapplet", &[]),
];

#[test]
fn each_model_gives_the_recorded_status_words() {
    let Some(data) = samples::public_data(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."))
    else {
        return;
    };
    let mut differences = Vec::new();
    for Recording(name, model, keys) in RECORDINGS {
        let text =
            std::fs::read_to_string(data.join(format!("../transcripts/{name}.txt"))).unwrap();
        let mut card = prepared(model, keys);
        let is_right_key = name != "wrong-management-key";
        let (mut is_injected, mut last, mut compared) = (false, Vec::new(), 0);
        for line in text.lines() {
            if line == "# reset" {
                // The second half of that recording is Pico's.
                card = if is_right_key {
                    card
                } else {
                    prepared("pico", keys)
                };
                card.reset();
                card.volatile.selected = super::Application::Piv;
            }
            let Some((command, answer)) = line.split_once(' ').filter(|_| !line.starts_with('#'))
            else {
                is_injected = line.contains("injected");
                continue;
            };
            let (mut command, answer) =
                (hex::decode(command).unwrap(), hex::decode(answer).unwrap());
            if std::mem::take(&mut is_injected) || command[1] == 0xC0 {
                continue;
            }
            if is_right_key {
                command = with_our_witness(&card, command, &last);
            }
            last = card.transmit(&command);
            compared += 1;
            if status(&last) != status(&answer) {
                differences.push(format!(
                    "{name}: {:.24} gives {:04X}, not {:04X}",
                    hex::encode(command),
                    status(&last),
                    status(&answer)
                ));
            }
        }
        assert!(compared > 0, "{name}");
    }
    assert!(differences.is_empty(), "{differences:#?}");
}

/// The recordings start in the middle of a command, when the card has had its secrets.
fn prepared(model: &str, keys: &[(u8, Algorithm, bool)]) -> Card {
    let mut contents =
        samples::with_keys(&keys.iter().map(|key| (key.0, key.1)).collect::<Vec<_>>());
    for (slot, ..) in keys.iter().filter(|key| !key.2) {
        contents
            .objects
            .remove(&Contents::certificate_tag(*slot).unwrap());
    }
    contents
        .keys
        .values_mut()
        .for_each(|key| key.generated = true);
    let mut card = Model::named(model).unwrap().card(contents);
    card.volatile.selected = super::Application::Piv;
    card.volatile.verified.insert(0x9B);
    if model == "pivapplet" {
        card.volatile.verified.insert(pin::PIN);
    }
    card
}

/// The recorded witness was for the recorded card's random block.
fn with_our_witness(card: &Card, mut command: Vec<u8>, last: &[u8]) -> Vec<u8> {
    if let [0, 0x87, _, 0x9B, _, 0x7C, _, 0x80, 16, witness @ ..] = &mut command[..] {
        let block = tlv::unwrap(0x80, tlv::unwrap(0x7C, &last[..last.len() - 2]).unwrap()).unwrap();
        let plain = cipher::ecb(&card.contents.management_key.value, block, false).unwrap();
        witness[..16].copy_from_slice(&plain);
    }
    command
}

/// Where an answer is cut is up to the card.
fn status(answer: &[u8]) -> u16 {
    match *answer.last_chunk().unwrap() {
        [0x61, _] => 0x9000,
        status => u16::from_be_bytes(status),
    }
}
