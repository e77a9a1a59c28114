//! What ten times the load costs, on a card with no delay.

use std::time::Instant;

use cryptoki_sys::*;
use piv_sim::Algorithm;
use pkcs11_tests::cards;
use pkcs11_tests::client::{Family, Session};
use pkcs11_tests::mechanism::Mechanism;
use pkcs11_tests::rig::Rig;

const RUNS: usize = 5;

type Load = fn(Session<'_>, usize);

pub fn run(rig: &Rig) {
    let card = rig.insert(cards::standard(cards::elliptic()));
    let loads: [(&str, usize, Load); 3] = [
        ("sessions opened and closed", 1000, sessions),
        ("secrets derived, found and destroyed", 300, secrets),
        ("MiB signed in parts", 10, data),
    ];
    println!("\n| Load | Time, ms | Ten times the load, ms | Ratio |\n|---|---|---|---|");
    for (name, count, load) in loads {
        let [once, tenfold] = [count, 10 * count].map(|count| {
            let mut times = [(); RUNS].map(|()| {
                let module = rig.module();
                let session = module.user();
                let start = Instant::now();
                load(session, count);
                start.elapsed()
            });
            times.sort();
            times[RUNS / 2].as_secs_f64() * 1e3
        });
        println!(
            "| {count} {name} | {once:.0} | {tenfold:.0} | {:.1} |",
            tenfold / once
        );
    }
    rig.remove(card);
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
