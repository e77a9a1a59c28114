//! The main table: our module, its peers and the floor, on a standard card and on a token.

use std::path::Path;

use piv_sim::{Card, Delay, Profile};
use pkcs11_tests::cards;
use pkcs11_tests::rig::Rig;

use super::Cache::{self, Empty, Filled};
use super::Job::{self, FirstSignature, List, P256, Poll, Rsa};
use super::picture::{self, Group};
use super::{Measurement, cell, floor, median, milliseconds, modules, verdict};
use Kind::{Standard, Token, WithRetiredKeys};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Standard,
    WithRetiredKeys,
    Token,
}

/// The last is the least ratio of the better peer's time to ours.
struct Row(&'static str, Kind, Job, Cache, f64);

const EVEN: f64 = 1.0 / 1.05;
const HEADLINE: f64 = 3.5;
const MOST_OVER_FLOOR: f64 = 1.25;

#[rustfmt::skip]
const ROWS: [Row; 11] = [
    Row("`ssh-keygen -D`, standard, first time", Standard, List, Empty, EVEN),
    Row("`ssh-keygen -D`, standard, again", Standard, List, Filled, HEADLINE),
    Row("The same with 20 retired keys", WithRetiredKeys, List, Filled, EVEN),
    Row("`ssh-keygen -D`, token, first time", Token, List, Empty, EVEN),
    Row("`ssh-keygen -D`, token, again", Token, List, Filled, EVEN),
    Row("First signature, standard", Standard, FirstSignature, Empty, HEADLINE),
    Row("First signature, token", Token, FirstSignature, Empty, EVEN),
    Row("Further RSA-2048 signature, standard", Standard, Rsa, Empty, EVEN),
    Row("Further RSA-2048 signature, token", Token, Rsa, Empty, EVEN),
    Row("Further P-256 signature, standard", Standard, P256, Empty, EVEN),
    // It does not reach the card.
    Row("Token info, session info, search again", Standard, Poll, Empty, 0.0),
];

pub fn run(rig: &Rig, picture: Option<&Path>) -> bool {
    println!("Each cell: ours / OpenSC / ykcs11.\n");
    println!(
        "| Job | APDUs | Bytes | Time, ms | Better peer ÷ ours | Floor: APDUs, bytes, ms | Ours ÷ floor |"
    );
    println!("|---|---|---|---|---|---|---|");
    let (mut met, mut groups) = (true, Vec::new());
    for row @ Row(name, kind, job, cache, target) in &ROWS {
        let results = [0, 1, 2].map(|module| row.measure(rig, module));
        let (least, floor) = floor::of(*job, *cache, kind.card(false), kind.delay());
        let ours = results[0].time;
        let ratio = results[1].time.min(results[2].time).div_duration_f64(ours);
        let over = (least.apdus > 0).then(|| ours.div_duration_f64(floor));
        let is_met =
            ratio >= *target && (*kind == Token || over.is_none_or(|over| over <= MOST_OVER_FLOOR));
        println!(
            "| {name} | {} | {} | {} | {ratio:.2} | {}, {}, {} | {}{} |",
            cell(&results, |m| m.traffic.apdus.to_string()),
            cell(&results, |m| m.traffic.bytes.to_string()),
            cell(&results, |m| milliseconds(m.time)),
            least.apdus,
            least.bytes,
            (floor.as_secs_f64() * 1e3).round(),
            over.map_or(String::new(), |over| format!("{over:.2}")),
            verdict(is_met),
        );
        met &= is_met;
        if *target == HEADLINE {
            let title = match job {
                List => "Listing the keys again (ssh-keygen -D)",
                _ => "Loading, logging in and signing once",
            };
            groups.push(Group {
                title,
                times: [floor, ours, results[1].time, results[2].time],
            });
        }
    }
    if let Some(path) = picture {
        std::fs::write(path, picture::draw(&groups)).unwrap();
    }
    met
}

impl Row {
    fn measure(&self, rig: &Rig, module: usize) -> Measurement {
        let Self(_, kind, job, cache, _) = *self;
        let card = rig.insert(kind.card(module == 2));
        let result = median(3, rig, cache, kind.delay(), |delay| {
            job.measure(&modules()[module], &card, delay)
        });
        rig.remove(card);
        result
    }
}

impl Kind {
    /// ykcs11 sees no card without Yubico's commands, so for it the standard card has them.
    fn card(self, needs_yubico: bool) -> Card {
        let mut contents = cards::usual();
        if self == WithRetiredKeys {
            cards::add_retired(&mut contents, 20);
        }
        let profile = match self {
            Token => Profile::token(),
            _ => Profile {
                yubico_serial: needs_yubico.then_some(1),
                ..Profile::standard()
            },
        };
        Card::new(profile, contents)
    }

    fn delay(self) -> Delay {
        if self == Token {
            Delay::TOKEN
        } else {
            Delay::STANDARD
        }
    }
}
