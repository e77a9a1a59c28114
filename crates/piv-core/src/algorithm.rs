use std::fmt;

/// A cryptographic algorithm with its key size (SP 800-78, Table 6-2).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Algorithm {
    id: u8,
    name: &'static str,
    family: Family,
    block_len: usize,
}

/// The kind of an [`Algorithm`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Family {
    /// A block cipher in ECB mode.
    Symmetric,
    /// Raw RSA.
    Rsa,
    /// ECDSA and ECDH on a NIST curve.
    Ecc,
    /// EdDSA.
    Edwards,
    /// X25519.
    Montgomery,
}

#[allow(missing_docs, reason = "the table's names say it all")]
impl Algorithm {
    /// Triple DES under its older identifier, 00.
    pub const TDES_LEGACY: Self = Self::row(0x00, "3DES", Family::Symmetric, 8);
    pub const TDES: Self = Self::row(0x03, "3DES", Family::Symmetric, 8);
    pub const AES_128: Self = Self::row(0x08, "AES-128", Family::Symmetric, 16);
    pub const AES_192: Self = Self::row(0x0A, "AES-192", Family::Symmetric, 16);
    pub const AES_256: Self = Self::row(0x0C, "AES-256", Family::Symmetric, 16);
    pub const RSA_1024: Self = Self::row(0x06, "RSA-1024", Family::Rsa, 128);
    pub const RSA_2048: Self = Self::row(0x07, "RSA-2048", Family::Rsa, 256);
    pub const RSA_3072: Self = Self::row(0x05, "RSA-3072", Family::Rsa, 384);
    pub const P256: Self = Self::row(0x11, "P-256", Family::Ecc, 32);
    pub const P384: Self = Self::row(0x14, "P-384", Family::Ecc, 48);
    // Yubico's identifiers, outside the standard.
    pub const RSA_4096: Self = Self::row(0x16, "RSA-4096", Family::Rsa, 512);
    pub const ED25519: Self = Self::row(0xE0, "Ed25519", Family::Edwards, 32);
    pub const X25519: Self = Self::row(0xE1, "X25519", Family::Montgomery, 32);
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: [Self; 13] = [
        Self::TDES,
        Self::TDES_LEGACY,
        Self::AES_128,
        Self::AES_192,
        Self::AES_256,
        Self::RSA_1024,
        Self::RSA_2048,
        Self::RSA_3072,
        Self::RSA_4096,
        Self::P256,
        Self::P384,
        Self::ED25519,
        Self::X25519,
    ];

    /// The algorithm with the identifier `id`.
    pub fn from_id(id: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.id == id)
    }

    /// RSA with a modulus of `len` bytes.
    pub fn rsa(len: usize) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|algorithm| algorithm.family == Family::Rsa && algorithm.block_len == len)
    }

    /// The identifier that goes in P1.
    pub const fn id(self) -> u8 {
        self.id
    }

    /// The kind of algorithm.
    pub const fn family(self) -> Family {
        self.family
    }

    /// The bytes in a cipher block, a modulus or a coordinate.
    pub const fn block_len(self) -> usize {
        self.block_len
    }

    const fn row(id: u8, name: &'static str, family: Family, block_len: usize) -> Self {
        Self {
            id,
            name,
            family,
            block_len,
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl fmt::Debug for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({:02X})", self.name, self.id)
    }
}
