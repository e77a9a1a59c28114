//! Every model of piv-sim, beside OpenSC.

use piv_sim::{Algorithm, Card, Delay, Model};
use pkcs11_tests::cards;
use pkcs11_tests::rig::Rig;

use super::{Cache, Job, cell, median, milliseconds, modules, verdict};

pub fn run(rig: &Rig) -> bool {
    println!(
        "\n| Model | Listing again: APDUs | ms | First signature: APDUs | ms |\n|---|---|---|---|---|"
    );
    let mut met = true;
    for model in Model::ALL {
        let card = rig.insert(card_of(model));
        let delay = model
            .firmware
            .version
            .map_or(Delay::STANDARD, |_| Delay::TOKEN);
        let mut line = format!("| `{}` |", model.name);
        for (job, cache) in [
            (Job::List, Cache::Filled),
            (Job::FirstSignature, Cache::Empty),
        ] {
            let results = [0, 1].map(|module| {
                median(1, rig, cache, delay, |delay| {
                    job.measure(&modules()[module], &card, delay)
                })
            });
            let is_met = results[0].time <= results[1].time;
            line += &format!(
                " {} | {}{} |",
                cell(&results, |m| m.traffic.apdus.to_string()),
                cell(&results, |m| milliseconds(m.time)),
                verdict(is_met)
            );
            met &= is_met;
        }
        println!("{line}");
        rig.remove(card);
    }
    met
}

/// With four keys that were made on it, which is when a token has most to say of them.
fn card_of(model: &Model) -> Card {
    let has = |algorithm| model.firmware.algorithms.contains(&algorithm);
    let mut contents = match (has(Algorithm::Rsa2048), has(Algorithm::P256)) {
        (true, true) => cards::usual(),
        (true, false) => {
            cards::with_keys(&[0x9A, 0x9C, 0x9D, 0x9E].map(|slot| (slot, Algorithm::Rsa2048)))
        }
        _ => cards::elliptic(),
    };
    contents
        .keys
        .values_mut()
        .for_each(|key| key.generated = true);
    model.card(contents)
}
