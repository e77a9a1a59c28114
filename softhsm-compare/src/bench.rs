//! The same jobs on our module, OpenSC and ykcs11, with a model of a card's speed.

mod job;
mod own_time;
mod revocation;
mod scaling;

pub use job::Job;
use job::Measurement;
pub use revocation::watch;

use std::path::{Path, PathBuf};

use piv_sim::{Card, Delay, Inserted, Profile};
use pkcs11_tests::rig::Rig;
use pkcs11_tests::{cards, paths};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Standard,
    WithRetiredKeys,
    Token,
}

struct Row {
    name: &'static str,
    card: Kind,
    job: Job,
    /// Whether the job has run before, in another process.
    again: bool,
    /// The least ratio of the better peer's time to ours.
    target: f64,
}

const EVEN: f64 = 1.0 / 1.05;

#[rustfmt::skip]
const ROWS: [Row; 10] = [
    Row { name: "`ssh-keygen -D`, standard, first time", card: Kind::Standard, job: Job::List, again: false, target: EVEN },
    Row { name: "The same again", card: Kind::Standard, job: Job::List, again: true, target: 3.5 },
    Row { name: "The same again, 20 retired keys", card: Kind::WithRetiredKeys, job: Job::List, again: true, target: EVEN },
    Row { name: "`ssh-keygen -D`, token, first time", card: Kind::Token, job: Job::List, again: false, target: EVEN },
    Row { name: "Load, login, sign, unload; standard", card: Kind::Standard, job: Job::FirstSignature, again: false, target: 2.5 },
    Row { name: "The same, token", card: Kind::Token, job: Job::FirstSignature, again: false, target: EVEN },
    Row { name: "Further RSA-2048 signature, standard", card: Kind::Standard, job: Job::Rsa, again: false, target: EVEN },
    Row { name: "Further RSA-2048 signature, token", card: Kind::Token, job: Job::Rsa, again: false, target: EVEN },
    Row { name: "Further P-256 signature, standard", card: Kind::Standard, job: Job::P256, again: false, target: EVEN },
    // It does not reach the card.
    Row { name: "Token info, session info, search again", card: Kind::Standard, job: Job::Poll, again: false, target: 0.0 },
];

const RUNS: usize = 3;

/// One table of the benchmark.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Table {
    Peers,
    Scaling,
    Host,
    Revocation,
}

/// Prints the tables, and tells whether every target was met.
pub fn run(rig: &Rig, tables: &[Table]) -> bool {
    let all = <Table as clap::ValueEnum>::value_variants();
    let tables = if tables.is_empty() { all } else { tables };
    let missed = tables.iter().filter(|table| !match table {
        Table::Peers => beside_peers(rig),
        Table::Scaling => {
            scaling::run(rig);
            true
        }
        Table::Host => own_time::run(rig),
        Table::Revocation => revocation::run(rig),
    });
    missed.count() == 0
}

fn beside_peers(rig: &Rig) -> bool {
    let modules: [(&str, PathBuf); 3] = [
        ("ours", paths::module()),
        ("OpenSC", paths::system_module("opensc-pkcs11.so")),
        ("ykcs11", paths::system_module("libykcs11.so")),
    ];
    println!(
        "Each cell: {}.\n",
        modules.each_ref().map(|(name, _)| *name).join(" / ")
    );
    println!("| Job | APDUs | Bytes | Time, ms | Peak memory, MB | Better peer's time ÷ ours |");
    println!("|---|---|---|---|---|---|");
    let mut met = true;
    for row in &ROWS {
        let results = modules
            .each_ref()
            .map(|(name, module)| measure(rig, row, module, *name == "ykcs11"));
        let cell = |show: fn(&Measurement) -> String| results.each_ref().map(show).join(" / ");
        let ratio = results[1]
            .time
            .min(results[2].time)
            .div_duration_f64(results[0].time);
        met &= ratio >= row.target;
        println!(
            "| {} | {} | {} | {} | {} | {ratio:.2}{} |",
            row.name,
            cell(|m| m.traffic.apdus.to_string()),
            cell(|m| m.traffic.bytes.to_string()),
            cell(|m| format!(
                "{:.1$}",
                m.time.as_secs_f64() * 1e3,
                if m.time.as_millis() < 10 { 2 } else { 0 }
            )),
            cell(|m| format!("{:.1}", m.peak_kib as f64 * 1.024e-3)),
            if ratio < row.target {
                " (misses its target)"
            } else {
                ""
            },
        );
    }
    met
}

/// The run with the median time.
fn measure(rig: &Rig, row: &Row, module: &Path, needs_yubico: bool) -> Measurement {
    let card = insert(rig, row.card, needs_yubico);
    let mut runs = [(); RUNS].map(|()| {
        rig.sh("rm -rf .cache");
        if row.again {
            row.job.measure(module, &card, Delay::default());
        }
        let delay = if row.card == Kind::Token {
            Delay::TOKEN
        } else {
            Delay::STANDARD
        };
        row.job.measure(module, &card, delay)
    });
    rig.remove(card);
    runs.sort_by_key(|run: &Measurement| run.time);
    runs[RUNS / 2]
}

/// ykcs11 sees no card without Yubico's commands, so for it the standard card has them.
fn insert(rig: &Rig, kind: Kind, needs_yubico: bool) -> Inserted<Card> {
    let mut contents = cards::usual();
    if kind == Kind::WithRetiredKeys {
        cards::add_retired(&mut contents, 20);
    }
    let profile = match kind {
        Kind::Token => Profile::token(),
        _ => Profile {
            yubico_serial: needs_yubico.then_some(1),
            ..Profile::standard()
        },
    };
    rig.insert(Card::new(profile, contents))
}
