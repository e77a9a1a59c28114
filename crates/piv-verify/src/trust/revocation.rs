//! What the CRLs say about a path (RFC 5280, section 6.3).
//!
//! Any CRL of the issuer can show that a certificate is revoked. That it is not takes current ones
//! that cover it for every reason.

use std::ops::ControlFlow;
use std::time::Duration;

use der::DateTime;

use super::crl::{Crl, Entry, Kind};
use super::distribution::{ALL_REASONS, Point};
use super::member::{DISTRIBUTION_POINTS, Member};
use super::search::{COSTLY, Validator};
use super::{day, usage};
use crate::{Outcome, Reason, x509};

pub(super) enum Status {
    Good,
    Revoked(DateTime),
    OnHold(DateTime),
    Unknown(Reason),
}

/// What a CRL's signer is good for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// It has a valid path to the same anchor and the issuer's name, which is all that RFC 5280 asks.
    Revokes,
    /// It also has the same names above it, so it is no other authority's namesake, and is not revoked.
    Clears,
}

impl Validator<'_> {
    /// For each certificate below the anchor, from the top. Also tells whether no other path could
    /// change the outcome.
    pub(super) fn revocation(&self, path: &[&Member]) -> (Outcome, bool) {
        let mut unknown = None;
        for start in (0..path.len()).rev() {
            let Some([member, above @ ..]) = path.get(start..).filter(|rest| rest.len() > 1) else {
                continue;
            };
            let fate = match self.status(member, above) {
                Status::Good => continue,
                Status::Unknown(reason) => {
                    unknown = Some(reason);
                    continue;
                }
                Status::Revoked(date) => format!("was revoked on {}", day(date)),
                Status::OnHold(date) => format!("was revoked on {}, for the time being", day(date)),
            };
            return (
                Outcome::Failed(format!("{} {fate}", member.name())),
                start == 0,
            );
        }
        match unknown {
            Some(reason) => (Outcome::NotChecked(reason), false),
            None => (
                Outcome::Passed("neither it nor an authority above it is revoked".into()),
                true,
            ),
        }
    }

    /// `above` is its path from its issuer on. `fetched` are CRLs beside those in the trust folder.
    pub(super) fn status_by_crls(
        &self,
        member: &Member,
        above: &[&Member],
        fetched: &[&Crl],
    ) -> Status {
        let issuer = above
            .first()
            .map(|issuer| issuer.name())
            .unwrap_or_default();
        let mut why_not = format!("no CRL of {issuer}");
        let mut named: Vec<_> = self
            .trust
            .crls
            .iter()
            .chain(fetched.iter().copied())
            .filter(|crl| crl.issuer == member.issuer)
            .collect();
        // Some authorities have thousands of partitions. Only a few are worth a signature's check.
        if named.len() > FEW {
            named.retain(|crl| {
                crl.scope.reasons_for(member) != 0
                    || crl.entry(x509::serial_of(&member.certificate)).is_some()
            });
            why_not = format!("no CRL of {issuer} covers {}", member.name());
        }
        let mut crls = Vec::new();
        for crl in named {
            match self.standing(crl, above) {
                Ok(standing) => crls.push((crl, standing)),
                Err(fault) => why_not = format!("no CRL of {issuer}: one in its name {fault}"),
            }
        }
        crls.sort_by_key(|(crl, _)| (crl.this_update, &crl.number, crl.base.is_some()));
        if let Some(listed) = self.listing(member, &crls) {
            return listed;
        }

        let mut covered = 0;
        for (crl, standing) in &crls {
            match self.check_coverage(member, crl, *standing, &crls) {
                Ok(reasons) => covered |= reasons,
                Err(_) if crl.base.is_some() && crls.len() > 1 => {}
                Err(fault) => why_not = format!("the CRL of {issuer} {fault}"),
            }
        }
        let points = Point::all(member, DISTRIBUTION_POINTS);
        match covered {
            ALL_REASONS => Status::Good,
            _ if points.iter().any(Point::is_indirect) => Status::Unknown(format!(
                "{} is on an indirect CRL, which is not supported",
                member.name()
            )),
            0 => Status::Unknown(why_not),
            _ => Status::Unknown(format!(
                "the CRLs of {issuer} are split by reason, and some are missing"
            )),
        }
    }

    /// Who has signed `crl`, in the name of the first authority in `above`.
    pub(super) fn standing(&self, crl: &Crl, above: &[&Member]) -> Result<Standing, Reason> {
        let signed = crl.signed.as_ref()?;
        let has_signed = |signer: &Member| self.spend(COSTLY) && signer.has_signed(signed);
        if let Some(issuer) = above
            .first()
            .filter(|issuer| has_signed(issuer) && usage::may_sign_crls(&issuer.certificate))
        {
            return (issuer.subject == crl.issuer)
                .then_some(Standing::Clears)
                .ok_or_else(|| "is another's".into());
        }
        let signers = self
            .trust
            .named(&crl.issuer)
            .iter()
            .filter(|signer| has_signed(signer));
        let mut fault = "is not signed by any of its keys";
        let standings = signers.filter_map(|signer| {
            let may_sign = usage::is_crl_signer(&signer.certificate);
            fault = if may_sign {
                "is signed by a key that is revoked or has no valid path"
            } else {
                "is signed by a key that may not sign CRLs"
            };
            may_sign.then(|| self.standing_of(signer, above)).flatten()
        });
        standings.max().ok_or_else(|| fault.into())
    }

    fn standing_of(&self, signer: &Member, above: &[&Member]) -> Option<Standing> {
        let names = |path: &[&Member]| {
            let mut names: Vec<_> = path.iter().map(|member| member.subject.clone()).collect();
            names.dedup();
            names
        };
        let wanted = names(above);
        // A new key's own CRL can be what covers its certificate.
        let is_in_question = self.in_question.borrow().contains(&signer.certificate);
        if self.in_question.borrow().len() > MAX_NESTING {
            return None;
        }
        self.in_question
            .borrow_mut()
            .push(signer.certificate.clone());
        let mut best = None;
        let mut visit = |path: &[&Member], _| {
            let own = names(path);
            if own.last() == wanted.last() {
                best = best.max(match (!is_in_question).then(|| self.revocation(path).0) {
                    Some(Outcome::Failed(_)) => None,
                    None | Some(Outcome::Passed(_)) if own == wanted => Some(Standing::Clears),
                    _ => Some(Standing::Revokes),
                });
            }
            match best {
                Some(Standing::Clears) => ControlFlow::Break(()),
                _ => ControlFlow::Continue(()),
            }
        };
        if signer.is_anchor && signer.check_alone(self.criteria.time).is_ok() {
            let _ = visit(&[signer], Vec::new());
        } else {
            self.search(signer, &[], &mut visit);
        }
        self.in_question.borrow_mut().pop();
        best
    }

    /// A revocation stands for good. A hold ends when a later CRL releases it, or would list it and does not.
    fn listing(&self, member: &Member, oldest_first: &[(&Crl, Standing)]) -> Option<Status> {
        const HOLD: u16 = 0x0200;
        let mut hold = None;
        for (crl, standing) in oldest_first {
            let entry = crl.entry(x509::serial_of(&member.certificate));
            let entry = entry.filter(|entry| self.counts(entry.since(), crl.this_update));
            let may_release = *standing == Standing::Clears
                && crl.this_update.to_system_time() <= self.criteria.time
                && crl.defect.is_none()
                && !crl.scope.is_indirect
                && crl.scope.reasons_for(member) & HOLD != 0;
            match entry.map(|entry: Entry| (entry.kind, entry.since())) {
                Some((Kind::Revoked, date)) => return Some(Status::Revoked(date)),
                Some((Kind::OnHold, date)) => hold = Some(Status::OnHold(date)),
                Some((Kind::Released, _)) if may_release => hold = None,
                None if may_release && crl.base.is_none() && is_in_time(crl, member) => hold = None,
                _ => {}
            }
        }
        hold
    }

    /// The reasons for which `crl`, with a delta among `all` if need be, shows that it is not revoked.
    fn check_coverage(
        &self,
        member: &Member,
        crl: &Crl,
        standing: Standing,
        all: &[(&Crl, Standing)],
    ) -> Result<u16, Reason> {
        let extends = |(delta, standing): &&(&Crl, Standing)| {
            *standing == Standing::Clears
                && delta.defect.is_none()
                && delta.scope == crl.scope
                && delta.base.is_some()
                && delta.base <= crl.number
                && crl.number < delta.number
        };
        let deltas = all
            .iter()
            .filter(extends)
            .map(|(delta, _)| delta.next_update);
        let (until, reasons) = (
            deltas.fold(crl.next_update, Option::max),
            crl.scope.reasons_for(member),
        );
        Err(match (&crl.defect, until) {
            (Some(defect), _) => defect.clone(),
            _ if crl.scope.is_indirect => "is an indirect CRL, which is not supported".into(),
            _ if crl.base.is_some() => "is a delta CRL without its base".into(),
            _ if standing != Standing::Clears => {
                "is signed by a key whose own standing is not shown".into()
            }
            _ if reasons == 0 || !is_in_time(crl, member) => {
                format!("does not cover {}", member.name())
            }
            _ if self.criteria.is_present
                && crl.this_update.to_system_time() > self.criteria.time + CLOCK_SKEW =>
            {
                format!("is dated {}, which is yet to come", day(crl.this_update))
            }
            (_, None) => "does not say how long it is valid".into(),
            (_, Some(until)) if until.to_system_time() < self.criteria.time => {
                format!("is out of date since {}", day(until))
            }
            _ => return Ok(reasons),
        })
    }
}

const MAX_NESTING: usize = 4;
const FEW: usize = 8;
pub(super) const CLOCK_SKEW: Duration = Duration::from_secs(300);

/// A CRL need not list a certificate that had expired.
fn is_in_time(crl: &Crl, member: &Member) -> bool {
    member
        .certificate
        .validity()
        .is_some_and(|(_, end)| crl.this_update <= end)
}
