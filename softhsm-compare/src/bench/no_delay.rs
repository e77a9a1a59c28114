//! What the host spends, beside the peers: on a card with no delay, and in calls that need no card.

use std::path::PathBuf;

use piv_sim::Delay;
use pkcs11_tests::cards;
use pkcs11_tests::rig::Rig;

use super::{Cache, Job, cell, median, modules, verdict};

const RUNS: usize = 15;

pub fn run(rig: &Rig) -> bool {
    println!("\n| With no card delay | Time, µs: ours / OpenSC / ykcs11 |\n|---|---|");
    // ykcs11 sees no other kind.
    let card = rig.insert(cards::token(cards::usual()));
    let mut met = true;
    for (name, job, rivals) in [
        ("`ssh-keygen -D`", Job::List, 2),
        ("First signature", Job::FirstSignature, 2),
        ("A search for certificates", Job::Search, 1),
        (
            "A new search by issuer and serial number",
            Job::SearchBySerial,
            1,
        ),
        ("A new search by id", Job::SearchById, 1),
        ("An attribute read", Job::Attribute, 1),
        ("`C_SignInit`", Job::SignInit, 1),
        ("A SHA-256 digest of 32 bytes", Job::Digest, 1),
    ] {
        let run = |module: PathBuf| {
            median(1, rig, Cache::Empty, Delay::default(), |delay| {
                job.measure(&module, &card, delay)
            })
        };
        // They take turns, because a virtual machine's speed changes from second to second.
        let runs = [(); RUNS].map(|()| modules().map(run));
        let results = [0, 1, 2].map(|module| {
            runs.iter()
                .map(|run| run[module])
                .min_by_key(|run| run.time)
                .unwrap()
        });
        let is_met = results[1..=rivals]
            .iter()
            .all(|rival| results[0].time <= rival.time);
        let times = cell(&results, |m| {
            format!(
                "{:.1$}",
                m.time.as_secs_f64() * 1e6,
                if m.time.as_micros() < 100 { 2 } else { 0 }
            )
        });
        println!("| {name} | {times}{} |", verdict(is_met));
        met &= is_met;
    }
    rig.remove(card);
    met
}
