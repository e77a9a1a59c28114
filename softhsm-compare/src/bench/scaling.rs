//! What ten times the load costs, on a card with no delay.

use std::time::Instant;

use cryptoki_sys::*;
use piv_sim::Algorithm;
use pkcs11_tests::cards;
use pkcs11_tests::client::{Family, Session};
use pkcs11_tests::mechanism::Mechanism;
use pkcs11_tests::rig::Rig;

const RUNS: usize = 9;

type Load = fn(Session<'_>, usize);

/// A job is timed from loading the module to unloading it. The two sizes take turns, and the
/// quickest run of each counts: whatever else the machine does can only add time.
pub fn run(rig: &mut Rig) -> bool {
    rig.start_pcscd(&["A", "B", "C", "D", "E"]);
    let inserted: Vec<_> = (0..10)
        .map(|reader| rig.insert_at(reader, cards::standard(cards::elliptic())))
        .collect();
    let loads: [(&str, usize, Load); 4] = [
        ("sessions opened and closed", 200, sessions),
        ("secrets derived, found and destroyed", 30, secrets),
        ("MiB signed in parts", 10, data),
        (READERS, 1, readers),
    ];
    println!("\n| Load | Time, ms | Ten times the load, ms | Ratio |\n|---|---|---|---|");
    let mut met = true;
    for (name, count, load) in loads {
        let time = |count| {
            rig.settings(if name == READERS && count == 10 {
                ""
            } else {
                "readers = ['A 00 00']"
            });
            let start = Instant::now();
            load(rig.module().user(), count);
            start.elapsed().as_secs_f64() * 1e3
        };
        let runs = [(); RUNS].map(|()| [time(count), time(10 * count)]);
        let [once, tenfold] =
            [0, 1].map(|size| runs.iter().map(|run| run[size]).fold(f64::MAX, f64::min));
        let is_met = tenfold <= 10.0 * once;
        println!(
            "| {count} {name} | {once:.1} | {tenfold:.1} | {:.1}{} |",
            tenfold / once,
            super::verdict(is_met)
        );
        met &= is_met;
    }
    drop(inserted);
    rig.settings("");
    rig.start_pcscd(&[Rig::READER]);
    met
}

const READERS: &str = "reader, with its card listed";

fn readers(first: Session<'_>, count: usize) {
    let slots = first.module.slots(true);
    assert_eq!(slots.len(), count);
    for slot in slots {
        assert_eq!(
            first
                .module
                .open(slot, CKF_SERIAL_SESSION)
                .unwrap()
                .ids(CKO_CERTIFICATE)
                .len(),
            4
        );
    }
}

fn sessions(first: Session<'_>, count: usize) {
    let slot = first.module.slots(true)[0];
    let open = |_| first.module.open(slot, CKF_SERIAL_SESSION).unwrap();
    let sessions: Vec<_> = (0..count).map(open).collect();
    sessions
        .into_iter()
        .for_each(|session| session.close().unwrap());
}

fn secrets(session: Session<'_>, count: usize) {
    let peer = Mechanism::ecdh(&cards::key(Algorithm::P256, 1).public_value());
    let key = session.key(0x9D);
    for _ in 0..count {
        session.derive(&peer, key, &[]).unwrap();
    }
    session
        .find_init(&[pkcs11_tests::template::class(CKO_SECRET_KEY)])
        .unwrap();
    let found = session.find_next(count).unwrap();
    session.find_final().unwrap();
    assert_eq!(found.len(), count);
    found
        .into_iter()
        .for_each(|secret| session.destroy(secret).unwrap());
}

fn data(session: Session<'_>, mebibytes: usize) {
    let part = vec![0; 1 << 20];
    session
        .init(Family::Sign, CKM_ECDSA_SHA256, session.key(0x9A))
        .unwrap();
    for _ in 0..mebibytes {
        session.update(Family::Sign, &part).unwrap();
    }
    session.finish(Family::Sign, None).unwrap();
}
