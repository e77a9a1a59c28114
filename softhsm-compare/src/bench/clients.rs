//! Whole jobs of real clients against servers on loopback, beside OpenSC.

use std::time::Instant;

use piv_sim::{Contents, Delay};
use pkcs11_tests::cards::{self, PIN};
use pkcs11_tests::rig::Rig;
use pkcs11_tests::servers::{SSH, sshd, tls_server};

use super::{Cache, Measurement, cell, median, milliseconds, modules, verdict};

pub fn run(rig: &Rig) -> bool {
    let card = rig.insert(cards::standard(cards::usual()));
    let _servers = (sshd(rig, "PIV AUTH"), tls_server(rig));
    rig.write("request", "GET / HTTP/1.0\r\n\r\n");
    let holder = Contents::HOLDER;
    let jobs = [
        (
            "An ssh login",
            format!("{SSH} -o PKCS11Provider=$USED 127.0.0.1 echo '{holder}'"),
        ),
        (
            "A curl request",
            format!(
                "PKCS11_MODULE_PATH=$USED curl -sS --noproxy '*' --cacert server.pem --cert 'pkcs11:id=%01' --key 'pkcs11:id=%01;pin-value={PIN}' https://127.0.0.1:4433"
            ),
        ),
        (
            "An NSS handshake (`tstclnt`)",
            format!(
                "tstclnt -d sql:nss -h 127.0.0.1 -p 4433 -o -V tls1.3: -A request -w {PIN} -n '{holder}:Certificate for PIV Authentication' || true"
            ),
        ),
    ];
    println!(
        "\n| Client | Our cache | APDUs: ours / OpenSC | Time, ms: ours / OpenSC |\n|---|---|---|---|"
    );
    let mut met = true;
    for (name, command) in jobs {
        let measure = |module: usize, cache| {
            let module = format!("USED='{}'", modules()[module].display());
            rig.sh(&format!("{module}; rm -rf nss; mkdir nss; certutil -N -d sql:nss --empty-password; modutil -force -dbdir sql:nss -add PIV -libfile \"$USED\""));
            median(3, rig, cache, Delay::STANDARD, |delay| {
                card.wire().log.clear();
                card.wire().delay = delay;
                let start = Instant::now();
                let output = rig.sh(&format!("{module}; {command}"));
                let time = start.elapsed();
                card.wire().delay = Delay::default();
                assert!(output.contains(holder), "{command}: {output}");
                Measurement {
                    traffic: card.wire().traffic(),
                    time,
                    ..Measurement::default()
                }
            })
        };
        let theirs = measure(1, Cache::Empty);
        for (cache, word) in [(Cache::Empty, "empty"), (Cache::Filled, "filled")] {
            let results = [measure(0, cache), theirs];
            let is_met = results[0].time <= theirs.time;
            println!(
                "| {name} | {word} | {} | {}{} |",
                cell(&results, |m| m.traffic.apdus.to_string()),
                cell(&results, |m| milliseconds(m.time)),
                verdict(is_met)
            );
            met &= is_met;
        }
    }
    rig.remove(card);
    met
}
