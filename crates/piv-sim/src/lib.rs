//! A virtual PIV card that is strict about SP 800-73-4 Part 2, for demos and tests.
//!
//! It shares no code with the middleware that it tests. Its keys are not protected in any way.
//!
//! ```
//! use piv_sim::{Card, Contents, Icc, Profile};
//!
//! let mut card = Card::new(Profile::standard(), Contents::blank());
//! let wrong_pin = b"\x00\x20\x00\x80\x08000000\xFF\xFF";
//! assert_eq!(card.transmit(wrong_pin), [0x63, 0xC2]);
//! assert_eq!(card.contents.pin.tries_left, 2);
//! ```
//!
//! On Linux, [`Sandbox`] and [`Pcscd`] put a card into a [`Reader`] of a private pcscd.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

#[cfg(feature = "samples")]
pub mod samples;
pub mod tlv;

mod apdu;
mod card;
mod cipher;
mod contents;
mod habit;
mod key;
mod model;
#[cfg(target_os = "linux")]
mod pcscd;
mod profile;
#[cfg(target_os = "linux")]
mod reader;
#[cfg(target_os = "linux")]
mod sandbox;
mod wire;

pub use card::{Card, Presented};
pub use contents::{
    Contents, Issuer, Key, ManagementKey, PinRule, Secret, SecureMessaging, Subject,
};
pub use habit::Habit;
pub use key::{Algorithm, PrivateKey};
pub use model::{Firmware, Model};
#[cfg(target_os = "linux")]
pub use pcscd::Pcscd;
pub use profile::{Interface, Lengths, Profile, Quirk};
#[cfg(target_os = "linux")]
pub use reader::{Inserted, Loss, Mute, PadEntry, Reader, ReaderKind};
#[cfg(target_os = "linux")]
pub use sandbox::Sandbox;
pub use wire::{Delay, Exchange, Fault, Traffic, Wire};

/// Anything that behaves like a card in a reader.
pub trait Icc: Send + 'static {
    /// The answer to reset.
    fn atr(&self) -> Vec<u8>;

    /// A reset, or a loss of power.
    fn reset(&mut self);

    /// Answers one APDU, status word included.
    fn transmit(&mut self, apdu: &[u8]) -> Vec<u8>;

    /// How many operations with a private key it has done, if it counts them.
    fn key_operations(&self) -> usize {
        0
    }
}

/// Why a card or its pcscd could not be set up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A call to the operating system failed.
    #[error("cannot {action}: {cause}")]
    Io {
        /// What was being done.
        action: String,
        /// Why it failed.
        cause: std::io::Error,
    },
    /// Something is missing or wrong, as the text says.
    #[error("{0}")]
    Invalid(String),
}

/// The result of setting something up.
pub type Result<T> = std::result::Result<T, Error>;

/// Names the action that an operating system error belongs to.
trait During<T> {
    fn during(self, action: impl std::fmt::Display) -> Result<T>;
}

impl<T, E: Into<std::io::Error>> During<T> for std::result::Result<T, E> {
    fn during(self, action: impl std::fmt::Display) -> Result<T> {
        self.map_err(|cause| Error::Io {
            action: action.to_string(),
            cause: cause.into(),
        })
    }
}
