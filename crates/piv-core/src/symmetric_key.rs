use std::fmt;

use aes::cipher::{Block, BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};

use crate::{Algorithm, Bytes, Error, Result};

/// A management key (9B) or a symmetric card authentication key (9E). It is wiped on drop and
/// never printed.
#[derive(Clone)]
pub struct SymmetricKey {
    algorithm: Algorithm,
    bytes: Bytes,
}

impl SymmetricKey {
    /// A key for Triple DES or AES.
    pub fn new(algorithm: Algorithm, bytes: &[u8]) -> Result<Self> {
        if Self::len_for(algorithm) != Some(bytes.len()) {
            return Err(WRONG_LENGTH);
        }
        Ok(Self {
            algorithm,
            bytes: Bytes::new(bytes.to_vec()),
        })
    }

    /// The bytes in a key for `algorithm`, if that is symmetric.
    pub fn len_for(algorithm: Algorithm) -> Option<usize> {
        match algorithm {
            Algorithm::AES_128 => Some(16),
            Algorithm::TDES | Algorithm::TDES_LEGACY | Algorithm::AES_192 => Some(24),
            Algorithm::AES_256 => Some(32),
            _ => None,
        }
    }

    /// The bytes of a key written in hexadecimal, with or without spaces, colons or dashes.
    pub fn decode_hex(text: &[u8]) -> Result<Bytes> {
        const NOT_HEX: Error = Error::InvalidInput("a key has 32, 48 or 64 hexadecimal digits");
        let mut digits = text
            .iter()
            .filter(|c| !c.is_ascii_whitespace() && !b":-".contains(c))
            .map(|c| char::from(*c).to_digit(16).ok_or(NOT_HEX));
        let mut key = Bytes::new(Vec::with_capacity(text.len()));
        while let Some(high) = digits.next() {
            key.push((high? << 4 | digits.next().ok_or(NOT_HEX)??) as u8);
        }
        [16, 24, 32]
            .contains(&key.len())
            .then_some(key)
            .ok_or(NOT_HEX)
    }

    /// The key's algorithm.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The key itself.
    pub fn expose(&self) -> &[u8] {
        &self.bytes
    }

    /// Encrypts one block.
    pub fn encrypt(&self, block: &[u8]) -> Result<Bytes> {
        self.apply(Direction::Encrypt, block)
    }

    /// Decrypts one block.
    pub fn decrypt(&self, block: &[u8]) -> Result<Bytes> {
        self.apply(Direction::Decrypt, block)
    }

    fn apply(&self, direction: Direction, block: &[u8]) -> Result<Bytes> {
        let apply = match self.algorithm {
            Algorithm::AES_128 => ecb::<aes::Aes128>,
            Algorithm::AES_192 => ecb::<aes::Aes192>,
            Algorithm::AES_256 => ecb::<aes::Aes256>,
            _ => ecb::<des::TdesEde3>,
        };
        apply(&self.bytes, direction, block)
    }
}

impl fmt::Debug for SymmetricKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SymmetricKey({}, <redacted>)", self.algorithm)
    }
}

const WRONG_LENGTH: Error = Error::InvalidInput("the key's length does not fit its algorithm");

enum Direction {
    Encrypt,
    Decrypt,
}

fn ecb<C>(key: &[u8], direction: Direction, block: &[u8]) -> Result<Bytes>
where
    C: KeyInit + BlockCipherEncrypt + BlockCipherDecrypt,
{
    let cipher = C::new_from_slice(key).map_err(|_| WRONG_LENGTH)?;
    let mut out = Bytes::new(block.to_vec());
    let block = <&mut Block<C>>::try_from(out.as_mut_slice())
        .map_err(|_| Error::Malformed("challenge: it is not one cipher block"))?;
    match direction {
        Direction::Encrypt => cipher.encrypt_block(block),
        Direction::Decrypt => cipher.decrypt_block(block),
    }
    Ok(out)
}
