//! Path building: from a certificate upward, depth first, within a budget (RFC 4158).

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::ops::ControlFlow;
use std::time::SystemTime;

use der::DateTime;
use piv_core::{Certificate, KeySlot};

use super::member::Member;
use super::online::{Fetched, Network};
use super::{Trust, rules};
use crate::x509::Name;
use crate::{Outcome, Reason};

/// What a relying party demands, beyond a valid path.
#[derive(Clone)]
#[non_exhaustive]
pub struct Criteria<'a> {
    /// The moment that is judged.
    pub time: SystemTime,
    /// Whether that is the present. A revocation then counts whatever its date, since a clock can be slow.
    pub is_present: bool,
    /// For the certificate in a slot, the policies of which one must hold, as dotted OIDs.
    pub policies: HashMap<KeySlot, Vec<String>>,
    /// Whether a revocation that cannot be checked is a failure.
    pub require_revocation: bool,
    /// The way to OCSP responders and CRLs. Without one nothing is fetched.
    pub network: Option<&'a dyn Network>,
}

/// What is known of a certificate that has a valid path.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validation {
    /// The anchor of that path.
    pub anchor: Certificate,
    /// The certificate policies that hold on it, in the anchor's terms and as dotted OIDs.
    pub policies: Vec<String>,
    /// Whether the certificate, or an authority above it, is revoked.
    pub revocation: Outcome,
}

/// Validates the certificates of one card, and does no work twice.
pub(crate) struct Validator<'a> {
    pub(super) trust: &'a Trust,
    pub(super) criteria: &'a Criteria<'a>,
    pub(super) fetched: Fetched,
    /// The signers of CRLs whose own revocation is being looked into.
    pub(super) in_question: RefCell<Vec<Certificate>>,
    /// How many certificates lie between each name and an anchor.
    distances: HashMap<&'a Name, usize>,
    signatures: RefCell<HashMap<Link, Result<(), Reason>>>,
    budget: Cell<usize>,
}

/// The digest of a certificate together with its issuer's key.
type Link = Vec<u8>;

/// Is shown each valid path, from the certificate to the anchor, with its policies.
type Visitor<'v> = dyn FnMut(&[&Member], Vec<String>) -> ControlFlow<()> + 'v;

/// How much a dead end tells the user.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Nothing,
    NoIssuer,
    OutOfBounds,
    BadLink,
    BadPath,
}

impl Criteria<'_> {
    /// Any policy, and the CRLs that are at hand.
    pub fn at(time: SystemTime) -> Self {
        Self {
            time,
            is_present: false,
            policies: HashMap::new(),
            require_revocation: false,
            network: None,
        }
    }
}

impl<'a> Validator<'a> {
    pub fn new(trust: &'a Trust, criteria: &'a Criteria<'a>) -> Self {
        Self {
            trust,
            criteria,
            fetched: Fetched::default(),
            in_question: RefCell::default(),
            distances: distances(trust),
            signatures: RefCell::default(),
            budget: Cell::new(0),
        }
    }

    /// An authority can be certified several times. A path that is known not to be revoked is best.
    pub fn validate(
        &self,
        certificate: &Certificate,
        policies: &[String],
    ) -> Result<Validation, Reason> {
        self.budget.set(BUDGET);
        let (mut best, mut paths) = (None::<Validation>, 0);
        let dead_end = self.search(
            &Member::new(certificate.clone()),
            policies,
            &mut |path, policies| {
                let (revocation, is_final) = self.revocation(path);
                let is_better = best
                    .as_ref()
                    .is_none_or(|best| matches!(best.revocation, Outcome::Failed(_)));
                if let Some(anchor) = path.last().filter(|_| is_better || is_final) {
                    best = Some(Validation {
                        anchor: anchor.certificate.clone(),
                        policies,
                        revocation,
                    });
                }
                paths += 1;
                match is_final || paths == MAX_PATHS {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                }
            },
        );
        let mut validation = best.ok_or(dead_end)?;
        validation.revocation = match validation.revocation {
            // Work that was left undone could have found a revocation.
            Outcome::Passed(_) | Outcome::NotChecked(_) if self.budget.get() == 0 => {
                Outcome::NotChecked(TOO_MANY.into())
            }
            outcome => outcome,
        };
        if let (Outcome::NotChecked(reason), true) =
            (&validation.revocation, self.criteria.require_revocation)
        {
            validation.revocation =
                Outcome::Failed(format!("it must be checked, and cannot be: {reason}"));
        }
        Ok(validation)
    }

    /// Returns the most telling dead end, for a caller that has seen no path.
    pub(super) fn search(
        &self,
        start: &Member,
        policies: &[String],
        visit: &mut Visitor<'_>,
    ) -> Reason {
        let mut dead_end = (
            Rank::Nothing,
            format!("{} has no path to an anchor", start.name()),
        );
        match start.check_alone(self.criteria.time) {
            Ok(()) => drop(self.extend(&mut vec![start], policies, visit, &mut dead_end)),
            Err(reason) => return reason,
        }
        dead_end.1
    }

