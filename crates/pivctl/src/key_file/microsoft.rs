//! An RSA key as Windows' PRIVATEKEYBLOB, bare or in a PVK file. All numbers are little-endian.

use piv_core::{Bytes, PrivateKey};

use super::cipher::{Digest, rc4};
use super::{Problem, Result, damaged};

pub fn key(file: &[u8], password: &str) -> Result<piv_core::Result<PrivateKey>> {
    let (salt, blob) = match file.first() {
        Some(7) => (&[][..], file),
        _ => file
            .get(24..)
            .zip(word(file, 16))
            .and_then(|(rest, len)| rest.split_at_checked(len))
            .ok_or_else(damaged)?,
    };
    let body = blob.get(8..).ok_or_else(damaged)?;
    if salt.is_empty() {
        return numbers(body).ok_or_else(damaged);
    }
    // The export version keeps only 40 bits of the key.
    let digest = Digest::Sha1.of(&[salt, password.as_bytes()]);
    let with_len = |len| {
        let mut key = digest.clone();
        key.truncate(len);
        key.resize(16, 0);
        numbers(&rc4(&key, &[], body)?)
    };
    with_len(16)
        .or_else(|| with_len(5))
        .ok_or(Problem::Password)
}

/// After `RSA2` come the bits, the exponent, the modulus and the primes.
fn numbers(body: &[u8]) -> Option<piv_core::Result<PrivateKey>> {
    let half = word(body.strip_prefix(b"RSA2")?, 0)? / 16;
    let number = |start: usize, len| {
        Some(Bytes::new(
            body.get(start..)?
                .get(..len)?
                .iter()
                .rev()
                .copied()
                .collect(),
        ))
    };
    Some(PrivateKey::rsa(
        &number(12 + 2 * half, half)?,
        &number(12 + 3 * half, half)?,
        &number(8, 4)?,
    ))
}

fn word(bytes: &[u8], offset: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?) as usize)
}
