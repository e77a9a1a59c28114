//! One job on one module, in a process of its own so that its memory and its start are its own.

use std::io::{BufRead, BufReader, Write, stdin};
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

use clap::ValueEnum;
use cryptoki_sys::*;

use piv_sim::{Card, Delay, Inserted, Traffic};
use pkcs11_tests::client::{Family, Module, Session};
use pkcs11_tests::paths;
use pkcs11_tests::template::{bytes, class};

#[derive(Clone, Copy, ValueEnum)]
pub enum Job {
    List,
    Initialize,
    FirstSignature,
    Rsa,
    P256,
    Poll,
    Search,
    SearchBySerial,
    SearchById,
    Attribute,
    SignInit,
    Digest,
}

#[derive(Clone, Copy, Default)]
pub struct Measurement {
    pub traffic: Traffic,
    pub time: Duration,
    /// The processor time of the job's own process, without pcscd's and the card's.
    pub processor_time: Duration,

    /// How far the peak lies above the process before it loaded the module.
    pub added_kib: u64,
}

impl Job {
    /// Starts the job's process, and counts only what comes after its preparation.
    pub fn measure(self, module: &Path, card: &Inserted<Card>, delay: Delay) -> Measurement {
        let mut command = Command::new(paths::this_program());
        command
            .args(["job", self.to_possible_value().unwrap().get_name()])
            .arg(module);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut go_on, mut lines) = (
            child.stdin.take().unwrap(),
            BufReader::new(child.stdout.take().unwrap()).lines(),
        );

        lines.next().unwrap().unwrap();
        card.wire().log.clear();
        card.wire().delay = delay;
        writeln!(go_on).unwrap();
        let figures: Vec<u64> = lines
            .next()
            .unwrap()
            .unwrap()
            .split(' ')
            .map(|n| n.parse().unwrap())
            .collect();
        let traffic = card.wire().traffic();
        card.wire().delay = Delay::default();
        drop(go_on);
        assert!(child.wait().unwrap().success());
        Measurement {
            traffic,
            time: Duration::from_nanos(figures[0]),
            processor_time: Duration::from_nanos(figures[1]),
            added_kib: figures[2],
        }
    }

    /// The job's side of [`measure`](Self::measure).
    pub fn run(self, path: &Path) -> ExitCode {
        let before = peak_kib();
        let prepared = (!matches!(self, Self::List | Self::Initialize | Self::FirstSignature))
            .then(|| Module::start(path));
        let signer = prepared.as_ref().map(|module| {
            let session = module.user();
            let key = session.key(if matches!(self, Self::P256) {
                0x9E
            } else {
                0x9A
            });
            sign(session, key);
            poll(session);
            (session, key)
        });
        println!("prepared");
        stdin().lines().next();

        let (start, processor_start) = (Instant::now(), processor_time());
        let (mut kept, mut repeated) = (None, None);
        match (self, signer) {
            (Self::Poll, Some((session, _))) => poll(session),
            (Self::Rsa | Self::P256, Some((session, key))) => sign(session, key),
            (_, Some((session, key))) => repeated = Some(self.repeat(session, key)),
            (Self::List, _) => assert!(
                Command::new("ssh-keygen")
                    .arg("-D")
                    .arg(path)
                    .output()
                    .unwrap()
                    .status
                    .success()
            ),
            (Self::Initialize, _) => kept = Some(Module::start(path)),
            _ => {
                let module = Module::start(path);
                module.token_info(module.slots(true)[0]).unwrap();
                let session = module.user();
                sign(session, session.key(0x9A));
            }
        }
        let (time, processor_time) = (start.elapsed(), processor_time() - processor_start);
        println!(
            "{} {} {}",
            repeated.unwrap_or(time).as_nanos(),
            processor_time.as_nanos(),
            peak_kib().saturating_sub(before)
        );
        stdin().lines().next();
        drop(kept);
        ExitCode::SUCCESS
    }

    /// A call that is too quick to time by itself: the mean of ten, in the best of twenty rounds.
    fn repeat(self, first: Session<'_>, key: CK_OBJECT_HANDLE) -> Duration {
        // Never the same twice, and on no card: a browser asks so for each server's certificates.
        let mut count = 0_u64;
        let mut unseen = |kind| {
            count += 1;
            bytes(kind, count.to_be_bytes())
        };
        let mut call = |session: Session<'_>| match self {
            Self::SearchBySerial => drop(
                session
                    .find(&[
                        class(CKO_CERTIFICATE),
                        unseen(CKA_ISSUER),
                        unseen(CKA_SERIAL_NUMBER),
                    ])
                    .unwrap(),
            ),
            Self::SearchById => drop(
                session
                    .find(&[class(CKO_PRIVATE_KEY), unseen(CKA_ID)])
                    .unwrap(),
            ),
            Self::Search => drop(session.find(&[class(CKO_CERTIFICATE)]).unwrap()),
            Self::Attribute => drop(session.get(key, CKA_ID).unwrap()),
            Self::SignInit => session.init(Family::Sign, CKM_RSA_PKCS, key).unwrap(),
            _ => drop(
                session
                    .run(Family::Digest, CKM_SHA256, 0, &[7; 32])
                    .unwrap(),
            ),
        };
        // Only a signature would end an operation in every module, so each call has its own session.
        let round = |_| {
            let sessions = [(); 10].map(|()| first.module.open(0, CKF_SERIAL_SESSION).unwrap());
            let start = Instant::now();
            sessions.into_iter().for_each(&mut call);
            let time = start.elapsed() / 10;
            sessions
                .into_iter()
                .for_each(|session| session.close().unwrap());
            time
        };
        (0..20).map(round).min().unwrap()
    }
}

fn sign(session: Session<'_>, key: CK_OBJECT_HANDLE) {
    let is_rsa = session.get(key, CKA_KEY_TYPE).unwrap() == CKK_RSA.to_ne_bytes();
    let mechanism = if is_rsa { CKM_RSA_PKCS } else { CKM_ECDSA };
    session.init(Family::Sign, mechanism, key).unwrap();
    session
        .finish_into(Family::Sign, Some(&[7; 32]), Some(512))
        .0
        .unwrap();
}

fn poll(session: Session<'_>) {
    session.module.token_info(0).and(session.state()).unwrap();
    session.find(&[class(CKO_CERTIFICATE)]).unwrap();
}

fn processor_time() -> Duration {
    nix::time::ClockId::CLOCK_PROCESS_CPUTIME_ID
        .now()
        .unwrap()
        .into()
}

fn peak_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}
