//! The commands for keys and certificates.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use piv_core::yubico::KeyPolicy;
use piv_core::{KeySlot, PinPolicy};

use super::values::{KeyAlgorithm, KeyFormat, PinChoice, TouchChoice};
use crate::extensions::Extensions;
use crate::subject::Subject;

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
    /// Put a private key on a token, with its certificate if the file has that
    Import {
        #[command(flatten)]
        new: NewKey,
        /// PKCS#12, PEM, DER, OpenSSH or JKS, with or without a password; or - for standard input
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
    /// Move a key to another slot, with its certificate
    Move {
        #[arg(help = SLOT)]
        from: KeySlot,
        /// Another of those
        to: KeySlot,
        /// Replace what is there without asking
        #[arg(long)]
        force: bool,
    },
    /// Destroy a key, and delete its certificate
    Delete(Target),
}

#[derive(Subcommand)]
pub enum Cert {
    /// Print what a certificate says
    Show {
        #[arg(help = SLOT)]
        slot: KeySlot,
        /// For scripts
        #[arg(long)]
        json: bool,
    },
    /// Store a new self-signed certificate for the key that is there
    #[command(
        after_help = "Example:\n  pivctl cert generate 9a --subject 'CN=My token' --san email:me@example.org"
    )]
    Generate {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        naming: Naming,
        #[command(flatten)]
        lifetime: Lifetime,
    },
    /// Store the certificate for a slot's key. From a chain it takes the one that fits
    Import {
        #[command(flatten)]
        target: Target,
        /// PEM, DER, PKCS#7, PKCS#12 or base64, or - for standard input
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
        #[command(flatten)]
        naming: Naming,
    },
    /// Delete a certificate, and leave its key
    Delete(Target),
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
    #[command(flatten)]
    pub naming: Naming,
    #[command(flatten)]
    pub lifetime: Lifetime,
    /// When the key needs the PIN (tokens only). With match, a fingerprint can stand in for it
    #[arg(long, ignore_case = true)]
    pin_policy: Option<PinChoice>,
    /// When the key needs a touch (tokens only)
    #[arg(long, ignore_case = true)]
    touch_policy: Option<TouchChoice>,
}

#[derive(Args, Default)]
pub struct Naming {
    /// The name in the certificate. That of 9a becomes the token's label [default: the present one, or for a new key CN=PIV key]
    #[arg(long, value_name = "NAME")]
    pub subject: Option<Subject>,
    #[command(flatten)]
    pub extensions: Extensions,
}

#[derive(Args, Default)]
pub struct Lifetime {
    /// How many days the certificate is valid [default: 3650]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=36_500))]
    days: Option<u32>,
}

impl Lifetime {
    pub fn duration(&self) -> Duration {
        Duration::from_secs(u64::from(self.days.unwrap_or(3650)) * 86_400)
    }
}

impl NewKey {
    pub fn describes_certificate(&self) -> bool {
        self.naming.subject.is_some()
            || self.lifetime.days.is_some()
            || !self.naming.extensions.encode().is_empty()
    }

    pub fn matches_finger(&self) -> bool {
        matches!(
            self.pin_policy,
            Some(PinChoice::MatchOnce | PinChoice::MatchAlways)
        )
    }

    pub fn policy(&self) -> KeyPolicy {
        KeyPolicy {
            pin: self.pin_policy.map(|choice| match choice {
                PinChoice::Never => PinPolicy::Never,
                PinChoice::Once | PinChoice::MatchOnce => PinPolicy::Once,
                PinChoice::Always | PinChoice::MatchAlways => PinPolicy::Always,
            }),
            touch: self.touch_policy.map(Into::into),
        }
    }
}

const SLOT: &str =
    "9a (authentication), 9c (signature), 9d (decryption), 9e (card), or 82 to 95 (retired)";
