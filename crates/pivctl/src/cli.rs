//! The command line. The help, the completions and the manual pages come from here.

mod secrets;
mod slots;
mod values;

pub use secrets::{Change, ManagementKey, PinCommand};
pub use slots::{Cert, Key, Lifetime, Naming, NewKey, Target};
pub use values::{Biometric, KeyFormat, Program};

use std::path::PathBuf;
use std::time::SystemTime;

use clap::{Args, Parser, Subcommand};
use piv_core::DataObject;

use crate::card::Choice;
use crate::verify::Policy;
use values::{parse_object, parse_time};

/// Inspect, set up, verify and diagnose PIV smart cards and tokens
#[derive(Parser)]
#[command(name = "pivctl", version, after_help = AFTER_HELP)]
pub struct Cli {
    #[command(flatten)]
    pub choice: Choice,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Take a blank token to a working ssh key, and leave no factory secret on it
    Quickstart,
    /// Show the readers, the card, its PIN tries and its keys
    Status {
        /// For scripts
        #[arg(long)]
        json: bool,
    },
    /// Find out why a card does not work, and what to do. It never sends a PIN
    Doctor {
        /// The PKCS#11 module to check, if not the one installed with pivctl
        #[arg(long, value_name = "FILE")]
        module: Option<PathBuf>,
    },
    /// Use each key once, check the result, and print the times. It never writes to the card
    Test {
        /// Also write how the card and the reader have behaved, with nothing that identifies them
        #[arg(long, value_name = "FILE")]
        report: Option<PathBuf>,
        /// Overwrite the file without asking
        #[arg(long)]
        force: bool,
    },
    /// Give a blank token the identifiers that other software expects (CHUID and CCC)
    Init {
        /// Replace them without asking. The token's serial number changes
        #[arg(long)]
        force: bool,
    },
    /// Make, import, show, attest, move and delete keys
    #[command(subcommand)]
    Key(Key),
    /// Show, make, request, import, export and delete certificates
    #[command(subcommand)]
    Cert(Cert),
    /// Change or unblock the PIN, or set how many tries it has
    #[command(subcommand)]
    Pin(PinCommand),
    /// Change the PUK
    #[command(subcommand)]
    Puk(Change),
    /// Change the management key
    #[command(subcommand)]
    ManagementKey(ManagementKey),
    /// Erase a token's PIV keys, certificates and secrets, as they were at the factory
    Reset {
        /// Do not ask first
        #[arg(long)]
        force: bool,
    },
    /// Read and write data objects
    #[command(subcommand)]
    Object(Object),
    /// Check that a card is genuine, current and in its holder's hands. It never writes
    #[command(
        after_help = "Example:\n  pivctl verify --trust federal --policy piv --online --require-revocation"
    )]
    Verify(Verify),
    /// Write the holder's photo or fingerprint record to a file
    Export {
        what: Biometric,
        file: PathBuf,
        /// Overwrite the file without asking
        #[arg(long)]
        force: bool,
    },
    /// Print the lines that make a program use this installation's module
    Setup {
        program: Program,
        /// The PKCS#11 module, if not the one installed with pivctl
        #[arg(long, value_name = "FILE")]
        module: Option<PathBuf>,
        /// Take back what `setup p11-kit` has changed
        #[arg(long)]
        undo: bool,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

#[derive(Subcommand)]
pub enum Object {
    /// Write out the content of an object; to a terminal, in hexadecimal
    Read {
        #[arg(value_parser = parse_object, help = OBJECT)]
        object: DataObject,
        #[arg(default_value = "-")]
        file: PathBuf,
        /// Overwrite the file without asking
        #[arg(long)]
        force: bool,
    },
    /// Replace the content of an object. An empty file empties it
    Write {
        #[arg(value_parser = parse_object, help = OBJECT)]
        object: DataObject,
        /// The file, or - for standard input
        file: PathBuf,
        /// Replace what is there without asking
        #[arg(long)]
        force: bool,
    },
}

#[derive(Args)]
pub struct Verify {
    /// A folder of certificates and CRLs, whose self-signed certificates are the anchors
    #[arg(long, value_name = "DIR", required_unless_present = "anchor")]
    pub trust: Option<PathBuf>,
    /// Trust the authorities in this file directly, whoever has issued their certificates
    #[arg(long, value_name = "FILE")]
    pub anchor: Vec<PathBuf>,
    /// Demand of 9a and 9e one of these certificate policies: an OID, a name, or piv or piv-i for each slot's own
    #[arg(long, value_name = "OID", value_delimiter = ',')]
    pub policy: Vec<Policy>,
    /// Ask each certificate's OCSP responder, or else fetch its CRL
    #[arg(long)]
    pub online: bool,
    /// Fail if a revocation cannot be checked
    #[arg(long)]
    pub require_revocation: bool,
    /// Judge as of this moment in UTC: 2026-01-01, or 2026-01-01T12:00:00Z
    #[arg(long, value_name = "DATE", value_parser = parse_time)]
    pub at: Option<SystemTime>,
    /// For scripts
    #[arg(long)]
    pub json: bool,
    /// Neither ask for the PIN nor use PIV_PIN
    #[arg(long)]
    pub no_pin: bool,
    /// Symmetric 9E keys, a line each: agency, system, credential, 3des|aes128|aes192|aes256, hex
    #[arg(long, value_name = "FILE")]
    pub card_keys: Option<PathBuf>,
}

const OBJECT: &str =
    "A name such as chuid, ccc, printed or key-history; a tag such as 5FC102 or 5FFF00; or an OID";

const AFTER_HELP: &str = "\
Examples:
  pivctl quickstart
  pivctl status
  pivctl key import 9c identity.pfx
  pivctl key public 9a --format openssh
  pivctl cert import 9a issued.pem --force
  pivctl setup ssh

Secrets are asked for at the terminal, or taken from PIV_PIN, PIV_PUK, PIV_MANAGEMENT_KEY (hex) and
PIV_PAIRING_CODE; new ones from PIV_NEW_PIN, PIV_NEW_PUK and PIV_NEW_MANAGEMENT_KEY; a key
file's from PIV_FILE_PASSWORD.

Exit status: 0 for success, 1 for a failed check or a refusal, 2 for bad usage or no card.";
