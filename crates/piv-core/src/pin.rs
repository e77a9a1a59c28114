//! What a holder presents to the card (Part 2, section 2.4.3).

use std::fmt;

use crate::{Bytes, Error, Result};

/// A PIN, in the card's format. It is wiped on drop and never printed.
#[derive(Clone, Debug)]
pub struct Pin(Padded);

/// A PIN Unblocking Key. It is wiped on drop and never printed.
#[derive(Clone, Debug)]
pub struct Puk(Padded);

/// The code that opens the virtual contact interface. It is wiped on drop and never printed.
#[derive(Clone, Debug)]
pub struct PairingCode(Padded);

/// Which of a card's two PINs is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinReference {
    /// The PIV Card Application PIN.
    Application = 0x80,
    /// The PIN of the whole card.
    Global = 0x00,
}

/// Which enrolled finger an on-card comparison uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finger {
    /// Key reference 96.
    Primary = 0x96,
    /// Key reference 97.
    Secondary = 0x97,
}

/// One authenticator of pivLogIntoCardApplication (Part 3, Table 3).
#[derive(Clone, Copy)]
pub enum Authenticator<'a> {
    /// A PIN.
    Pin(PinReference, &'a Pin),
    /// The pairing code.
    PairingCode(&'a PairingCode),
    /// Minutiae of three bytes each, for on-card comparison.
    Fingerprint(Finger, &'a [u8]),
}

/// What the card says about a PIN, at no cost of a try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinStatus {
    /// Some program has verified it, so its counter is full.
    Verified,
    /// It is not verified, and this many tries are left.
    TriesLeft(u8),
    /// The card does not say.
    Unknown,
}

impl Pin {
    /// The shortest PIN that is sent. Cards older than SP 800-73-4 allow fewer than six digits.
    pub const MIN_LEN: usize = 4;
    /// The longest PIN.
    pub const MAX_LEN: usize = LEN;

    /// A PIN as it was typed. Tokens allow more than digits, so the card judges the characters.
    pub fn new(pin: &[u8]) -> Result<Self> {
        if !(Self::MIN_LEN..=Self::MAX_LEN).contains(&pin.len()) || pin.contains(&PADDING) {
            return Err(Error::InvalidInput("a PIN has 4 to 8 characters"));
        }
        Ok(Self(Padded::new(pin)))
    }

    /// A PIN with or without the card's padding.
    pub fn from_card_format(mut pin: &[u8]) -> Result<Self> {
        if pin.len() <= LEN {
            while let [rest @ .., PADDING] = pin {
                pin = rest;
            }
        }
        Self::new(pin)
    }

    /// The PIN that tokens leave the factory with.
    pub fn factory() -> Self {
        Self(Padded::new(b"123456"))
    }

    /// The PIN that the holder will type at the reader's pad, each time that it is presented.
    pub fn at_pad() -> Self {
        Self(Padded::AtPad)
    }

    /// Whether it is [typed at the pad](Self::at_pad).
    pub fn is_at_pad(&self) -> bool {
        self.digits().is_none()
    }

    /// Its characters, unless only the reader sees them.
    pub fn digits(&self) -> Option<&[u8]> {
        self.0.known()?.split(|byte| *byte == PADDING).next()
    }

    /// The eight bytes that the card gets, or that the pad fills in.
    pub fn card_format(&self) -> &[u8] {
        self.0.card_format()
    }

    /// Refuses a PIN that is too short to be set.
    pub fn check_new(&self) -> Result<()> {
        match self.digits() {
            Some(digits) if digits.len() < MIN_NEW_LEN => {
                Err(Error::InvalidInput("a new PIN has 6 to 8 characters"))
            }
            _ => Ok(()),
        }
    }
}

impl Puk {
    /// A PUK: eight bytes in the standard, and six or more on tokens.
    pub fn new(puk: &[u8]) -> Result<Self> {
        if !(MIN_NEW_LEN..=LEN).contains(&puk.len()) {
            return Err(Error::InvalidInput("a PUK has 6 to 8 characters"));
        }
        Ok(Self(Padded::new(puk)))
    }

    /// The PUK that tokens leave the factory with.
    pub fn factory() -> Self {
        Self(Padded::new(b"12345678"))
    }

    /// The PUK that the holder will type at the reader's pad.
    pub fn at_pad() -> Self {
        Self(Padded::AtPad)
    }

    /// Whether it is [typed at the pad](Self::at_pad).
    pub fn is_at_pad(&self) -> bool {
        self.0.known().is_none()
    }

    /// The eight bytes that the card gets, or that the pad fills in.
    pub fn card_format(&self) -> &[u8] {
        self.0.card_format()
    }
}

impl PairingCode {
    /// A pairing code of eight digits.
    pub fn new(code: &[u8]) -> Result<Self> {
        if code.len() != LEN || !code.iter().all(u8::is_ascii_digit) {
            return Err(Error::InvalidInput("a pairing code has 8 digits"));
        }
        Ok(Self(Padded::new(code)))
    }

    /// The eight bytes that the card gets.
    pub fn card_format(&self) -> &[u8] {
        self.0.card_format()
    }
}

impl Authenticator<'_> {
    pub(crate) const PAIRING_CODE_REFERENCE: u8 = 0x98;

    /// The name for messages, the key reference, and the data of VERIFY.
    pub(crate) fn parts(&self) -> (&'static str, u8, &[u8]) {
        match *self {
            Self::Pin(reference, pin) => ("PIN", reference as u8, pin.card_format()),
            Self::PairingCode(code) => (
                "pairing code",
                Self::PAIRING_CODE_REFERENCE,
                code.card_format(),
            ),
            Self::Fingerprint(finger, minutiae) => ("fingerprint", finger as u8, minutiae),
        }
    }
}

pub(crate) const MIN_NEW_LEN: usize = 6;
const LEN: usize = 8;
const PADDING: u8 = 0xFF;

#[derive(Clone)]
enum Padded {
    /// Eight bytes on the heap, where a move leaves no copy behind.
    Known(Bytes),
    AtPad,
}

impl Padded {
    fn new(secret: &[u8]) -> Self {
        let mut padded = Bytes::new(vec![PADDING; LEN]);
        for (to, from) in padded.iter_mut().zip(secret) {
            *to = *from;
        }
        Self::Known(padded)
    }

    fn known(&self) -> Option<&[u8]> {
        match self {
            Self::Known(bytes) => Some(bytes),
            Self::AtPad => None,
        }
    }

    fn card_format(&self) -> &[u8] {
        self.known().unwrap_or(&[PADDING; LEN])
    }
}

impl fmt::Debug for Padded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<redacted>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pin_is_padded_and_never_printed() {
        let pin = Pin::new(b"123456").unwrap();
        assert_eq!(pin.card_format(), b"123456\xFF\xFF");
        assert_eq!(format!("{pin:?}"), "Pin(<redacted>)");
    }

    #[test]
    fn what_cannot_be_a_pin_is_refused() {
        for pin in [&b""[..], b"123", b"123456789", b"12\xFF456", &[0xFF; 8]] {
            assert!(Pin::new(pin).is_err());
            assert!(Pin::from_card_format(pin).is_err());
        }
    }
}
