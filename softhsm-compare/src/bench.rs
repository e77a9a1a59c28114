//! The same jobs on our module, OpenSC and ykcs11, with a model of a card's speed.

mod clients;
mod floor;
mod job;
mod models;
mod no_delay;
mod own_time;
mod peers;
mod picture;
mod revocation;
mod scaling;

pub use job::Job;
use job::Measurement;
pub use revocation::watch;

use std::path::{Path, PathBuf};
use std::time::Duration;

use piv_sim::Delay;
use pkcs11_tests::paths;
use pkcs11_tests::rig::Rig;

/// One table of the benchmark.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Table {
    Peers,
    Models,
    Clients,
    NoDelay,
    Host,
    Scaling,
    Revocation,
}

/// Prints the tables, and tells whether every target was met.
pub fn run(rig: &mut Rig, tables: &[Table], picture: Option<&Path>) -> bool {
    let all = <Table as clap::ValueEnum>::value_variants();
    let tables = if tables.is_empty() { all } else { tables };
    let missed = tables.iter().filter(|table| !match table {
        Table::Peers => peers::run(rig, picture),
        Table::Models => models::run(rig),
        Table::Clients => clients::run(rig),
        Table::NoDelay => no_delay::run(rig),
        Table::Host => own_time::run(rig),
        Table::Scaling => scaling::run(rig),
        Table::Revocation => revocation::run(rig),
    });
    missed.count() == 0
}

/// Ours, OpenSC's and Yubico's.
fn modules() -> [PathBuf; 3] {
    [
        paths::module(),
        paths::system_module("opensc-pkcs11.so"),
        paths::system_module("libykcs11.so"),
    ]
}

/// Whether a job has run before, in another process.
#[derive(Clone, Copy, PartialEq)]
enum Cache {
    Empty,
    Filled,
}

/// The run with the median time.
fn median(
    runs: usize,
    rig: &Rig,
    cache: Cache,
    delay: Delay,
    job: impl Fn(Delay) -> Measurement,
) -> Measurement {
    let run = |_| {
        rig.sh("rm -rf .cache");
        if cache == Cache::Filled {
            job(Delay::default());
        }
        job(delay)
    };
    let mut runs: Vec<_> = (0..runs).map(run).collect();
    runs.sort_by_key(|run| run.time);
    runs[runs.len() / 2]
}

fn milliseconds(time: Duration) -> String {
    let digits = match time.as_micros() {
        ..100 => 3,
        100..10_000 => 2,
        _ => 0,
    };
    format!("{:.digits$}", time.as_secs_f64() * 1e3)
}

fn cell(results: &[Measurement], show: fn(&Measurement) -> String) -> String {
    results.iter().map(show).collect::<Vec<_>>().join(" / ")
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "" } else { " (misses its target)" }
}
