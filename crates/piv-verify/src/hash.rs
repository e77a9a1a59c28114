use piv_core::{Bytes, tlv};
use sha2::digest::DynDigest;

/// A hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
#[non_exhaustive]
pub enum Hash {
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

/// A hash in progress.
pub struct Hasher(Box<dyn DynDigest + Send>);

impl Hash {
    /// The hash whose OID has the content `oid`.
    pub fn from_oid(oid: &[u8]) -> Option<Self> {
        [
            Self::Sha1,
            Self::Sha224,
            Self::Sha256,
            Self::Sha384,
            Self::Sha512,
        ]
        .into_iter()
        .find(|hash| hash.row().1 == oid)
    }

    /// The bytes in a digest.
    pub fn output_len(self) -> usize {
        self.row().0
    }

    /// Starts a hash.
    pub fn hasher(self) -> Hasher {
        Hasher(match self {
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha224 => Box::new(sha2::Sha224::default()),
            Self::Sha256 => Box::new(sha2::Sha256::default()),
            Self::Sha384 => Box::new(sha2::Sha384::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
        })
    }

    /// The digest of `parts`, joined.
    pub fn digest(self, parts: &[&[u8]]) -> Bytes {
        let mut hasher = self.hasher();
        parts.iter().for_each(|part| hasher.update(part));
        hasher.finish()
    }

    /// XORs `data` with MGF1 of `seed` (RFC 8017, section B.2.1).
    pub fn mask(self, seed: &[u8], data: &mut [u8]) {
        for (counter, chunk) in (0u32..).zip(data.chunks_mut(self.output_len())) {
            let mask = self.digest(&[seed, &counter.to_be_bytes()]);
            chunk.iter_mut().zip(mask.iter()).for_each(|(a, b)| *a ^= b);
        }
    }

    pub(crate) fn digest_info(self, digest: &[u8]) -> Vec<u8> {
        let algorithm = tlv::nest(0x30, &[&tlv::encode(0x06, self.row().1), &[0x05, 0x00]]);
        tlv::nest(0x30, &[&algorithm, &tlv::encode(0x04, digest)])
    }

    fn row(self) -> (usize, &'static [u8]) {
        match self {
            Self::Sha1 => (20, b"\x2B\x0E\x03\x02\x1A"),
            Self::Sha224 => (28, b"\x60\x86\x48\x01\x65\x03\x04\x02\x04"),
            Self::Sha256 => (32, b"\x60\x86\x48\x01\x65\x03\x04\x02\x01"),
            Self::Sha384 => (48, b"\x60\x86\x48\x01\x65\x03\x04\x02\x02"),
            Self::Sha512 => (64, b"\x60\x86\x48\x01\x65\x03\x04\x02\x03"),
        }
    }
}

impl Hasher {
    /// Adds data.
    pub fn update(&mut self, data: &[u8]) {
        self.0.update(data);
    }

    /// The digest of what was added. The hasher starts anew.
    pub fn finish(&mut self) -> Bytes {
        Bytes::new(self.0.finalize_reset().into_vec())
    }
}
