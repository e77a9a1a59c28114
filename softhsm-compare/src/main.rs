//! Our module beside others, on a virtual card behind a private pcscd.

#![forbid(unsafe_code)]

mod bench;
mod compare;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use pkcs11_tests::rig::{Rig, relaunch};

/// Our module beside others, on a virtual card.
#[derive(Parser)]
enum Cli {
    /// Make the same calls on our module and on SoftHSM, and fail on any unintended difference
    Compare {
        /// How many random calls to make
        #[arg(long, default_value_t = 20_000)]
        calls: usize,
        /// The seed of the random calls
        #[arg(long, default_value_t = 1)]
        seed: u8,
    },
    /// Run the same jobs on our module, OpenSC and ykcs11
    Bench {
        /// The tables to print [default: all]
        tables: Vec<bench::Table>,
        /// Draw the headline figures of the table `peers` into this SVG file
        #[arg(long, value_name = "FILE")]
        picture: Option<PathBuf>,
    },
    /// The time and the memory of one command
    #[command(hide = true)]
    Watch { command: Vec<std::ffi::OsString> },
    /// One measurement of the benchmark, in a process of its own
    #[command(hide = true)]
    Job { job: bench::Job, module: PathBuf },
}

fn main() -> ExitCode {
    let passed = match Cli::parse() {
        Cli::Job { job, module } => return job.run(&module),
        Cli::Compare { calls, seed } => in_rig(|rig| compare::run(rig, calls, seed)),
        Cli::Watch { command } => return bench::watch(&command),
        Cli::Bench { tables, picture } => {
            in_rig(|rig| bench::run(rig, &tables, picture.as_deref()))
        }
    };
    ExitCode::from(u8::from(!passed))
}

fn in_rig(run: impl FnOnce(&mut Rig) -> bool) -> bool {
    if let Some(mut rig) = Rig::enter() {
        return run(&mut rig);
    }
    let home = tempfile::tempdir().unwrap();
    let mut again = relaunch(home.path(), std::env::args_os().skip(1));
    again.env("SOFTHSM2_CONF", home.path().join("softhsm2.conf"));
    again.status().unwrap().success()
}
