//! Secure messaging (Part 2, section 4).

mod cvc;
mod handshake;
mod session;

pub use cvc::Cvc;
pub(crate) use handshake::Handshake;
pub(crate) use session::Session;

use crate::Algorithm;

/// A cipher suite (Part 2, Table 14).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Suite {
    pub id: u8,
    curve: Algorithm,
    cipher: Algorithm,
    key_len: usize,
    nonce_len: usize,
    /// The byte that names each derived key in OtherInfo.
    key_id: u8,
}

impl Suite {
    const CS2: Self = Self {
        id: 0x27,
        curve: Algorithm::P256,
        cipher: Algorithm::AES_128,
        key_len: 16,
        nonce_len: 16,
        key_id: 0x09,
    };
    const CS7: Self = Self {
        id: 0x2E,
        curve: Algorithm::P384,
        cipher: Algorithm::AES_256,
        key_len: 32,
        nonce_len: 24,
        key_id: 0x0D,
    };

    /// The suite among the algorithm identifiers in the answer to SELECT.
    pub fn announced(algorithms: &[u8]) -> Option<Self> {
        [Self::CS7, Self::CS2]
            .into_iter()
            .find(|suite| algorithms.contains(&suite.id))
    }
}
