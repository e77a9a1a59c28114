//! Java's own key store, JKS, which keytool wrote until Java 8.

use piv_core::{Bytes, Certificate};

use super::cipher::Digest;
use super::{Problem, Reader, Result, Wanted, at, damaged};

impl Reader<'_> {
    /// Each key has its own checksum, so that of the store is not needed.
    pub(super) fn java_store(&mut self, file: &[u8]) -> Result<()> {
        let mut fields = Fields(file);
        fields.take(8)?;
        for _ in 0..fields.number(4)? {
            let is_key = fields.number(4)? == 1;
            // Its alias and its date.
            fields.string(2)?;
            fields.take(8)?;
            let key = is_key.then(|| fields.string(4)).transpose()?;
            if let Some(key) = key.filter(|_| self.wanted == Wanted::Everything) {
                self.add_key(&unprotect(at(key, &[0x30, 0x04])?, &self.password.utf16())?);
            }
            for _ in 0..if is_key { fields.number(4)? } else { 1 } {
                fields.string(2)?;
                self.found
                    .certificates
                    .push(Certificate::parse(fields.string(4)?).map_err(|_| damaged())?);
            }
        }
        Ok(())
    }
}

/// A salt, the key under a stream of chained SHA-1 digests, and a checksum.
fn unprotect(protected: &[u8], password: &[u8]) -> Result<Bytes> {
    let (salt, rest) = protected.split_first_chunk::<20>().ok_or_else(damaged)?;
    let (hidden, checksum) = rest.split_last_chunk::<20>().ok_or_else(damaged)?;
    let (mut key, mut mask) = (Bytes::new(hidden.to_vec()), Bytes::new(salt.to_vec()));
    for chunk in key.chunks_mut(20) {
        mask = Digest::Sha1.of(&[password, &mask]);
        chunk
            .iter_mut()
            .zip(mask.iter())
            .for_each(|(byte, mask)| *byte ^= mask);
    }
    (*Digest::Sha1.of(&[password, &key]) == checksum)
        .then_some(key)
        .ok_or(Problem::Password)
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(damaged)
    }

    fn number(&mut self, width: usize) -> Result<usize> {
        Ok(super::password::number(self.take(width)?) as usize)
    }

    /// After its length, which takes `width` bytes.
    fn string(&mut self, width: usize) -> Result<&'a [u8]> {
        let len = self.number(width)?;
        self.take(len)
    }
}
