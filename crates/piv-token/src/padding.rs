//! The paddings of RSA encryption (RFC 8017, section 7).
//!
//! Unpadding reads every byte whatever it finds, and branches once, on whether all of it was
//! right. What then shows is what the caller is told anyway: the failure, or the message's length.

use piv_core::{Bytes, PublicKey};
use piv_verify::Hash;
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq, ConstantTimeGreater};

use crate::error::{Error, Result, ensure};

/// How a message is padded for RSA encryption.
pub enum Padding {
    /// Not at all: the message is the whole block.
    None,
    /// RSAES-PKCS1-v1_5. Whether it failed must not show to whoever sent the ciphertext.
    Pkcs1,
    /// RSAES-OAEP.
    Oaep(Oaep),
}

/// The parameters of RSAES-OAEP.
pub struct Oaep {
    hash: Hash,
    mask_hash: Hash,
    label_digest: Bytes,
}

impl Padding {
    /// The longest message in a block of `block_len` bytes, if any fits.
    pub fn capacity(&self, block_len: usize) -> Option<usize> {
        block_len.checked_sub(match self {
            Self::None => 0,
            Self::Pkcs1 => 11,
            Self::Oaep(oaep) => 2 * oaep.hash.output_len() + 2,
        })
    }

    /// The block that holds `message`.
    pub fn pad(&self, message: &[u8], block_len: usize) -> Result<Bytes> {
        let capacity = self.capacity(block_len).ok_or(Error::MessageTooLong)?;
        ensure(message.len() <= capacity, Error::MessageTooLong)?;
        let spare = capacity - message.len();
        Ok(Bytes::new(match self {
            Self::None => [&vec![0; spare], message].concat(),
            Self::Pkcs1 => [&[0, 2], &non_zero_random(spare + 8)?[..], &[0], message].concat(),
            Self::Oaep(oaep) => {
                let mut seed = vec![0; oaep.hash.output_len()];
                getrandom::fill(&mut seed)?;
                let mut data = [&oaep.label_digest[..], &vec![0; spare], &[1], message].concat();
                oaep.mask_hash.mask(&seed, &mut data);
                oaep.mask_hash.mask(&data, &mut seed);
                [&[0], &seed[..], &data].concat()
            }
        }))
    }

    /// `message`, padded and encrypted for an RSA key.
    pub fn encrypt(&self, key: &PublicKey, message: &[u8]) -> Result<Bytes> {
        key.rsa_public(&self.pad(message, key.algorithm().block_len())?)
            .ok_or(Error::BadBlock)
    }

    /// The message in `block`, if its padding is right.
    pub fn unpad(&self, mut block: Bytes) -> Option<Bytes> {
        let (valid, start) = match self {
            Self::None => return Some(block),
            Self::Pkcs1 => check_pkcs1(&block)?,
            Self::Oaep(oaep) => oaep.check(&mut block)?,
        };
        if !bool::from(valid) {
            return None;
        }
        Some(Bytes::new(block.get(start as usize..)?.to_vec()))
    }
}

impl Oaep {
    /// With `hash` for the label, and MGF1 with `mask_hash`.
    pub fn new(hash: Hash, mask_hash: Hash, label: &[u8]) -> Self {
        Self {
            hash,
            mask_hash,
            label_digest: hash.digest(&[label]),
        }
    }

    /// Unmasks `block` in place. Returns whether it is valid, and where the message starts.
    fn check(&self, block: &mut [u8]) -> Option<(Choice, u32)> {
        let hash_len = self.hash.output_len();
        let (first, rest) = block.split_first_mut()?;
        let (seed, data) = rest.split_at_mut_checked(hash_len)?;
        self.mask_hash.mask(data, seed);
        self.mask_hash.mask(seed, data);
        let (label_digest, padded) = data.split_at_checked(hash_len)?;
        let separator = first_where(padded, |byte| !byte.ct_eq(&0));
        let valid = first.ct_eq(&0)
            & label_digest.ct_eq(&self.label_digest)
            & separator.found
            & separator.value.ct_eq(&1);
        Some((valid, separator.index.wrapping_add(2 * hash_len as u32 + 2)))
    }
}

/// Whether `block` is valid, and where the message starts.
fn check_pkcs1(block: &[u8]) -> Option<(Choice, u32)> {
    let (header, padded) = block.split_at_checked(2)?;
    let separator = first_where(padded, |byte| byte.ct_eq(&0));
    let valid = header.ct_eq(&[0, 2]) & separator.found & separator.index.ct_gt(&7);
    Some((valid, separator.index.wrapping_add(3)))
}

struct Match {
    found: Choice,
    index: u32,
    value: u8,
}

fn first_where(bytes: &[u8], test: impl Fn(&u8) -> Choice) -> Match {
    let mut first = Match {
        found: Choice::from(0),
        index: 0,
        value: 0,
    };
    for (index, byte) in (0..).zip(bytes) {
        let is_first = test(byte) & !first.found;
        first.index.conditional_assign(&index, is_first);
        first.value.conditional_assign(byte, is_first);
        first.found |= is_first;
    }
    first
}

fn non_zero_random(len: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < len {
        let mut more = vec![0; len - bytes.len()];
        getrandom::fill(&mut more)?;
        bytes.extend(more.into_iter().filter(|byte| *byte != 0));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn oaep(label: &[u8]) -> Padding {
        Padding::Oaep(Oaep::new(Hash::Sha256, Hash::Sha1, label))
    }

    #[test]
    fn every_length_that_fits_comes_back() {
        for padding in [Padding::Pkcs1, oaep(b"label")] {
            let capacity = padding.capacity(128).unwrap();
            for len in 0..=capacity {
                // Zeros and ones, which look like separators.
                let message: Vec<u8> = (0..len).map(|i| i as u8 % 2).collect();
                let block = padding.pad(&message, 128).unwrap();
                assert_eq!(*padding.unpad(block).unwrap(), message);
            }
            assert!(padding.pad(&vec![1; capacity + 1], 128).is_err());
        }
    }

    #[test]
    fn each_fault_of_pkcs1_padding_is_refused() {
        let block = |header: [u8; 2], padding: usize, separator: u8| {
            let mut block = [&header[..], &vec![7; padding], &[separator]].concat();
            block.resize(128, 9);
            Padding::Pkcs1.unpad(Bytes::new(block))
        };
        assert_eq!(block([0, 2], 8, 0).unwrap().len(), 117);
        for bad in [
            block([1, 2], 8, 0),
            block([0, 1], 8, 0),
            block([0, 2], 7, 0),
            block([0, 2], 8, 1),
        ] {
            assert_eq!(bad, None);
        }
    }

    #[test]
    fn oaep_refuses_any_changed_byte_and_another_label() {
        let block = oaep(b"a").pad(b"message", 128).unwrap();
        assert_eq!(oaep(b"b").unpad(block.clone()), None);
        for position in 0..128 {
            let mut changed = block.clone();
            changed[position] ^= 1;
            assert_eq!(oaep(b"a").unpad(changed), None);
        }
    }
}
