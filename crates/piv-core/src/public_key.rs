use der::asn1::{AnyRef, BitStringRef};
use der::oid::ObjectIdentifier;
use der::{Decode, Encode};
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::BoxedUint;
use rsa::traits::PublicKeyParts;
use x509_cert::spki::{AlgorithmIdentifierRef, SubjectPublicKeyInfoRef};

use crate::{Algorithm, Bytes, Error, Family, Result, tlv};

/// A valid public key of an algorithm that a PIV card can hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    algorithm: Algorithm,
    /// The modulus without leading zeros, or the point.
    value: Vec<u8>,
    /// Empty unless it is RSA.
    exponent: Vec<u8>,
}

impl PublicKey {
    /// An RSA key from big-endian numbers.
    pub fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self> {
        let (modulus, exponent) = (tlv::trim_zeros(modulus), tlv::trim_zeros(exponent));
        let algorithm = Algorithm::rsa(modulus.len()).ok_or(Error::UnsupportedKey(
            "an RSA modulus has 1024, 2048, 3072 or 4096 bits",
        ))?;
        let odd = |number: &[u8]| number.last().is_some_and(|low| low & 1 == 1);
        if !odd(modulus) || !odd(exponent) || exponent == [1] || exponent.len() > 32 {
            return Err(Error::Malformed("RSA public key"));
        }
        Ok(Self {
            algorithm,
            value: modulus.to_vec(),
            exponent: exponent.to_vec(),
        })
    }

    /// A key on a curve. The point is checked; a compressed one is expanded.
    pub fn from_point(algorithm: Algorithm, point: &[u8]) -> Result<Self> {
        let value = match algorithm {
            Algorithm::P256 => p256::ecdsa::VerifyingKey::from_sec1_bytes(point)
                .ok()
                .map(|key| key.to_sec1_point(false).as_bytes().to_vec()),
            Algorithm::P384 => p384::ecdsa::VerifyingKey::from_sec1_bytes(point)
                .ok()
                .map(|key| key.to_sec1_point(false).as_bytes().to_vec()),
            Algorithm::ED25519 => ed25519_dalek::VerifyingKey::try_from(point)
                .ok()
                .map(|_| point.to_vec()),
            Algorithm::X25519 => is_x25519_point(point).then(|| point.to_vec()),
            _ => None,
        };
        Ok(Self {
            algorithm,
            value: value.ok_or(Error::Malformed("public key: not a point of the curve"))?,
            exponent: Vec::new(),
        })
    }

    /// A key from a SubjectPublicKeyInfo. This is the algorithm discovery of Part 1, Appendix C.1.
    pub fn from_spki(der: &[u8]) -> Result<Self> {
        let info = SubjectPublicKeyInfoRef::from_der(der)
            .map_err(|_| Error::Malformed("SubjectPublicKeyInfo"))?;
        let key = info.subject_public_key.raw_bytes();
        if [RSA, RSA_PSS].contains(&info.algorithm.oid) {
            // Leniently, because old issuers left out the modulus's leading zero.
            let mut numbers = tlv::Reader::new(tlv::Reader::new(key).required(0x30)?.value);
            return Self::rsa(numbers.required(0x02)?.value, numbers.required(0x02)?.value);
        }
        let curve = match info.algorithm.oid {
            EC_PUBLIC_KEY => info.algorithm.parameters_oid().ok(),
            oid => Some(oid),
        };
        let (algorithm, _) = CURVES
            .into_iter()
            .find(|(_, oid)| Some(*oid) == curve)
            .ok_or(Error::UnsupportedKey("no PIV card has this algorithm"))?;
        Self::from_point(algorithm, key)
    }

