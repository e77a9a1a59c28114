//! One PIV card, handled safely: the layer under the PKCS#11 module and pivctl.
//!
//! ```no_run
//! use piv_token::{Config, KeySlot, Padding, Token};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let (pin, message, ciphertext) = (String::new(), Vec::new(), Vec::new());
//! let mut token = Token::find(Config::load())?;
//! let keys = token.keys()?;
//! for key in &keys {
//!     println!("{}: {}", key.slot, key.public.algorithm());
//! }
//! let key = |slot| keys.iter().find(|key| key.slot == slot).ok_or("no such key");
//!
//! token.login(pin.as_bytes())?;
//! let signature = token.sign(key(KeySlot::AUTHENTICATION)?, &message)?;
//! let plaintext = token.decrypt(key(KeySlot::KEY_MANAGEMENT)?, &Padding::Pkcs1, &ciphertext)?;
//! # Ok(())
//! # }
//! ```
//!
//! A [`Token`] pads, restores the login after other programs, and checks each result against the
//! public key. It sends a secret only to the card that it was opened on and only as the settings
//! allow, and locks the card when it is dropped. `examples/sign_and_decrypt.rs` is the whole program.
//!
//! Every call blocks until the card has answered. None holds the card when it has returned.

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
pub use os::{create_private_file, create_private_folder, environment, is_root};
pub use padding::{Oaep, Padding};
pub use piv_core::KeySlot;
pub use slot::{Key, Slot};
pub use token::{
    Certified, Consent, Deletion, Description, Erasure, Facts, Installed, KeySource, NewKey,
    NewManagementKey, PinEntry, Restriction, Retries, SelfSigned, Token, Tries, Usage,
};
