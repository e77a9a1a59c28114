//! What our module costs by itself, on a card with no delay.

use piv_sim::Delay;
use pkcs11_tests::rig::Rig;
use pkcs11_tests::{cards, paths};

use super::{Job, Measurement};

const RUNS: usize = 21;

/// Prints the table, and tells whether every figure is under its limit.
pub fn run(rig: &Rig) -> bool {
    let card = rig.insert(cards::standard(cards::usual()));
    let median = |job: Job, figure: fn(Measurement) -> f64| {
        let mut figures =
            [(); RUNS].map(|()| figure(job.measure(&paths::module(), &card, Delay::default())));
        figures.sort_by(f64::total_cmp);
        figures[RUNS / 2]
    };
    let processor_ms = |m: Measurement| m.processor_time.as_secs_f64() * 1e3;
    let rows = [
        (
            "From `dlopen` to the end of `C_Initialize`, ms",
            median(Job::Initialize, |m| m.time.as_secs_f64() * 1e3),
            1.0,
        ),
        (
            "Host processor time of an RSA-2048 signature, ms",
            median(Job::Rsa, processor_ms),
            1.0,
        ),
        (
            "Host processor time of a P-256 signature, ms",
            median(Job::P256, processor_ms),
            1.0,
        ),
        (
            "Memory added by loading, listing and signing, MB",
            median(Job::Rsa, |m| m.added_kib as f64 * 1.024e-3),
            5.0,
        ),
        (
            "The stripped library, MB",
            paths::module().metadata().unwrap().len() as f64 / 1e6,
            3.5,
        ),
    ];
    println!("\n| Our module alone | Measured | Limit |\n|---|---|---|");
    for (name, measured, limit) in rows {
        println!("| {name} | {measured:.2} | {limit} |");
    }
    rig.remove(card);
    rows.iter().all(|(_, measured, limit)| measured < limit)
}
