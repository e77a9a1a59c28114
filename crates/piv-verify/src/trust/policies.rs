//! Certificate policies along a path (RFC 5280, sections 6.1.3 (d) to 6.1.5).
//!
//! The standard's tree can grow exponentially, and only its lowest level and where each branch left
//! anyPolicy decide anything. So this keeps pairs of those two.

use std::collections::BTreeSet;

use super::member::{INHIBIT_ANY_POLICY, Member, POLICIES, POLICY_CONSTRAINTS, POLICY_MAPPINGS};
use crate::{Reason, x509};

pub(super) struct Policies<'a> {
    wanted: &'a [String],
    /// A policy in the anchor's terms, and what the next certificate must assert for it to hold.
    branches: BTreeSet<(String, String)>,
    explicit: Countdown<'a>,
    mapping: Countdown<'a>,
    any: Countdown<'a>,
    /// Why there are no branches.
    loss: Option<Reason>,
    last: Option<&'a Member>,
}

/// How many more certificates may come before a rule sets in, and who has made the rule.
#[derive(Default)]
struct Countdown<'a>(Option<(usize, &'a Member)>);

impl<'a> Policies<'a> {
    pub fn new(wanted: &'a [String]) -> Self {
        Self {
            wanted,
            branches: [(ANY.into(), ANY.into())].into(),
            explicit: Countdown::default(),
            mapping: Countdown::default(),
            any: Countdown::default(),
            loss: None,
            last: None,
        }
    }

    /// Takes the next certificate on the way down from the anchor.
    pub fn add(&mut self, member: &'a Member, is_last: bool) -> Result<(), Reason> {
        self.last = Some(member);
        self.follow(member, is_last)?;
        if !is_last {
            self.map(member)?;
        }
        if is_last || !member.is_self_issued() {
            [&mut self.explicit, &mut self.mapping, &mut self.any]
                .into_iter()
                .for_each(Countdown::step);
        }
        let limits = member.parsed(POLICY_CONSTRAINTS, "policy constraints", |der| {
            let fields = x509::sequence(der)?;
            let limit = |tag| {
                x509::field(&fields, tag).map_or(Some(None), |limit| x509::count(limit).map(Some))
            };
            limit(0x80).zip(limit(0x81))
        })?;
        let (explicit, mapping) = limits.unwrap_or_default();
        self.explicit.tighten(explicit, member);
        self.mapping.tighten(mapping, member);
        let any = member.parsed(INHIBIT_ANY_POLICY, "inhibitAnyPolicy", |der| {
            x509::count(x509::only(der, 0x02)?)
        })?;
        self.any.tighten(any, member);
        Ok(())
    }

    /// The policies that hold, in the anchor's terms.
    pub fn finish(self) -> Result<Vec<String>, Reason> {
        let holding: BTreeSet<_> = self
            .branches
            .into_iter()
            .map(|(policy, _)| policy)
            .collect();
        let is_met = |wanted: &String| {
            holding.contains(wanted)
                || holding.contains(ANY)
                || wanted == ANY && !holding.is_empty()
        };
        let is_met = self.wanted.is_empty() || self.wanted.iter().any(is_met);
        let holding = Vec::from_iter(holding);
        match (self.explicit.has_run_out(), self.loss) {
            (Some(author), Some(loss)) => Err(format!(
                "{} requires an explicit certificate policy, and {loss}",
                author.name()
            )),
            (_, loss) if !is_met => Err(format!(
                "no policy that is demanded ({}) holds for {}: {}",
                self.wanted.join(", "),
                self.last.map(Member::name).unwrap_or_default(),
                loss.unwrap_or_else(|| format!("it has {}", holding.join(", ")))
            )),
            _ => Ok(holding),
        }
    }