    /// A key from the elements inside tag 7F49 (Part 2, section 3.3.2).
    pub fn from_card_format(algorithm: Algorithm, elements: &[u8]) -> Result<Self> {
        const MISFIT: Error = Error::Malformed("public key: it does not fit its algorithm");
        let element = |tag| tlv::find(elements, tag).ok_or(MISFIT);
        let key = match algorithm.family() {
            Family::Rsa => Self::rsa(element(0x81)?, element(0x82)?)?,
            _ => Self::from_point(algorithm, element(0x86)?)?,
        };
        (key.algorithm == algorithm).then_some(key).ok_or(MISFIT)
    }

    /// The curve with this DER OID, tag and length included.
    pub fn curve_from_oid(der: &[u8]) -> Option<Algorithm> {
        let wanted = ObjectIdentifier::from_der(der).ok()?;
        let mut curves = CURVES.into_iter();
        curves
            .find(|(_, oid)| *oid == wanted)
            .map(|(curve, _)| curve)
    }

    /// The key's algorithm.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The modulus, or the point (uncompressed on the NIST curves).
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// The public exponent of an RSA key; empty for others.
    pub fn exponent(&self) -> &[u8] {
        &self.exponent
    }

    /// The OID of the key's curve in DER, tag and length included.
    pub fn curve_oid(&self) -> Option<Vec<u8>> {
        self.curve().map(|oid| tlv::encode(0x06, oid.as_bytes()))
    }

    /// The key as a SubjectPublicKeyInfo.
    pub fn to_spki(&self) -> Result<Vec<u8>> {
        let curve = self.curve();
        let numbers = [&self.value, &self.exponent].map(|number| tlv::unsigned_integer(number));
        let rsa_key = tlv::encode(0x30, &numbers.concat());
        let (oid, parameters, key) = match (&curve, self.algorithm.family()) {
            (Some(curve), Family::Ecc) => (EC_PUBLIC_KEY, Some(AnyRef::from(curve)), &self.value),
            (Some(curve), _) => (*curve, None, &self.value),
            (None, _) => (RSA, Some(AnyRef::NULL), &rsa_key),
        };
        BitStringRef::from_bytes(key)
            .and_then(|subject_public_key| {
                let info = SubjectPublicKeyInfoRef {
                    algorithm: AlgorithmIdentifierRef { oid, parameters },
                    subject_public_key,
                };
                info.to_der()
            })
            .map_err(|_| Error::Malformed("public key"))
    }

    /// The key as the card gives it, in tag 7F49.
    pub fn to_card_format(&self) -> Vec<u8> {
        let elements = match self.algorithm.family() {
            Family::Rsa => [
                tlv::encode(0x81, &self.value),
                tlv::encode(0x82, &self.exponent),
            ]
            .concat(),
            _ => tlv::encode(0x86, &self.value),
        };
        tlv::encode(0x7F49, &elements)
    }

    /// Whether this is an RSA key, and `block` has the modulus's length and is below it.
    pub fn accepts_rsa_block(&self, block: &[u8]) -> bool {
        // A subtraction without branches, because the block can be a plaintext.
        let digits = block.iter().zip(&self.value).rev();
        let borrow = digits.fold(0, |borrow, (a, b)| {
            u16::from(*a).wrapping_sub(u16::from(*b) + borrow) >> 15
        });
        self.algorithm.family() == Family::Rsa && block.len() == self.value.len() && borrow == 1
    }

    /// Raw RSA with the public key. `None` unless it [accepts](Self::accepts_rsa_block) `block`.
    pub fn rsa_public(&self, block: &[u8]) -> Option<Bytes> {
        let key = self.rsa_key().filter(|_| self.accepts_rsa_block(block))?;
        let input = BoxedUint::from_be_slice(block, key.n_bits_precision()).ok()?;
        let input = zeroize::Zeroizing::new(input);
        let output = rsa::hazmat::rsa_encrypt(&key, &input).ok()?;
        left_pad(&output.to_be_bytes(), block.len())
    }

