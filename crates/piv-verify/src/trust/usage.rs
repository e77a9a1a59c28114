//! What a certificate's extensions allow its key to do.

use der::Decode;
use der::oid::{AssociatedOid, ObjectIdentifier};
use piv_core::{Certificate, Family, KeySlot};
use x509_cert::ext::pkix::{ExtendedKeyUsage, KeyUsage, KeyUsages};

use crate::Reason;

/// What a certificate is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Signing the CHUID, biometrics and CVCs.
    ContentSigner,
    /// Slot 9A.
    Authentication,
    /// Slot 9E.
    CardAuthentication,
    /// Slot 9C.
    Signature,
    /// Slot 9D.
    KeyManagement,
}

impl Role {
    pub(crate) fn slot(self) -> Option<KeySlot> {
        match self {
            Self::ContentSigner => None,
            Self::Authentication => Some(KeySlot::AUTHENTICATION),
            Self::CardAuthentication => Some(KeySlot::CARD_AUTHENTICATION),
            Self::Signature => Some(KeySlot::DIGITAL_SIGNATURE),
            Self::KeyManagement => Some(KeySlot::KEY_MANAGEMENT),
        }
    }
    pub(crate) fn check(self, certificate: &Certificate) -> Result<String, Reason> {
        let is_rsa = certificate
            .public_key()
            .is_ok_and(|key| key.algorithm().family() == Family::Rsa);
        let (usage, usage_name) = match self {
            Self::KeyManagement if is_rsa => (KeyUsages::KeyEncipherment, "keyEncipherment"),
            Self::KeyManagement => (KeyUsages::KeyAgreement, "keyAgreement"),
            Self::Signature => (KeyUsages::NonRepudiation, "nonRepudiation"),
            _ => (KeyUsages::DigitalSignature, "digitalSignature"),
        };
        if !allows(certificate, usage) {
            return Err(format!("its key usage lacks {usage_name}"));
        }
        let (purposes, purpose_name): (&[_], _) = match self {
            Self::ContentSigner => (
                &[PIV_CONTENT_SIGNING, PIVI_CONTENT_SIGNING],
                "content signing",
            ),
            Self::CardAuthentication => (&[CARD_AUTHENTICATION], "card authentication"),
            _ => return Ok(usage_name.into()),
        };
        let stated = extension::<ExtendedKeyUsage>(certificate);
        match stated.is_some_and(|stated| stated.0.iter().any(|oid| purposes.contains(oid))) {
            true => Ok(format!("{usage_name}, {purpose_name}")),
            false => Err(format!("its extended key usage lacks {purpose_name}")),
        }
    }
}

pub(super) fn may_sign_certificates(certificate: &Certificate) -> bool {
    allows(certificate, KeyUsages::KeyCertSign)
}

pub(super) fn may_sign_crls(certificate: &Certificate) -> bool {
    allows(certificate, KeyUsages::CRLSign)
}

/// For a key beside the issuer's own: a holder who has an authority's name is none.
pub(super) fn is_crl_signer(certificate: &Certificate) -> bool {
    may_sign_crls(certificate)
        && (certificate.is_authority() || extension::<KeyUsage>(certificate).is_some())
}

pub(super) fn may_sign_responses(certificate: &Certificate) -> bool {
    extension::<ExtendedKeyUsage>(certificate)
        .is_some_and(|stated| stated.0.contains(&OCSP_SIGNING))
}

const PIV_CONTENT_SIGNING: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.6.7");
const PIVI_CONTENT_SIGNING: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.8.7");
const OCSP_SIGNING: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.3.9");
const CARD_AUTHENTICATION: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.6.8");

/// No extension allows everything; a malformed one, nothing.
fn allows(certificate: &Certificate, usage: KeyUsages) -> bool {
    let stated = certificate.extension(KeyUsage::OID.as_bytes());
    stated.is_none_or(|der| KeyUsage::from_der(der).is_ok_and(|stated| stated.0.contains(usage)))
}

fn extension<'a, T: Decode<'a> + AssociatedOid>(certificate: &'a Certificate) -> Option<T> {
    T::from_der(certificate.extension(T::OID.as_bytes())?).ok()
}
