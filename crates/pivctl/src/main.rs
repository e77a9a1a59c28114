//! pivctl: inspect, set up, verify and diagnose PIV cards.

#![forbid(unsafe_code)]
#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod advice;
mod card;
mod certificates;
mod cli;
mod credentials;
mod doctor;
mod failure;
mod files;
mod holder;
mod installation;
mod keys;
mod names;
mod objects;
mod p11_kit;
mod report;
mod secrets;
mod service;
mod signing;
mod status;
mod terminal;
mod trial;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use cli::{Cli, Command};
use failure::Result;

fn main() -> ExitCode {
    let cli = Cli::parse();
    let reader = cli.reader.clone();
    let remedy = || {
        let facts = card::open(reader.as_deref()).and_then(|mut token| Ok(token.facts()?));
        facts.map_or(advice::UNBLOCK, |facts| advice::for_blocked_pin(&facts))
    };
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.advised(remedy).report(),
    }
}

fn run(Cli { reader, command }: Cli) -> Result<()> {
    let reader = reader.as_deref();
    match command {
        Command::Status { json } => status::run(reader, json),
        Command::Doctor { module } => doctor::run(reader, module),
        Command::Test { report, force } => trial::run(reader, report.as_deref(), force),
        Command::Init { force } => objects::init(reader, force),
        Command::Key(command) => keys::run(reader, command),
        Command::Cert(command) => certificates::run(reader, command),
        Command::Pin(command) => credentials::pin(reader, command),
        Command::Puk(cli::Change::Change) => credentials::change_puk(reader),
        Command::ManagementKey(command) => credentials::change_management_key(reader, command),
        Command::Object(command) => objects::run(reader, command),
        Command::Verify(options) => verify::run(reader, &options),
        Command::Export { what, file, force } => objects::export(reader, what, &file, force),
        Command::Setup {
            program,
            module,
            undo,
        } => installation::setup(program, module, undo),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "pivctl", &mut script);
            terminal::write(&script)
        }
        Command::Manual { folder } => clap_mangen::generate_to(Cli::command(), &folder)
            .map_err(|cause| files::cannot("write to", &folder, &cause)),
    }
}
