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
mod extensions;
mod failure;
mod files;
mod holder;
mod installation;
mod key_file;
mod keys;
mod names;
mod objects;
mod p11_kit;
mod quickstart;
mod report;
mod reset;
mod secrets;
mod service;
mod signing;
mod status;
mod subject;
mod system;
mod terminal;
mod trial;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use cli::{Cli, Command};
use failure::Result;

fn main() -> ExitCode {
    let Cli { choice, command } = Cli::parse();
    let facts = || card::open(&choice).ok()?.facts().ok();
    match run(&choice, command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.advised(facts).report(&choice),
    }
}

fn run(choice: &card::Choice, command: Command) -> Result<()> {
    match command {
        Command::Quickstart => quickstart::run(choice),
        Command::Reset { force } => reset::run(choice, force),
        Command::Status { json } => status::run(choice, json),
        Command::Doctor { module } => doctor::run(choice, module),
        Command::Test { report, force } => trial::run(choice, report.as_deref(), force),
        Command::Init { force } => objects::init(choice, force),
        Command::Key(command) => keys::run(choice, command),
        Command::Cert(command) => certificates::run(choice, command),
        Command::Pin(command) => credentials::pin(choice, command),
        Command::Puk(cli::Change::Change) => credentials::change_puk(choice),
        Command::ManagementKey(command) => credentials::change_management_key(choice, command),
        Command::Object(command) => objects::run(choice, command),
        Command::Verify(options) => verify::run(choice, &options),
        Command::Export { what, file, force } => objects::export(choice, what, &file, force),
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
