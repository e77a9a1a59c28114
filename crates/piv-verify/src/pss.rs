//! EMSA-PSS (RFC 8017, section 9.1). The `rsa` crate offers it neither apart from a private key
//! nor with a second hash for the mask.

use piv_core::PublicKey;

use crate::Hash;

/// The parameters of RSASSA-PSS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pss {
    /// The hash of the message.
    pub hash: Hash,
    /// The hash in MGF1.
    pub mask_hash: Hash,
    /// The bytes of salt.
    pub salt_len: usize,
}

impl Pss {
    /// Whether digest and salt fit into the key's modulus.
    pub fn fits(self, key: &PublicKey) -> bool {
        self.zeros(key).is_some()
    }

    /// The block for raw RSA, at the modulus's length.
    pub(crate) fn encode(self, key: &PublicKey, digest: &[u8], salt: &[u8]) -> Option<Vec<u8>> {
        if digest.len() != self.hash.output_len() {
            return None;
        }
        let hash = self.hash.digest(&[&[0; 8], digest, salt]);
        let mut masked = [&vec![0; self.zeros(key)?][..], &[1], salt].concat();
        self.mask_hash.mask(&hash, &mut masked);
        let (len, top_byte_mask) = shape(key);
        *masked.first_mut()? &= top_byte_mask;
        let leading_zero = vec![0; key.value().len() - len];
        Some([&leading_zero[..], &masked, &hash, &[0xBC]].concat())
    }

    /// Recovers the salt from `block`, and checks that it encodes to the same block.
    pub(crate) fn matches(self, key: &PublicKey, digest: &[u8], block: &[u8]) -> bool {
        let again = || {
            let encoded = block.get(block.len().checked_sub(shape(key).0)?..)?;
            let (masked, rest) = encoded.split_at_checked(self.zeros(key)? + 1 + self.salt_len)?;
            let mut unmasked = masked.to_vec();
            self.mask_hash.mask(rest.split_last()?.1, &mut unmasked);
            self.encode(key, digest, unmasked.get(masked.len() - self.salt_len..)?)
        };
        again().is_some_and(|again| again == block)
    }

    fn zeros(self, key: &PublicKey) -> Option<usize> {
        let room = shape(key).0.checked_sub(self.hash.output_len() + 2)?;
        room.checked_sub(self.salt_len)
    }
}

/// The encoded message has one bit less than the modulus: its bytes, and the bits of its first.
fn shape(key: &PublicKey) -> (usize, u8) {
    let modulus = key.value();
    match modulus.first() {
        Some(top @ 2..) => (modulus.len(), 0x7F >> top.leading_zeros()),
        _ => (modulus.len().saturating_sub(1), 0xFF),
    }
}
