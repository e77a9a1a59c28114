//! `pivctl verify` beside `openssl verify`, on four CRLs of the size of the largest real ones.

use std::ffi::OsString;
use std::process::{Command, ExitCode};
use std::time::Instant;

use nix::sys::resource::{UsageWho, getrusage};
use pkcs11_tests::cards::pki::Party;
use pkcs11_tests::rig::Rig;
use pkcs11_tests::{cards, paths};

const OURS: &str = "pivctl verify --no-pin --trust trust";
const THEIRS: &str = "openssl verify -crl_check -CAfile ca.pem -CRLfile trust/0.crl -CRLfile trust/1.crl -CRLfile trust/2.crl -CRLfile trust/3.crl holder.der";

/// Prints the table, and tells whether every target was met.
pub fn run(rig: &Rig) -> bool {
    let card = rig.insert(cards::standard(cards::elliptic()));
    rig.write("holder.der", cards::elliptic().certificate(0x9A).unwrap());
    rig.write("trust/ca.der", cards::authority().certificate());
    rig.sh("openssl x509 -in trust/ca.der -out ca.pem");

    println!(
        "\n| Entries in each of four CRLs | All files, MB | Time, s: ours / OpenSSL | Peak memory, MB: ours / OpenSSL |\n|---|---|---|---|"
    );
    let [small, large] = [100_000, 1_000_000].map(|entries| {
        let mut size = 0;
        for (number, name) in ["Test CA", "A", "B", "C"].into_iter().enumerate() {
            let crl = Party::new(name, 0xCA).crl(&[], entries, &[]);
            size += crl.len();
            rig.write(&format!("trust/{number}.crl"), crl);
        }
        let ours = median(rig, OURS, "passed       certificate-9a.revocation");
        let theirs = median(rig, THEIRS, "holder.der: OK");
        println!(
            "| {entries} | {:.0} | {:.2} / {:.2} | {:.0} / {:.0} |",
            size as f64 / 1e6,
            ours.0,
            theirs.0,
            ours.1,
            theirs.1
        );
        (ours, theirs)
    });
    rig.remove(card);
    let ((before, _), (ours, theirs)) = (small, large);
    ours.0 < theirs.0 && ours.1 < 200.0 && ours.0 <= 10.0 * before.0 && ours.1 <= 10.0 * before.1
}

/// Runs a command as the only child of a small process, and prints its seconds and megabytes last.
pub fn watch(command: &[OsString]) -> ExitCode {
    let start = Instant::now();
    Command::new(&command[0])
        .args(&command[1..])
        .status()
        .unwrap();
    let peak = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss();
    println!(
        "{} {}",
        start.elapsed().as_secs_f64(),
        peak as f64 * 1.024e-3
    );
    ExitCode::SUCCESS
}

fn median(rig: &Rig, command: &str, proof: &str) -> (f64, f64) {
    let mut runs = [(); 3].map(|()| {
        let output = rig.sh(&format!(
            "'{}' watch -- {command}",
            paths::this_program().display()
        ));
        assert!(output.contains(proof), "{output}");
        let (seconds, megabytes) = output.lines().last().unwrap().split_once(' ').unwrap();
        (seconds.parse::<f64>().unwrap(), megabytes.parse().unwrap())
    });
    runs.sort_by(|a, b| a.0.total_cmp(&b.0));
    runs[1]
}