    /// Whether a revocation on `date`, told of at `published`, concerns the moment that is judged.
    pub(super) fn counts(&self, date: DateTime, published: DateTime) -> bool {
        self.criteria.is_present || date.min(published).to_system_time() <= self.criteria.time
    }

    /// Takes `cost` from the budget, if that is there.
    pub(super) fn spend(&self, cost: usize) -> bool {
        self.budget.set(self.budget.get().saturating_sub(cost));
        self.budget.get() > 0
    }

    fn extend<'p>(
        &'p self,
        path: &mut Vec<&'p Member>,
        policies: &[String],
        visit: &mut Visitor<'_>,
        dead_end: &mut (Rank, Reason),
    ) -> ControlFlow<()> {
        let Some(&member) = path.last() else {
            return ControlFlow::Continue(());
        };
        let mut issuers: Vec<_> = self.trust.named(&member.issuer).iter().collect();
        // An authority that is in the path already would close a loop.
        issuers.retain(|issuer| {
            issuer.is_anchor || !path.iter().any(|known| known.is_same_authority(issuer))
        });
        issuers.sort_by_cached_key(|issuer| {
            let distance = self
                .distances
                .get(&issuer.issuer)
                .map_or(usize::MAX, |distance| distance + 1);
            (
                !member.points_to(issuer),
                if issuer.is_anchor { 0 } else { distance },
            )
        });
        if !issuers.iter().any(|issuer| member.points_to(issuer)) {
            let issuer = Name::describe(member.certificate.issuer());
            note(
                dead_end,
                Rank::NoIssuer,
                format!(
                    "the issuer of {} is not in the trust folder: \"{issuer}\"",
                    member.name()
                ),
            );
        }

        for issuer in issuers {
            if !self.spend(if issuer.is_anchor { COSTLY } else { 1 }) {
                note(dead_end, Rank::OutOfBounds, TOO_MANY.into());
                return ControlFlow::Break(());
            }
            let link = self.check_signature(member, issuer);
            let is_issuer = link.is_ok() || member.points_to(issuer);
            let link = link.and_then(|()| {
                issuer
                    .check_alone(self.criteria.time)
                    .map_err(|reason| format!("{reason}, and is the issuer of {}", member.name()))
            });
            path.push(issuer);
            let flow = match link {
                Err(reason) => Err((
                    if is_issuer {
                        Rank::BadLink
                    } else {
                        Rank::Nothing
                    },
                    reason,
                )),
                Ok(()) if issuer.is_anchor => rules::check(path, policies)
                    .map(|holding| visit(path, holding))
                    .map_err(|reason| (Rank::BadPath, reason)),
                Ok(()) if path.len() == MAX_LEN => Err((
                    Rank::OutOfBounds,
                    format!(
                        "the path through {} has more than {MAX_LEN} certificates",
                        issuer.name()
                    ),
                )),
                Ok(()) => Ok(self.extend(path, policies, visit, dead_end)),
            };
            path.pop();
            match flow {
                Ok(flow) => flow?,
                Err((rank, reason)) => note(dead_end, rank, reason),
            }
        }
        ControlFlow::Continue(())
    }

    fn check_signature(&self, member: &Member, issuer: &Member) -> Result<(), Reason> {
        let link =
            crate::Hash::Sha256.digest(&[member.certificate.der(), issuer.certificate.spki()]);
        let mut known = self.signatures.borrow_mut();
        let check = || {
            self.spend(COSTLY);
            member.check_signature(issuer)
        };
        known.entry(link.to_vec()).or_insert_with(check).clone()
    }
}

/// For one certificate, with the signers of its CRLs. A step costs 1.
const BUDGET: usize = 50_000;
/// What a signature or a whole path costs.
pub(super) const COSTLY: usize = 20;
const MAX_LEN: usize = 16;
const MAX_PATHS: usize = 8;
const TOO_MANY: &str =
    "the trust folder has too many ways to try; remove cross-certificates that are not needed";

/// The first of a rank stands, because the shortest ways are tried first.
fn note(dead_end: &mut (Rank, Reason), rank: Rank, reason: Reason) {
    if rank > dead_end.0 {
        *dead_end = (rank, reason);
    }
}

/// By names alone, to try the short ways first.
fn distances(trust: &Trust) -> HashMap<&Name, usize> {
    let (mut issued, mut pending) = (HashMap::<_, Vec<_>>::new(), VecDeque::new());
    for member in trust.by_subject.values().flatten() {
        issued
            .entry(&member.issuer)
            .or_default()
            .push(&member.subject);
        pending.extend(member.is_anchor.then_some((&member.subject, 0)));
    }
    let mut distances = HashMap::new();
    while let Some((name, distance)) = pending.pop_front() {
        distances.entry(name).or_insert(distance);
        pending.extend(
            issued
                .remove(name)
                .into_iter()
                .flatten()
                .map(|subject| (subject, distance + 1)),
        );
    }
    distances
}
