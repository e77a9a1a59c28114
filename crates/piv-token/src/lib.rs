//! One PIV card, handled safely.

#![deny(unsafe_code)]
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
mod token;

pub use config::Config;
pub use error::{Error, Result};
pub use os::environment;
pub use padding::{Oaep, Padding};
pub use token::{Description, Key, PinEntry, Slot, Token, Tries};
