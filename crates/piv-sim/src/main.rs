//! `piv-sim run -- COMMAND`.

#![forbid(unsafe_code)]

#[cfg(target_os = "linux")]
mod cli;

use std::process::ExitCode;

#[cfg(target_os = "linux")]
fn main() -> ExitCode {
    cli::run().unwrap_or_else(|error| {
        eprintln!("piv-sim: {error}");
        ExitCode::from(cli::SETUP_FAILED)
    })
}

#[cfg(not(target_os = "linux"))]
fn main() -> ExitCode {
    eprintln!("piv-sim: a private pcscd needs Linux namespaces");
    ExitCode::FAILURE
}
