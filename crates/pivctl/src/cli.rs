//! The command line. The help, the completions and the manual pages come from here.

mod values;

pub use values::{Biometric, Cipher, KeyAlgorithm, KeyFormat, Program};

use std::path::PathBuf;
use std::time::SystemTime;

use clap::{Args, Parser, Subcommand};
use piv_core::yubico::KeyPolicy;
use piv_core::{DataObject, KeySlot, PinPolicy};

use crate::signing::Subject;
use crate::verify::Policy;
use values::{PinChoice, TouchChoice, parse_object, parse_time};

/// Inspect, set up, verify and diagnose PIV smart cards and tokens
#[derive(Parser)]
#[command(name = "pivctl", version, after_help = AFTER_HELP)]
pub struct Cli {
    /// Use the card in the reader whose name contains this
    #[arg(long, global = true, value_name = "NAME")]
    pub reader: Option<String>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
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
    /// Make, import, show, attest and delete keys
    #[command(subcommand)]
    Key(Key),
    /// Import, export, request and delete certificates
    #[command(subcommand)]
    Cert(Cert),
    /// Change or unblock the PIN
    #[command(subcommand)]
    Pin(PinCommand),
    /// Change the PUK
    #[command(subcommand)]
    Puk(Change),
    /// Change the management key
    #[command(subcommand)]
    ManagementKey(ManagementKey),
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
pub enum Key {
    /// Make a key on the card, store a certificate with it, and print its public half
    #[command(
        after_help = "Example:\n  pivctl key generate 9a --algorithm p256 --subject 'CN=My token'"
    )]
    Generate {
        #[command(flatten)]
        new: NewKey,
        /// Beyond rsa3072 and the NIST curves it takes a token that has them
        #[arg(long, ignore_case = true, default_value = "p256")]
        algorithm: KeyAlgorithm,
    },
    /// Put a private key from a PKCS#8 or PEM file on a token, with a certificate
    Import {
        #[command(flatten)]
        new: NewKey,
        /// The file, or - for standard input
        file: PathBuf,
    },
    /// Print a public key
    #[command(after_help = "Example:\n  pivctl key public 9a --format openssh >> authorized_keys")]
    Public {
        #[arg(help = SLOT)]
        slot: KeySlot,
        #[arg(long, ignore_case = true, default_value = "pem")]
        format: KeyFormat,
    },
    /// Print the token's certificate that it made a key itself, and that certificate's issuer
    Attest {
        #[arg(help = SLOT)]
        slot: KeySlot,
    },
    /// Destroy a key, and delete its certificate
    Delete(Target),
}

#[derive(Subcommand)]
pub enum Cert {
    /// Store the certificate for a slot's key. From a chain it takes the one that fits
    Import {
        #[command(flatten)]
        target: Target,
        /// PEM, DER, PKCS#7 or base64, or - for standard input
        file: PathBuf,
    },
    /// Keep the issuer's off-card certificate file, so that its retired keys can be used here
    ImportOffCard {
        /// The file at the address that `pivctl status` shows
        file: PathBuf,
    },
    /// Print a certificate as PEM
    Export {
        #[arg(help = SLOT)]
        slot: KeySlot,
    },
    /// Print a certificate request (PKCS#10), signed by a slot's key
    #[command(
        after_help = "Example:\n  pivctl cert request 9a --subject 'CN=My token,O=Example' > request.pem"
    )]
    Request {
        #[arg(help = SLOT)]
        slot: KeySlot,
        /// The name to ask for [default: that of the present certificate]
        #[arg(long, value_name = "NAME")]
        subject: Option<Subject>,
    },
    /// Delete a certificate, and leave its key
    Delete(Target),
}

#[derive(Subcommand)]
pub enum PinCommand {
    /// Change the PIN, given the old one
    Change,
    /// Set a new PIN with the PUK, and restore its tries
    Unblock {
        /// Go ahead even if a management key that is derived from the old PIN is then lost
        #[arg(long)]
        force: bool,
    },
}

#[derive(Subcommand)]
pub enum Change {
    /// Change it, given the old one
    Change,
}

#[derive(Subcommand)]
pub enum ManagementKey {
    /// Change it, given the old one. The standard has no command for this; tokens do
    Change {
        /// [default: the present one if the new key has its length, else AES]
        #[arg(long, ignore_case = true)]
        algorithm: Option<Cipher>,
        /// Make a random key, and print it
        #[arg(long)]
        generate: bool,
        /// When the key needs a touch [default: as before, if the token tells]
        #[arg(long, ignore_case = true)]
        touch_policy: Option<TouchChoice>,
        /// Go ahead without the PIN, even if that leaves an old copy of the key behind it
        #[arg(long)]
        force: bool,
    },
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
pub struct Target {
    #[arg(help = SLOT)]
    pub slot: KeySlot,
    /// Replace or delete what is there without asking
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub struct NewKey {
    #[command(flatten)]
    pub target: Target,
    /// The name in the certificate. That of 9a becomes the token's label [default: CN=PIV key]
    #[arg(long, value_name = "NAME")]
    pub subject: Option<Subject>,
    /// How many days the certificate is valid
    #[arg(long, default_value_t = 3650, value_parser = clap::value_parser!(u32).range(1..=36_500))]
    pub days: u32,
    /// When the key needs the PIN (tokens only)
    #[arg(long, ignore_case = true)]
    pin_policy: Option<PinChoice>,
    /// When the key needs a touch (tokens only)
    #[arg(long, ignore_case = true)]
    touch_policy: Option<TouchChoice>,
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

impl NewKey {
    pub fn policy(&self) -> KeyPolicy {
        KeyPolicy {
            pin: self.pin_policy.map(|choice| match choice {
                PinChoice::Never => PinPolicy::Never,
                PinChoice::Once => PinPolicy::Once,
                PinChoice::Always => PinPolicy::Always,
            }),
            touch: self.touch_policy.map(Into::into),
        }
    }
}

const SLOT: &str =
    "9a (authentication), 9c (signature), 9d (decryption), 9e (card), or 82 to 95 (retired)";
const OBJECT: &str =
    "A name such as chuid, ccc, printed or key-history; a tag such as 5FC102; or an OID";

const AFTER_HELP: &str = "\
Examples:
  pivctl status
  pivctl init && pivctl pin change && pivctl key generate 9a --algorithm p256
  pivctl key public 9a --format openssh
  pivctl cert import 9a issued.pem --force
  pivctl setup ssh

Secrets are asked for at the terminal, or taken from PIV_PIN, PIV_PUK, PIV_MANAGEMENT_KEY (hex) and
PIV_PAIRING_CODE; new ones from PIV_NEW_PIN, PIV_NEW_PUK and PIV_NEW_MANAGEMENT_KEY.

Exit status: 0 for success, 1 for a failed check or a refusal, 2 for bad usage or no card.";
