mod options;

use std::error::Error;
use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode, ExitStatus};

use clap::Parser;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use piv_sim::{Loss, Mute, Pcscd, Reader, Sandbox};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;

use options::Cli;

/// As `env` and `timeout` do, to leave the usual statuses to the command.
pub const SETUP_FAILED: u8 = 125;

pub fn run() -> Result<ExitCode, Box<dyn Error>> {
    let Cli::Run(options) = Cli::parse();
    let card = options.make_card()?;
    let sandbox = Sandbox::enter()?;
    // Some versions of Yubico's module look only at readers whose name starts so.
    let reader = if card.profile.yubico_serial.is_some() {
        "Yubico-like piv-sim"
    } else {
        "piv-sim"
    };
    let pcscd = Pcscd::start(&sandbox, &[reader])?;
    let card = pcscd.insert(0, card)?;
    card.reader().set_kind(options.reader);
    options.set_up_pad(card.reader());
    if let Some(number) = options.fail_exchange {
        card.reader()
            .fail_exchanges(number.get() - 1, 1, Loss::Answer);
    }
    let _mute = options
        .mute_card
        .then(|| pcscd.insert(1, Mute))
        .transpose()?;

    let status = supervise(&options.command, card.reader())?;

    let wire = card.wire();
    for exchange in wire.log.iter().filter(|_| options.trace) {
        eprintln!("> {}", hex::encode_upper(&exchange.command));
        eprintln!("< {}", hex::encode_upper(&exchange.answer));
    }
    if options.stats {
        let traffic = wire.traffic();
        eprintln!("piv-sim: {} APDUs, {} bytes", traffic.apdus, traffic.bytes);
    }
    let code = status.code().or(status.signal().map(|signal| 128 + signal));
    Ok(ExitCode::from(code.unwrap_or(1) as u8))
}

/// Runs the command to its end, so that the card outlives it whatever signal arrives.
fn supervise(command: &[OsString], reader: &Reader) -> Result<ExitStatus, Box<dyn Error>> {
    let mut signals =
        SignalsInfo::<WithOrigin>::new([SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1])?;
    let mut child = Command::new("setpriv")
        .args(["--pdeathsig", "TERM", "--"])
        .args(command)
        // It would lead the command to another pcscd.
        .env_remove("PCSCLITE_CSOCK_NAME")
        .spawn()?;
    let pid = Pid::from_raw(child.id().try_into()?);
    for origin in &mut signals {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        if origin.signal == SIGUSR1 {
            reader.replug();
        } else if origin.signal != SIGCHLD && origin.process.is_some() {
            // A signal from the terminal has reached the command by itself.
            kill(pid, Signal::try_from(origin.signal)?)?;
        }
    }
    Ok(child.wait()?)
}
