//! Every model, and Nitrokey's firmware, through a card's whole life.

use piv_sim::{Habit, Model};
use pkcs11_tests::nitrokey::Nitrokey;

use crate::common::*;

fn live(rig: &Rig, is_token: bool, algorithms: &str) {
    let opensc = paths::system_module("opensc-pkcs11.so");
    let said = rig.sh(&format!(
        "OPENSC={} IS_TOKEN={is_token} bash $PROGRAMS/life.sh {algorithms}",
        opensc.display()
    ));
    contains(&said, "== Done");
}

fn models_live(rig: &Rig, is_meant: fn(&str) -> bool) {
    for model in Model::ALL.iter().filter(|model| is_meant(model.name)) {
        eprintln!("The model {}", model.name);
        let card = rig.insert(model.card(Contents::blank()).seeded(1));
        let works = |algorithm: &Algorithm| match algorithm {
            Algorithm::Rsa1024 => false,
            Algorithm::Ed25519 => !model.habits.contains(&Habit::SignsOnly32Bytes),
            Algorithm::X25519 => !model.habits.contains(&Habit::SpoilsSlotForX25519),
            Algorithm::Rsa3072 | Algorithm::Rsa4096 => {
                !model.habits.contains(&Habit::MakesOnlySmallRsa)
            }
            rsa => !rsa.is_rsa() || model.name != "yubikey-4",
        };
        let mut algorithms: Vec<_> = model
            .firmware
            .algorithms
            .iter()
            .copied()
            .filter(works)
            .collect();
        // The first one is used in 9D too.
        if !model.habits.contains(&Habit::NoKeyAgreement) {
            algorithms.sort_by_key(|algorithm| *algorithm != Algorithm::P256);
        }
        let names: Vec<_> = algorithms
            .iter()
            .map(|a| format!("{a:?}").to_lowercase())
            .collect();
        live(rig, model.firmware.version.is_some(), &names.join(" "));

        assert!(!card.wire().card.is_unlocked());
        assert_eq!((tries(&card), card.wire().card.stray_pins), (3, 0));
        rig.remove(card);
    }
}

#[test]
fn of_each_yubikey() {
    isolated(|rig| models_live(rig, |name| name.starts_with("yubikey")));
}

#[test]
fn of_each_other_model() {
    isolated(|rig| models_live(rig, |name| !name.starts_with("yubikey")));
}

#[test]
fn of_nitrokeys_firmware() {
    Nitrokey::build();
    isolated(|rig| {
        let _card = rig.insert(Nitrokey::start());
        live(rig, true, "rsa2048 p256 p384");
    });
}
