//! The commands for the PIN, the PUK and the management key.

use std::num::NonZeroU8;

use clap::Subcommand;

use super::values::{Cipher, TouchChoice};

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
    /// Set how many tries the PIN and the PUK have. A token then forgets both, so this sets new ones
    Retries {
        /// From 1 to 255
        #[arg(long, value_name = "N")]
        pin_tries: NonZeroU8,
        /// From 1 to 255
        #[arg(long, value_name = "N")]
        puk_tries: NonZeroU8,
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
        /// Make a random key, and print it unless --protect keeps it
        #[arg(long)]
        generate: bool,
        /// Keep the key on the token behind the PIN, as ykman does. It is random unless PIV_NEW_MANAGEMENT_KEY is set
        #[arg(long)]
        protect: bool,
        /// Have the key need a touch for each use
        #[arg(long, conflicts_with = "touch_policy")]
        touch: bool,
        /// When the key needs a touch [default: as before, if the token tells]
        #[arg(long, ignore_case = true)]
        touch_policy: Option<TouchChoice>,
        /// Go ahead without the PIN, even if that leaves an old copy of the key behind it; with --protect, replace Printed Information
        #[arg(long)]
        force: bool,
    },
}
