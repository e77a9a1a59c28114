//! One PIV card, handled safely.

#![deny(unsafe_code)]
#![warn(missing_docs)]
#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::undocumented_unsafe_blocks,
    clippy::unwrap_used
)]

mod cache;
mod config;
mod error;
mod locked;
#[allow(unsafe_code)]
mod os;
mod padding;
mod refusals;
mod slot;
mod token;

pub use config::Config;
pub use error::{Error, Result};
pub use os::environment;
pub use padding::{Oaep, Padding};
pub use slot::{Key, Slot};
pub use token::{
    Certified, Consent, Deletion, Description, Facts, Installed, KeySource, NewKey, PinEntry,
    Restriction, SelfSigned, Token, Tries,
};
