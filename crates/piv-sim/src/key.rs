use p256::ecdsa::signature::Signer;
use p256::ecdsa::signature::hazmat::PrehashSigner;
use p256::elliptic_curve::Generate;
use p256::elliptic_curve::sec1::ToSec1Point;
use rand::rngs::StdRng;
use rand::{Rng, RngExt};
use rsa::BoxedUint;
use rsa::pkcs8::{DecodePrivateKey, EncodePrivateKey};
use rsa::traits::PublicKeyParts;

use crate::tlv::{self, significant, tlv};

/// An asymmetric algorithm, with its PIV identifier as its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Algorithm {
    Rsa1024 = 0x06,
    Rsa2048 = 0x07,
    Rsa3072 = 0x05,
    Rsa4096 = 0x16,
    P256 = 0x11,
    P384 = 0x14,
    Ed25519 = 0xE0,
    X25519 = 0xE1,
}

/// A private key.
#[derive(Clone)]
pub struct PrivateKey {
    algorithm: Algorithm,
    inner: Inner,
}

#[derive(Clone)]
enum Inner {
    Rsa(Box<rsa::PrivateKey>),
    P256(p256::SecretKey),
    P384(p384::SecretKey),
    Ed25519([u8; 32]),
    X25519([u8; 32]),
}

impl Algorithm {
    pub(crate) fn from_id(id: u8) -> Option<Self> {
        let all = <Self as clap::ValueEnum>::value_variants();
        all.iter().copied().find(|algorithm| *algorithm as u8 == id)
    }

    /// The bytes in the modulus or in a coordinate.
    pub fn size(self) -> usize {
        match self {
            Self::Rsa1024 => 128,
            Self::Rsa2048 => 256,
            Self::Rsa3072 => 384,
            Self::Rsa4096 => 512,
            Self::P384 => 48,
            Self::P256 | Self::Ed25519 | Self::X25519 => 32,
        }
    }

    /// Whether it is RSA.
    pub fn is_rsa(self) -> bool {
        self.size() >= 128
    }

    /// The OID of the curve, or of RSA, in DER.
    pub fn oid(self) -> Vec<u8> {
        let arcs: &[u8] = match self {
            Self::P256 => b"\x2A\x86\x48\xCE\x3D\x03\x01\x07",
            Self::P384 => b"\x2B\x81\x04\x00\x22",
            Self::Ed25519 => b"\x2B\x65\x70",
            Self::X25519 => b"\x2B\x65\x6E",
            _ => b"\x2A\x86\x48\x86\xF7\x0D\x01\x01\x01",
        };
        tlv(0x06, &[arcs])
    }
}

impl PrivateKey {
    /// A new key. The same seed gives the same key.
    pub fn generate(algorithm: Algorithm, rng: &mut StdRng) -> Self {
        let inner = match algorithm {
            Algorithm::P256 => Inner::P256(Generate::generate_from_rng(rng)),
            Algorithm::P384 => Inner::P384(Generate::generate_from_rng(rng)),
            Algorithm::Ed25519 => Inner::Ed25519(rng.random()),
            Algorithm::X25519 => Inner::X25519(rng.random()),
            _ => loop {
                if let Ok(key) = rsa::PrivateKey::new_unchecked(rng, 8 * algorithm.size()) {
                    break Inner::Rsa(Box::new(key));
                }
                rng.next_u32();
            },
        };
        Self { algorithm, inner }
    }

    /// A key from PKCS#8 DER.
    pub fn from_pkcs8(der: &[u8]) -> Option<Self> {
        let (algorithm, inner) = if let Ok(key) = rsa::PrivateKey::from_pkcs8_der(der) {
            return Self::from_rsa(key);
        } else if let Ok(key) = p256::SecretKey::from_pkcs8_der(der) {
            (Algorithm::P256, Inner::P256(key))
        } else if let Ok(key) = p384::SecretKey::from_pkcs8_der(der) {
            (Algorithm::P384, Inner::P384(key))
        } else {
            let fields = tlv::split(tlv::unwrap(0x30, der)?)?;
            let algorithm = [Algorithm::Ed25519, Algorithm::X25519]
                .into_iter()
                .find(|algorithm| tlv::get(&fields, 0x30) == Some(&algorithm.oid()))?;
            return Self::from_scalar(algorithm, tlv::unwrap(0x04, tlv::get(&fields, 0x04)?)?);
        };
        Some(Self { algorithm, inner })
    }

    /// The key as PKCS#8 DER.
    pub fn to_pkcs8(&self) -> Option<Vec<u8>> {
        let document = match &self.inner {
            Inner::Rsa(key) => key.to_pkcs8_der(),
            Inner::P256(key) => key.to_pkcs8_der(),
            Inner::P384(key) => key.to_pkcs8_der(),
            Inner::Ed25519(key) | Inner::X25519(key) => {
                let algorithm = tlv(0x30, &[&self.algorithm.oid()]);
                let key = tlv(0x04, &[&tlv(0x04, &[key])]);
                return Some(tlv(0x30, &[&[2, 1, 0], &algorithm, &key]));
            }
        };
        Some(document.ok()?.as_bytes().to_vec())
    }

