use std::time::{Duration, SystemTime};

use der::{DateTime, Encode};
use x509_cert::time::Time;

use crate::{Certificate, Error, PublicKey, Result, tlv};

/// A self-issued certificate before it is signed. A standard card tells a public key only once,
/// when it makes it, so a certificate is the only place to keep one.
pub struct Draft<'a> {
    /// The subject's name in DER.
    pub subject: &'a [u8],
    /// The subject's key.
    pub public_key: &'a PublicKey,
    /// How long from now it is valid.
    pub lifetime: Duration,
}

/// The AlgorithmIdentifier id-alg-unsigned of RFC 9925.
pub(crate) const UNSIGNED: &[u8] = b"\x30\x0A\x06\x08\x2B\x06\x01\x05\x05\x07\x06\x24";

impl Draft<'_> {
    /// An unsigned certificate that only holds `public_key`. It has no common name, so it leaves
    /// the token's label alone.
    pub fn placeholder(public_key: &PublicKey) -> Result<Certificate> {
        let unit = tlv::encode(0x0C, b"Key without a certificate");
        let attribute = tlv::nest(0x30, &[b"\x06\x03\x55\x04\x0B", &unit]);
        let draft = Draft {
            subject: &tlv::encode(0x30, &tlv::encode(0x31, &attribute)),
            public_key,
            lifetime: Duration::from_secs(30 * 365 * 86_400),
        };
        draft.unsigned()
    }

    /// The certificate with no signature (RFC 9925), for a key that cannot sign, or not yet.
    pub fn unsigned(&self) -> Result<Certificate> {
        self.signed(UNSIGNED, |_| Ok::<_, Error>(Vec::new()))
    }

    /// The certificate with the signature that `sign` makes by `algorithm`, an AlgorithmIdentifier.
    pub fn signed<E: From<Error>>(
        &self,
        algorithm: &[u8],
        sign: impl FnOnce(&[u8]) -> std::result::Result<Vec<u8>, E>,
    ) -> std::result::Result<Certificate, E> {
        self.signed_with(&[], algorithm, sign)
    }

    /// The same with further `extensions`, each an Extension in DER.
    pub fn signed_with<E: From<Error>>(
        &self,
        extensions: &[u8],
        algorithm: &[u8],
        sign: impl FnOnce(&[u8]) -> std::result::Result<Vec<u8>, E>,
    ) -> std::result::Result<Certificate, E> {
        let mut serial = [0; 16];
        getrandom::fill(&mut serial).map_err(Error::from)?;
        let now = SystemTime::now();
        let validity = [time(Some(now))?, time(now.checked_add(self.lifetime))?];
        // No key usage unless it is asked for, because OpenSC takes that as a restriction.
        let not_a_ca = b"\x30\x0C\x06\x03\x55\x1D\x13\x01\x01\xFF\x04\x02\x30\x00";
        let signed = tlv::nest(
            0x30,
            &[
                &[0xA0, 3, 2, 1, 2],
                &tlv::unsigned_integer(&serial),
                algorithm,
                self.subject,
                &tlv::encode(0x30, &validity.concat()),
                self.subject,
                &self.public_key.to_spki()?,
                &tlv::encode(0xA3, &tlv::nest(0x30, &[not_a_ca, extensions])),
            ],
        );
        let signature = tlv::nest(0x03, &[&[0], &sign(&signed)?]);
        Ok(Certificate::parse(&tlv::nest(
            0x30,
            &[&signed, algorithm, &signature],
        ))?)
    }
}

/// UTCTime through 2049, and GeneralizedTime after (RFC 5280, section 4.1.2.5).
fn time(moment: Option<SystemTime>) -> Result<Vec<u8>> {
    let encode = || {
        let moment = DateTime::from_system_time(moment?).ok()?;
        let short = der::asn1::UtcTime::from_date_time(moment).map(Time::UtcTime);
        short
            .unwrap_or(Time::GeneralTime(moment.into()))
            .to_der()
            .ok()
    };
    encode().ok_or(Error::InvalidInput(
        "the certificate would end after the year 9999",
    ))
}
