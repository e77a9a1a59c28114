//! PIV middleware: the client API of NIST SP 800-73-4 Part 3, over PC/SC.
//!
//! [`Card`] has the standard's eleven entry points, each in a PC/SC transaction of its own.
//! [`Card::transaction`] runs several with no other program in between.
//!
//! ```no_run
//! use piv_core::{Authenticator, Card, Input, KeySlot, Pin, Sharing};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let reader = Card::list_readers()?.pop().ok_or("no reader")?;
//! let mut card = Card::connect(&reader, Sharing::Shared)?;
//! let pin = Pin::new(b"123456")?;
//! let digest = [0x5A; 32]; // For a P-256 key. An RSA key takes a padded block.
//!
//! let signature = card.transaction(|card| {
//!     let slot = KeySlot::DIGITAL_SIGNATURE;
//!     let algorithm = card.certificate(slot)?.public_key()?.algorithm();
//!     let reference = card.discovery()?.preferred_pin();
//!     card.log_into_card_application(&[Authenticator::Pin(reference, &pin)])?;
//!     card.crypt(algorithm, slot.reference(), Input::Challenge(&digest))
//! })?;
//! card.logout_of_card_application()?;
//! # Ok(())
//! # }
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]
#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

pub mod data;
#[cfg(feature = "settings")]
pub mod settings;
pub mod text;
pub mod tlv;
pub mod transport;
pub mod yubico;

mod algorithm;
mod apdu;
mod atr;
mod card;
mod certificate;
mod channel;
mod draft;
mod error;
mod key;
mod object;
mod pad;
mod pin;
mod private_key;
mod public_key;
mod quirks;
mod secure_messaging;
mod symmetric_key;
mod system;
mod transaction;

pub use algorithm::{Algorithm, Family};
pub use apdu::StatusWord;
pub use card::Card;
pub use certificate::{Certificate, common_name_in};
pub use channel::{Exchange, Observer};
pub use draft::Draft;
pub use error::{Error, Result, unless_broken};
pub use key::{KeyReference, KeySlot, PinPolicy};
pub use object::DataObject;
pub use pad::{Pad, PadFailure};
pub use pin::{Authenticator, Finger, PairingCode, Pin, PinReference, PinStatus, Puk};
pub use private_key::PrivateKey;
pub use public_key::PublicKey;
pub use quirks::{Quirk, Quirks};
pub use secure_messaging::Cvc;
pub use symmetric_key::SymmetricKey;
pub use transaction::{Answers, Input, Interface, Occupancy, Portion, Transaction};
pub use transport::Sharing;

/// Bytes that are wiped when they are dropped. Everything that a card returns has this type.
pub type Bytes = zeroize::Zeroizing<Vec<u8>>;

/// The identifier of the PIV Card Application (Part 1, section 2.2).
pub const PIV_AID: [u8; 11] = [0xA0, 0, 0, 0x03, 0x08, 0, 0, 0x10, 0, 0x01, 0];

/// The most bytes accepted in one data object or one inflated certificate.
pub const MAX_OBJECT_LEN: usize = 64 * 1024;

/// [`PIV_AID`] without its version, which cards of every revision accept.
const UNVERSIONED_AID: &[u8] = PIV_AID.split_at(9).0;
