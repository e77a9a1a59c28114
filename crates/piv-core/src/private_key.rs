use std::fmt;

use p256::elliptic_curve::sec1::ToSec1Point;
use rsa::BoxedUint;
use rsa::traits::PublicKeyParts;
use zeroize::Zeroizing;

use crate::public_key::left_pad;
use crate::{Algorithm, Bytes, Error, Family, PublicKey, Result, tlv};

/// A consistent private key on its way to a token. It is wiped on drop and never printed.
pub struct PrivateKey {
    public: PublicKey,
    /// p, q, dP, dQ and qInv; or the one scalar. Each at the length that tokens want.
    parts: Vec<Bytes>,
}

impl PrivateKey {
    /// An RSA key from its primes and public exponent, all big-endian.
    pub fn rsa(p: &[u8], q: &[u8], exponent: &[u8]) -> Result<Self> {
        use rsa::traits::PrivateKeyParts;
        const INVALID: Error = Error::InvalidInput("the numbers are not those of an RSA key");
        if tlv::trim_zeros(exponent) != [1, 0, 1] {
            return Err(Error::UnsupportedKey(
                "cards take only the RSA exponent 65537",
            ));
        }
        let len = tlv::trim_zeros(p).len();
        let algorithm = Algorithm::rsa(2 * len).filter(|_| tlv::trim_zeros(q).len() == len);
        algorithm.ok_or(Error::UnsupportedKey(
            "an RSA key has 1024, 2048, 3072 or 4096 bits",
        ))?;

        let number = |bytes| BoxedUint::from_be_slice_vartime(tlv::trim_zeros(bytes));
        let key = rsa::PrivateKey::from_p_q(number(p), number(q), number(exponent));
        let key = key.map_err(|_| INVALID)?;
        let bytes = |number: &BoxedUint| left_pad(&Zeroizing::new(number.to_be_bytes()), len);
        let coefficient = key.crt_coefficient().map(Zeroizing::new);
        let primes = key.primes().iter().map(|prime| Some(prime.as_ref()));
        let parts = primes.chain([key.dp(), key.dq(), coefficient.as_deref()]);
        Ok(Self {
            public: PublicKey::rsa(&key.n_bytes(), exponent)?,
            parts: parts
                .map(|part| bytes(part?))
                .collect::<Option<_>>()
                .ok_or(INVALID)?,
        })
    }

    /// A key on a curve: the big-endian scalar, or the 32 bytes of an Ed25519 or X25519 key.
    pub fn from_scalar(algorithm: Algorithm, scalar: &[u8]) -> Result<Self> {
        let is_whole = algorithm.family() == Family::Ecc || scalar.len() == algorithm.block_len();
        let scalar = left_pad(scalar, algorithm.block_len()).filter(|_| is_whole);
        let point = scalar
            .as_ref()
            .and_then(|scalar| public_point(algorithm, scalar));
        let point = point.ok_or(Error::InvalidInput("the value is not a key on that curve"))?;
        Ok(Self {
            public: PublicKey::from_point(algorithm, &point)?,
            parts: scalar.into_iter().collect(),
        })
    }

    /// A key from unencrypted DER: PKCS#8, or OpenSSL's traditional RSA and EC forms.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let mut fields = tlv::Reader::new(tlv::Reader::new(der).required(0x30)?.value);
        fields.required(0x02)?;
        let Some(algorithm) = fields.optional(0x30)? else {
            return Self::from_traditional(der, None);
        };
        let key = fields.required(0x04)?.value;
        let oids: Vec<_> = tlv::Reader::new(algorithm.value).flatten().collect();
        match oids.iter().find_map(|parameters| curve_of(parameters.raw)) {
            Some(curve) if curve.family() != Family::Ecc => {
                Self::from_scalar(curve, tlv::Reader::new(key).required(0x04)?.value)
            }
            curve => Self::from_traditional(key, curve).map_err(|error| match error {
                Error::Malformed(_) => UNSUPPORTED,
                other => other,
            }),
        }
    }

    /// The public half.
    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// The elements of Yubico's IMPORT KEY.
    pub(crate) fn import_elements(&self, with_exponent: bool) -> Bytes {
        let mut parts: Vec<&[u8]> = self.parts.iter().map(|part| part.as_slice()).collect();
        let first_tag = match self.public.algorithm().family() {
            Family::Ecc => 6,
            Family::Edwards => 7,
            Family::Montgomery => 8,
            _ => 1,
        };
        if with_exponent && first_tag == 1 {
            parts.truncate(2);
            parts.push(self.public.exponent());
        }
        let mut elements = Bytes::new(Vec::with_capacity(parts.iter().map(|p| p.len() + 4).sum()));
        for (tag, part) in (first_tag..).zip(parts) {
            elements.extend_from_slice(&Bytes::new(tlv::encode(tag, part)));
        }
        elements
    }

    /// RSAPrivateKey (RFC 8017) or ECPrivateKey (RFC 5915).
    fn from_traditional(der: &[u8], curve: Option<Algorithm>) -> Result<Self> {
        let mut fields = tlv::Reader::new(tlv::Reader::new(der).required(0x30)?.value);
        fields.required(0x02)?;
        if let Some(scalar) = fields.optional(0x04)? {
            let named = tlv::find(fields.rest(), 0xA0).and_then(curve_of);
            return Self::from_scalar(curve.or(named).ok_or(UNSUPPORTED)?, scalar.value);
        }
        let mut next = || fields.required(0x02).map(|number| number.value);
        let (modulus, exponent, _, p, q) = (next()?, next()?, next()?, next()?, next()?);
        let key = Self::rsa(p, q, exponent)?;
        match key.public.value() == tlv::trim_zeros(modulus) {
            true => Ok(key),
            false => Err(Error::InvalidInput(
                "the RSA key's primes do not give its modulus",
            )),
        }
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({}, <redacted>)", self.public.algorithm())
    }
}

const UNSUPPORTED: Error = Error::UnsupportedKey("it is not RSA, P-256, P-384, Ed25519 or X25519");

/// A curve by its OID, or spelled out (SEC 1, section C.2) and then known by its generator.
fn curve_of(parameters: &[u8]) -> Option<Algorithm> {
    PublicKey::curve_from_oid(parameters).or_else(|| {
        let generator = tlv::find(tlv::find(parameters, 0x30)?, 0x04)?;
        [Algorithm::P256, Algorithm::P384]
            .into_iter()
            .find(|curve| {
                let own = PrivateKey::from_scalar(*curve, &[1]).map(|one| one.public);
                PublicKey::from_point(*curve, generator) == own
            })
    })
}

fn public_point(algorithm: Algorithm, scalar: &[u8]) -> Option<Vec<u8>> {
    Some(match algorithm {
        Algorithm::P256 => p256::SecretKey::from_slice(scalar)
            .ok()?
            .public_key()
            .to_sec1_point(false)
            .as_bytes()
            .into(),
        Algorithm::P384 => p384::SecretKey::from_slice(scalar)
            .ok()?
            .public_key()
            .to_sec1_point(false)
            .as_bytes()
            .into(),
        Algorithm::ED25519 => ed25519_dalek::SigningKey::try_from(scalar)
            .ok()?
            .verifying_key()
            .to_bytes()
            .into(),
        Algorithm::X25519 => {
            let secret = x25519_dalek::StaticSecret::from(<[u8; 32]>::try_from(scalar).ok()?);
            x25519_dalek::PublicKey::from(&secret).to_bytes().into()
        }
        _ => return None,
    })
}
