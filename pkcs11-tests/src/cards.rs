//! The virtual cards of the tests.

pub use piv_sim::samples::*;

/// CKA_ID of a key reference, as OpenSC numbers them.
pub fn id(slot: u8) -> u8 {
    let number = match slot {
        0x9A => 1,
        0x9C..=0x9E => slot - 0x9A,
        _ => slot - 0x82 + 5,
    };
    number / 10 * 16 + number % 10
}