    /// Whether `signature` is by this key: r and s side by side over a digest on the NIST curves,
    /// or Ed25519 over a whole message.
    pub fn verifies(&self, data: &[u8], signature: &[u8]) -> bool {
        let verified = || match self.algorithm {
            Algorithm::P256 => p256::ecdsa::VerifyingKey::from_sec1_bytes(&self.value)?
                .verify_prehash(
                    &self.fit_digest(data),
                    &p256::ecdsa::Signature::from_slice(signature)?,
                ),
            Algorithm::P384 => p384::ecdsa::VerifyingKey::from_sec1_bytes(&self.value)?
                .verify_prehash(
                    &self.fit_digest(data),
                    &p384::ecdsa::Signature::from_slice(signature)?,
                ),
            Algorithm::ED25519 => ed25519_dalek::VerifyingKey::try_from(self.value.as_slice())?
                .verify_strict(data, &ed25519_dalek::Signature::from_slice(signature)?),
            _ => Err(p256::ecdsa::Error::new()),
        };
        verified().is_ok()
    }

    /// A digest at exactly the curve's size, as cards want it, with the same value in ECDSA: its
    /// leftmost bytes, or zeros before it (FIPS 186-5, section 6.4.1).
    pub fn fit_digest(&self, digest: &[u8]) -> Vec<u8> {
        let len = self.algorithm.block_len();
        let mut fitted = vec![0; len.saturating_sub(digest.len())];
        fitted.extend(digest.iter().take(len));
        fitted
    }

    /// An ECDSA signature in DER as r and s side by side, each at the curve's size.
    pub fn ecdsa_from_der(&self, der: &[u8]) -> Option<Vec<u8>> {
        let mut numbers = tlv::Reader::new(tlv::Reader::new(der).required(0x30).ok()?.value);
        let mut next = || {
            left_pad(
                numbers.required(0x02).ok()?.value,
                self.algorithm.block_len(),
            )
        };
        Some([next()?.as_slice(), next()?.as_slice()].concat())
    }

    pub(crate) fn rsa_key(&self) -> Option<rsa::PublicKey> {
        // The constructor has checked what this needs: an odd modulus and a bounded exponent.
        (self.algorithm.family() == Family::Rsa).then(|| {
            rsa::PublicKey::new_unchecked(
                BoxedUint::from_be_slice_vartime(&self.value),
                BoxedUint::from_be_slice_vartime(&self.exponent),
            )
        })
    }

    fn curve(&self) -> Option<ObjectIdentifier> {
        let mut curves = CURVES.into_iter();
        curves
            .find(|(curve, _)| *curve == self.algorithm)
            .map(|(_, oid)| oid)
    }
}

/// A big-endian number at exactly `len` bytes, if it fits.
pub(crate) fn left_pad(number: &[u8], len: usize) -> Option<Bytes> {
    let (excess, number) = number.split_at_checked(number.len().saturating_sub(len))?;
    let mut padded = Bytes::new(Vec::with_capacity(len));
    padded.resize(len - number.len(), 0);
    padded.extend_from_slice(number);
    excess.iter().all(|byte| *byte == 0).then_some(padded)
}

/// A clamped scalar is a multiple of the cofactor, so it takes exactly the points of small order
/// to zero (RFC 7748, section 6.1).
fn is_x25519_point(point: &[u8]) -> bool {
    point
        .try_into()
        .is_ok_and(|point| x25519_dalek::x25519([1; 32], point) != [0; 32])
}

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const RSA_PSS: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.10");
const EC_PUBLIC_KEY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
#[rustfmt::skip]
const CURVES: [(Algorithm, ObjectIdentifier); 4] = [
    (Algorithm::P256, ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7")),
    (Algorithm::P384, ObjectIdentifier::new_unwrap("1.3.132.0.34")),
    (Algorithm::ED25519, ObjectIdentifier::new_unwrap("1.3.101.112")),
    (Algorithm::X25519, ObjectIdentifier::new_unwrap("1.3.101.110")),
];
