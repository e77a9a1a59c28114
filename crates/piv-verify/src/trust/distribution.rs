//! Which CRL speaks for which certificate (RFC 5280, sections 4.2.1.13, 5.2.5 and 6.3.3).

use piv_core::tlv::{self, Tlv};

use super::member::{DISTRIBUTION_POINTS, Member};
use crate::x509::{self, GeneralName, Name};

/// A CRL's issuing distribution point. The default is that of a CRL without one.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Scope {
    names: Vec<GeneralName>,
    leaves_out_authorities: bool,
    leaves_out_holders: bool,
    reasons: Option<Reasons>,
    pub is_indirect: bool,
}

/// A bit for each reason of revocation.
pub(super) type Reasons = u16;

pub(super) const ALL_REASONS: Reasons = 0x7F80;

/// One of a certificate's distribution points.
pub(super) struct Point<'a> {
    fields: Vec<Tlv<'a>>,
}

impl Scope {
    pub fn parse(der: &[u8], issuer: &Name) -> Option<Self> {
        let fields = x509::sequence(der)?;
        let flag = |tag| x509::field(&fields, tag).is_some_and(|value| value != [0]);
        Some(Self {
            names: names(&fields, issuer)?,
            leaves_out_authorities: flag(0x81) || flag(0x85),
            leaves_out_holders: flag(0x82) || flag(0x85),
            reasons: x509::field(&fields, 0x83).map(reasons),
            is_indirect: flag(0x84),
        })
    }

    /// The reasons for which a CRL with this scope would list `member`, if its issuer made it.
    pub fn reasons_for(&self, member: &Member) -> Reasons {
        let is_left_out = match member.certificate.is_authority() {
            true => self.leaves_out_authorities,
            false => self.leaves_out_holders,
        };
        let is_general = self.names.is_empty()
            || self
                .names
                .contains(&GeneralName::Directory(member.issuer.clone()));
        let is_named = |point: &Point<'_>| {
            let mut own = names(&point.fields, &member.issuer).into_iter().flatten();
            !point.is_indirect() && own.any(|name| self.names.contains(&name))
        };
        let by_points = Point::all(member, DISTRIBUTION_POINTS)
            .into_iter()
            .filter(is_named);
        let by_points = by_points.fold(0, |all, point| {
            all | x509::field(&point.fields, 0x81).map_or(ALL_REASONS, reasons)
        });
        match (is_left_out, is_general) {
            (true, _) => 0,
            (_, true) => self.reasons.unwrap_or(ALL_REASONS),
            (_, false) => self.reasons.unwrap_or(ALL_REASONS) & by_points,
        }
    }
}

impl<'a> Point<'a> {
    /// Those in one of the two extensions that have them.
    pub fn all(member: &'a Member, extension: u8) -> Vec<Self> {
        let points = member
            .extension(extension)
            .and_then(x509::sequence)
            .into_iter()
            .flatten();
        points
            .filter_map(|point| {
                Some(Self {
                    fields: x509::sequence(point.raw)?,
                })
            })
            .collect()
    }

    /// Whether another authority issues its CRL.
    pub fn is_indirect(&self) -> bool {
        x509::field(&self.fields, 0xA2).is_some()
    }

    pub fn addresses(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let names = x509::field(&self.fields, 0xA0).and_then(|name| x509::only(name, 0xA0));
        let names = tlv::Reader::new(names.unwrap_or_default()).flatten();
        names.filter(|name| name.tag == 0x86).map(|name| name.value)
    }
}

/// A DistributionPointName is names in full, or an RDN under the issuer's name.
fn names(fields: &[Tlv<'_>], issuer: &Name) -> Option<Vec<GeneralName>> {
    let Some(name) = x509::field(fields, 0xA0) else {
        return Some(Vec::new());
    };
    match x509::only(name, 0xA1) {
        Some(rdn) => Some(vec![GeneralName::Directory(issuer.clone().with(rdn)?)]),
        None => GeneralName::parse_all(x509::only(name, 0xA0)?).filter(|names| !names.is_empty()),
    }
}

fn reasons(bits: &[u8]) -> Reasons {
    let byte = |index| bits.get(index).copied().unwrap_or(0);
    u16::from_be_bytes([byte(1), byte(2)]) & ALL_REASONS
}
