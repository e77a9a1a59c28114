//! The way to a card: PC/SC, or anything else that carries APDUs.

pub mod gate;

mod connection;
mod monitor;
mod service;

pub(crate) use connection::Connection;
pub use monitor::{Insertion, Monitor, ReaderStatus};

use crate::{Bytes, Result};

/// A connection to one card. Once that card has left, every transaction fails: a transport
/// never moves on to the next card in the reader.
pub trait Transport: Send {
    /// Calls `body` once, with other programs locked out until it returns.
    fn transaction(&mut self, body: &mut dyn FnMut(&mut dyn Link)) -> Result<()>;

    /// Lets go of the card, without a reset, until the next transaction.
    fn release(&mut self) {}

    /// Whether the reader is known to have left since the connection was made, which a
    /// [`Monitor`] cannot tell once it is back. Nothing is sent to the card.
    fn was_replugged(&mut self, _patience: Patience) -> bool {
        false
    }
}

/// Whether a question waits while another program uses the card, or then goes unanswered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patience {
    /// It waits.
    Patient,
    /// It does not.
    Impatient,
}

/// A card during a transaction.
pub trait Link {
    /// The card's answer to reset.
    fn atr(&self) -> &[u8];

    /// The protocol in use.
    fn protocol(&self) -> Protocol;

    /// Sends one APDU and returns the answer with its status word.
    fn transmit(&mut self, apdu: &[u8]) -> Result<Bytes>;

    /// Resets the card.
    fn reset(&mut self) -> Result<()>;

    /// Sends a command to the reader itself.
    fn control(&mut self, _code: u32, _data: &[u8]) -> Result<Bytes> {
        Err(pcsc::Error::UnsupportedFeature.into())
    }
}

/// A transmission protocol of ISO/IEC 7816-3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Byte by byte: a command with data has no Le, and there are no extended lengths.
    T0,
    /// In blocks.
    T1,
}

/// Whether other programs may connect to the card meanwhile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// They may.
    Shared,
    /// They may not.
    Exclusive,
}
