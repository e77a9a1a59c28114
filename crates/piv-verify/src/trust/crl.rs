//! One CRL (RFC 5280, section 5). Some have a million entries, so sixteen bytes are kept of each.

use std::hash::{BuildHasher, RandomState};

use der::DateTime;
use piv_core::tlv::{self, Reader};

use super::distribution::Scope;
use crate::x509::{self, Name, Signed, id_ce};

pub(super) struct Crl {
    pub issuer: Name,
    pub this_update: DateTime,
    pub next_update: Option<DateTime>,
    pub number: Option<Number>,
    /// For a delta CRL, the number of the oldest complete one that it adds to.
    pub base: Option<Number>,
    pub scope: Scope,
    /// Why it cannot show that a certificate is not revoked.
    pub defect: Option<String>,
    pub signed: Result<Signed, String>,
    entries: Vec<Entry>,
    hasher: RandomState,
}

/// A length and the digits, which sort as the number does.
pub(super) type Number = (usize, Vec<u8>);

#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// A keyed hash. Two serial numbers share one once in 2^64, and both then count as listed.
    serial: u64,
    /// In seconds since 1970, which last until 2106.
    since: u32,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Revoked,
    OnHold,
    Released,
}

impl Crl {
    pub fn parse(der: &[u8]) -> Option<Self> {
        let mut fields = Reader::new(tlv::find(x509::only(der, 0x30)?, 0x30)?);
        fields.optional(0x02).ok()?;
        fields.required(0x30).ok()?;
        let issuer = Name::parse(fields.required(0x30).ok()?.raw)?;
        let this_update = x509::time(fields.any().ok()?)?;
        let next_update = match fields.optional(0x17).ok()?.or(fields.optional(0x18).ok()?) {
            Some(time) => Some(x509::time(time)?),
            None => None,
        };
        let entries = fields.optional(0x30).ok()?.map(|list| list.value);
        let extensions = x509::extensions(fields.optional(0xA0).ok()?.map(|list| list.value))?;

        let mut crl = Self {
            issuer,
            this_update,
            next_update,
            number: None,
            base: None,
            scope: Scope::default(),
            defect: None,
            signed: Signed::parse(der),
            entries: Vec::new(),
            hasher: RandomState::new(),
        };
        for extension in extensions {
            match extension.oid.try_into() {
                Ok(NUMBER) => crl.number = Some(number(extension.value)?),
                Ok(DELTA_INDICATOR) => crl.base = Some(number(extension.value)?),
                Ok(DISTRIBUTION_POINT) => crl.scope = Scope::parse(extension.value, &crl.issuer)?,
                _ => crl.note_unknown(&extension),
            }
        }
        crl.index(entries.unwrap_or_default())?;
        fields.rest().is_empty().then_some(crl)
    }

    pub fn entry(&self, serial: &[u8]) -> Option<Entry> {
        let wanted = self.hasher.hash_one(serial);
        self.entries
            .iter()
            .find(|entry| entry.serial == wanted)
            .copied()
    }

    fn index(&mut self, list: &[u8]) -> Option<()> {
        for entry in Reader::new(list) {
            let mut fields = Reader::new(entry.ok()?.value);
            let serial = self
                .hasher
                .hash_one(x509::serial(fields.required(0x02).ok()?.value));
            // A date that cannot be read is taken to lie in the past.
            let since =
                x509::time(fields.any().ok()?).map_or(0, |date| date.unix_duration().as_secs());
            let mut kind = Kind::Revoked;
            for extension in x509::extensions(fields.optional(0x30).ok()?.map(|list| list.raw))? {
                match (extension.oid.try_into(), extension.value) {
                    (Ok(REASON), [0x0A, 1, 6]) => kind = Kind::OnHold,
                    (Ok(REASON), [0x0A, 1, 8]) => kind = Kind::Released,
                    (Ok(REASON), _) => {}
                    // The entries from here on are another issuer's.
                    (Ok(CERTIFICATE_ISSUER), _) => {
                        self.scope.is_indirect = true;
                        return Some(());
                    }
                    _ => self.note_unknown(&extension),
                }
            }
            self.entries.push(Entry {
                serial,
                since: since.try_into().unwrap_or(u32::MAX),
                kind,
            });
        }
        Some(())
    }

    fn note_unknown(&mut self, extension: &x509::Extension<'_>) {
        if extension.is_critical && self.defect.is_none() {
            let oid = x509::dotted(extension.oid).unwrap_or_default();
            self.defect = Some(format!("has the unknown critical extension {oid}"));
        }
    }
}

impl Entry {
    pub fn since(self) -> DateTime {
        DateTime::from_unix_duration(std::time::Duration::from_secs(self.since.into()))
            .unwrap_or(DateTime::INFINITY)
    }
}

const NUMBER: [u8; 3] = id_ce(20);
const REASON: [u8; 3] = id_ce(21);
const DELTA_INDICATOR: [u8; 3] = id_ce(27);
const DISTRIBUTION_POINT: [u8; 3] = id_ce(28);
const CERTIFICATE_ISSUER: [u8; 3] = id_ce(29);

fn number(der: &[u8]) -> Option<Number> {
    let digits = tlv::trim_zeros(x509::only(der, 0x02)?);
    Some((digits.len(), digits.to_vec()))
}
