//! A certificate that can stand in a path.

use std::time::SystemTime;

use piv_core::{Certificate, tlv};

use super::{day, name_of};
use crate::x509::{self, Extension, Name, Signed, id_ce};
use crate::{Hash, Reason, Scheme};

#[derive(Clone)]
pub(super) struct Member {
    pub certificate: Certificate,
    /// A name that is malformed is empty here, and [`check_alone`](Self::check_alone) refuses it.
    pub subject: Name,
    pub issuer: Name,
    pub is_anchor: bool,
}

impl Member {
    pub fn new(certificate: Certificate) -> Self {
        Self {
            subject: Name::parse(certificate.subject()).unwrap_or_default(),
            issuer: Name::parse(certificate.issuer()).unwrap_or_default(),
            is_anchor: false,
            certificate,
        }
    }

    pub fn name(&self) -> String {
        name_of(&self.certificate)
    }

    pub fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }

    pub fn is_self_signed(&self) -> bool {
        self.is_self_issued()
            && (self.check_signature(self).is_ok() || self.has_own_sha1_signature())
    }

    /// A root's signature vouches for nothing, so an old one may use SHA-1.
    fn has_own_sha1_signature(&self) -> bool {
        let digest = Hash::Sha1.digest(&[self.certificate.signed_part()]);
        let signature = [0x30, 0x03]
            .into_iter()
            .try_fold(self.certificate.der(), tlv::find)
            .and_then(|bits| bits.get(1..));
        signature
            .zip(self.certificate.public_key().ok())
            .is_some_and(|(signature, key)| {
                Scheme::Pkcs1(Some(Hash::Sha1)).verifies(&key, &digest, signature)
            })
    }

    /// Whether its name and key are `other`'s.
    pub fn is_same_authority(&self, other: &Self) -> bool {
        self.subject == other.subject && self.certificate.spki() == other.certificate.spki()
    }

    pub fn has_signed(&self, signed: &Signed) -> bool {
        self.certificate
            .public_key()
            .is_ok_and(|key| signed.is_by(&key))
    }

    pub fn check_signature(&self, issuer: &Self) -> Result<(), Reason> {
        let signed = Signed::parse(self.certificate.der())
            .map_err(|fault| format!("{} {fault}", self.name()))?;
        match issuer.certificate.public_key() {
            Ok(key) if signed.is_by(&key) => Ok(()),
            Ok(_) => Err(format!("the signature on {} does not verify", self.name())),
            Err(_) => Err(format!(
                "the key of {} is not RSA of 1024 to 4096 bits, P-256, P-384 or Ed25519",
                issuer.name()
            )),
        }
    }

    /// Whether the key identifiers, where both have one, speak for `issuer`. They are only a hint.
    pub fn points_to(&self, issuer: &Self) -> bool {
        let wanted = self
            .extension(AUTHORITY_KEY)
            .and_then(|id| tlv::find(x509::only(id, 0x30)?, 0x80));
        let offered = issuer
            .extension(SUBJECT_KEY)
            .and_then(|id| x509::only(id, 0x04));
        wanted
            .zip(offered)
            .is_none_or(|(wanted, offered)| wanted == offered)
    }

    /// The value of an extension under id-ce.
    pub fn extension(&self, number: u8) -> Option<&[u8]> {
        self.certificate.extension(&id_ce(number))
    }

    /// That extension as `parse` understands it. One that it does not is an error.
    pub fn parsed<'a, T>(
        &'a self,
        number: u8,
        what: &str,
        parse: impl FnOnce(&'a [u8]) -> Option<T>,
    ) -> Result<Option<T>, Reason> {
        let malformed = || format!("{} has malformed {what}", self.name());
        self.extension(number)
            .map(|value| parse(value).ok_or_else(malformed))
            .transpose()
    }

    /// The rules that concern no other certificate. An anchor's extensions are its chooser's affair.
    pub fn check_alone(&self, time: SystemTime) -> Result<(), Reason> {
        let fault = match self.certificate.validity() {
            None => Some("has malformed dates".into()),
            Some((start, _)) if time < start.to_system_time() => {
                Some(format!("is not valid yet; it starts on {}", day(start)))
            }
            Some((_, end)) if time > end.to_system_time() => {
                Some(format!("expired on {}", day(end)))
            }
            Some(_) if self.is_anchor => None,
            Some(_) => self.fault_of_form(),
        };
        fault.map_or(Ok(()), |fault| Err(format!("{} {fault}", self.name())))
    }

    fn fault_of_form(&self) -> Option<String> {
        let Some(extensions) = self.extensions().filter(|_| !self.issuer.is_empty()) else {
            return Some("is malformed".into());
        };
        let mut seen = std::collections::HashSet::new();
        extensions.iter().find_map(|extension| {
            let is_known = KNOWN.iter().any(|number| id_ce(*number) == extension.oid)
                || [AUTHORITY_ACCESS, OCSP_NO_CHECK].contains(&extension.oid);
            let oid = || x509::dotted(extension.oid).unwrap_or_default();
            match seen.insert(extension.oid) {
                false => Some(format!("has the extension {} twice", oid())),
                true => (extension.is_critical && !is_known)
                    .then(|| format!("has the unknown critical extension {}", oid())),
            }
        })
    }

    /// `None` also if its subject is malformed, or it names two signature algorithms.
    fn extensions(&self) -> Option<Vec<Extension<'_>>> {
        Name::parse(self.certificate.subject())?;
        let fields = x509::sequence(self.certificate.signed_part())?;
        let outer = *x509::sequence(self.certificate.der())?.get(1)?;
        let extensions = x509::field(&fields, 0xA3);
        let is_version_3 = x509::field(&fields, 0xA0) == Some(&[2, 1, 2]);
        let is_sound =
            x509::field(&fields, 0x30)? == outer.value && (is_version_3 || extensions.is_none());
        x509::extensions(extensions).filter(|_| is_sound)
    }
}

const SUBJECT_KEY: u8 = 14;
const KEY_USAGE: u8 = 15;
pub(super) const ALTERNATIVE_NAMES: u8 = 17;
pub(super) const BASIC_CONSTRAINTS: u8 = 19;
pub(super) const NAME_CONSTRAINTS: u8 = 30;
pub(super) const DISTRIBUTION_POINTS: u8 = 31;
pub(super) const POLICIES: u8 = 32;
pub(super) const POLICY_MAPPINGS: u8 = 33;
const AUTHORITY_KEY: u8 = 35;
pub(super) const POLICY_CONSTRAINTS: u8 = 36;
const EXTENDED_KEY_USAGE: u8 = 37;
pub(super) const INHIBIT_ANY_POLICY: u8 = 54;
pub(super) const AUTHORITY_ACCESS: &[u8] = b"\x2B\x06\x01\x05\x05\x07\x01\x01";
pub(super) const OCSP_NO_CHECK: &[u8] = b"\x2B\x06\x01\x05\x05\x07\x30\x01\x05";

const KNOWN: [u8; 12] = [
    SUBJECT_KEY,
    KEY_USAGE,
    ALTERNATIVE_NAMES,
    BASIC_CONSTRAINTS,
    NAME_CONSTRAINTS,
    DISTRIBUTION_POINTS,
    POLICIES,
    POLICY_MAPPINGS,
    AUTHORITY_KEY,
    POLICY_CONSTRAINTS,
    EXTENDED_KEY_USAGE,
    INHIBIT_ANY_POLICY,
];