    /// The key's algorithm.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The modulus, or the public point.
    pub fn public_value(&self) -> Vec<u8> {
        match &self.inner {
            Inner::Rsa(key) => significant(&key.n_bytes()).to_vec(),
            Inner::P256(key) => key.public_key().to_sec1_point(false).as_bytes().to_vec(),
            Inner::P384(key) => key.public_key().to_sec1_point(false).as_bytes().to_vec(),
            Inner::Ed25519(key) => {
                let key = ed25519_dalek::SigningKey::from_bytes(key);
                key.verifying_key().to_bytes().to_vec()
            }
            Inner::X25519(key) => {
                x25519_dalek::x25519(*key, x25519_dalek::X25519_BASEPOINT_BYTES).to_vec()
            }
        }
    }

    /// The public key as a SubjectPublicKeyInfo.
    pub fn spki(&self) -> Vec<u8> {
        let (oid, value) = (self.algorithm.oid(), self.public_value());
        let (algorithm, key) = match &self.inner {
            Inner::Rsa(key) => {
                let e = tlv(2, &[significant(&key.e_bytes())]);
                let numbers = tlv(0x30, &[&tlv(2, &[&[0], &value]), &e]);
                ([&oid[..], &[5, 0]].concat(), numbers)
            }
            Inner::P256(_) | Inner::P384(_) => ([EC_PUBLIC_KEY, &oid].concat(), value),
            Inner::Ed25519(_) | Inner::X25519(_) => (oid, value),
        };
        tlv(0x30, &[&tlv(0x30, &[&algorithm]), &tlv(3, &[&[0], &key])])
    }

    /// Raw RSA on a block, ECDSA (in DER) on a digest of the curve's size, or Ed25519 on a message.
    pub fn sign(&self, input: &[u8]) -> Option<Vec<u8>> {
        let size = self.algorithm.size();
        match &self.inner {
            Inner::Ed25519(key) => {
                let key = ed25519_dalek::SigningKey::from_bytes(key);
                Some(key.sign(input).to_bytes().to_vec())
            }
            Inner::X25519(_) => None,
            _ if input.len() != size => None,
            Inner::Rsa(key) => {
                let block = BoxedUint::from_be_slice(input, key.n_bits_precision()).ok()?;
                let result = rsa::hazmat::rsa_decrypt(None::<&mut StdRng>, &**key, &block).ok()?;
                let result = result.to_be_bytes();
                Some(result[result.len() - size..].to_vec())
            }
            Inner::P256(key) => {
                let key = p256::ecdsa::SigningKey::from(key);
                let signature: p256::ecdsa::DerSignature = key.sign_prehash(input).ok()?;
                Some(signature.as_bytes().to_vec())
            }
            Inner::P384(key) => {
                let key = p384::ecdsa::SigningKey::from(key);
                let signature: p384::ecdsa::DerSignature = key.sign_prehash(input).ok()?;
                Some(signature.as_bytes().to_vec())
            }
        }
    }

    /// The shared secret with an uncompressed point, or with an X25519 key.
    pub fn agree(&self, point: &[u8]) -> Option<Vec<u8>> {
        match (&self.inner, point) {
            (Inner::X25519(key), _) => {
                Some(x25519_dalek::x25519(*key, point.try_into().ok()?).into())
            }
            (Inner::P256(key), [4, ..]) => {
                let peer = p256::PublicKey::from_sec1_bytes(point).ok()?;
                Some(key.diffie_hellman(&peer).raw_secret_bytes().to_vec())
            }
            (Inner::P384(key), [4, ..]) => {
                let peer = p384::PublicKey::from_sec1_bytes(point).ok()?;
                Some(key.diffie_hellman(&peer).raw_secret_bytes().to_vec())
            }
            _ => None,
        }
    }

    /// The elements inside tag 7F49.
    pub(crate) fn public_elements(&self) -> Vec<u8> {
        match &self.inner {
            Inner::Rsa(key) => {
                let exponent = tlv(0x82, &[significant(&key.e_bytes())]);
                [tlv(0x81, &[&self.public_value()]), exponent].concat()
            }
            _ => tlv(0x86, &[&self.public_value()]),
        }
    }

    pub(crate) fn from_primes(p: &[u8], q: &[u8]) -> Option<Self> {
        let number = BoxedUint::from_be_slice_vartime;
        Self::from_rsa(rsa::PrivateKey::from_p_q(number(p), number(q), 65537u32.into()).ok()?)
    }

    pub(crate) fn from_scalar(algorithm: Algorithm, scalar: &[u8]) -> Option<Self> {
        let inner = match algorithm {
            _ if scalar.len() != algorithm.size() => return None,
            Algorithm::P256 => Inner::P256(p256::SecretKey::from_slice(scalar).ok()?),
            Algorithm::P384 => Inner::P384(p384::SecretKey::from_slice(scalar).ok()?),
            Algorithm::Ed25519 => Inner::Ed25519(scalar.try_into().ok()?),
            Algorithm::X25519 => Inner::X25519(scalar.try_into().ok()?),
            _ => return None,
        };
        Some(Self { algorithm, inner })
    }

    fn from_rsa(key: rsa::PrivateKey) -> Option<Self> {
        let all = <Algorithm as clap::ValueEnum>::value_variants();
        Some(Self {
            algorithm: *all
                .iter()
                .find(|algorithm| algorithm.size() == key.size())?,
            inner: Inner::Rsa(Box::new(key)),
        })
    }
}

const EC_PUBLIC_KEY: &[u8] = b"\x06\x07\x2A\x86\x48\xCE\x3D\x02\x01";