    fn follow(&mut self, member: &Member, is_last: bool) -> Result<(), Reason> {
        let asserted = member.parsed(POLICIES, "or over 256 certificate policies", |der| {
            list(der)?
                .iter()
                .map(|policy| oid(x509::sequence(policy.raw)?.first()?))
                .collect::<Option<BTreeSet<_>>>()
        })?;
        let mut asserted = asserted.unwrap_or_default();
        let (has_none, has_any) = (asserted.is_empty(), asserted.remove(ANY));
        let inhibitor = self
            .any
            .has_run_out()
            .filter(|_| has_any && (is_last || !member.is_self_issued()));

        let new = self.unclaimed(&asserted);
        if !has_any || inhibitor.is_some() {
            self.branches
                .retain(|(_, expected)| asserted.contains(expected));
        }
        self.branches.extend(new);
        self.note_loss(|| match inhibitor {
            Some(author) => format!(
                "{} relies on anyPolicy, which {} inhibits",
                member.name(),
                author.name()
            ),
            None if has_none => format!("{} has no policy", member.name()),
            None => format!(
                "{} has none of the policies that hold above it",
                member.name()
            ),
        });
        Ok(())
    }

    fn map(&mut self, member: &Member) -> Result<(), Reason> {
        let mappings = member.parsed(POLICY_MAPPINGS, "or over 256 policy mappings", |der| {
            let pair = |mapping: &piv_core::tlv::Tlv<'_>| match x509::sequence(mapping.raw)?[..] {
                [from, to] => oid(&from).zip(oid(&to)),
                _ => None,
            };
            list(der)?.iter().map(pair).collect::<Option<Vec<_>>>()
        })?;
        let mappings = mappings.unwrap_or_default();
        if mappings.iter().any(|(from, to)| from == ANY || to == ANY) {
            return Err(format!(
                "{} maps a policy to or from anyPolicy",
                member.name()
            ));
        }
        let sources = mappings.iter().map(|(from, _)| from.clone()).collect();
        self.branches.extend(self.unclaimed(&sources));
        let (mapped, kept): (BTreeSet<_>, _) = std::mem::take(&mut self.branches)
            .into_iter()
            .partition(|(_, policy)| sources.contains(policy));
        self.branches = kept;
        if let Some(author) = self.mapping.has_run_out() {
            self.note_loss(|| {
                format!(
                    "{} maps its policies, which {} inhibits",
                    member.name(),
                    author.name()
                )
            });
            return Ok(());
        }
        for (origin, policy) in mapped {
            let targets = mappings.iter().filter(|(from, _)| *from == policy);
            self.branches
                .extend(targets.map(|(_, to)| (origin.clone(), to.clone())));
        }
        Ok(())
    }

    /// While anyPolicy holds, a policy that no branch expects starts one of its own.
    fn unclaimed(&self, policies: &BTreeSet<String>) -> Vec<(String, String)> {
        let expected: BTreeSet<_> = self
            .branches
            .iter()
            .map(|(_, expected)| expected.as_str())
            .collect();
        let new = policies
            .iter()
            .filter(|policy| expected.contains(ANY) && !expected.contains(policy.as_str()));
        new.map(|policy| (policy.clone(), policy.clone())).collect()
    }

    fn note_loss(&mut self, why: impl FnOnce() -> Reason) {
        if self.branches.is_empty() {
            self.loss.get_or_insert_with(why);
        }
    }
}

impl<'a> Countdown<'a> {
    fn step(&mut self) {
        self.0 = self
            .0
            .map(|(left, author)| (left.saturating_sub(1), author));
    }

    fn tighten(&mut self, limit: Option<usize>, author: &'a Member) {
        if let Some(limit) = limit.filter(|limit| self.0.is_none_or(|(left, _)| *limit < left)) {
            self.0 = Some((limit, author));
        }
    }

    fn has_run_out(&self) -> Option<&'a Member> {
        self.0
            .filter(|(left, _)| *left == 0)
            .map(|(_, author)| author)
    }
}

const ANY: &str = "2.5.29.32.0";

/// Real certificates have a few dozen. The work grows with the product of several such lists.
fn list(der: &[u8]) -> Option<Vec<piv_core::tlv::Tlv<'_>>> {
    x509::sequence(der).filter(|items| items.len() <= 256)
}

fn oid(element: &piv_core::tlv::Tlv<'_>) -> Option<String> {
    x509::dotted(x509::only(element.raw, 0x06)?)
}
