//! Path validation (RFC 5280, section 6.1), for a path whose signatures and dates are right.
//!
//! An anchor's name constraints and path length bind too (RFC 5937), since an issuing authority can be one.

use piv_core::tlv::Reader;

use super::constraints::NameConstraints;
use super::member::{BASIC_CONSTRAINTS, Member};
use super::policies::Policies;
use super::usage;
use crate::{Reason, x509};

/// `path` goes from the certificate up to its anchor. Returns the policies that hold.
pub(super) fn check(path: &[&Member], wanted: &[String]) -> Result<Vec<String>, Reason> {
    let mut policies = Policies::new(wanted);
    let mut constraints: Vec<NameConstraints<'_>> = Vec::new();
    // How many more authorities may follow, and who has said so.
    let mut room: Option<(usize, &Member)> = None;

    for (height, &member) in path.iter().enumerate().rev() {
        let (is_last, is_first) = (height == 0, height + 1 == path.len());
        let counts = !is_first && (is_last || !member.is_self_issued());
        if counts {
            constraints
                .iter()
                .try_for_each(|constraints| constraints.check(member))?;
        }
        if !is_first {
            policies.add(member, is_last)?;
        }
        if is_last {
            break;
        }

        let limit = check_authority(member)?;
        if let Some((left, author)) = room.as_mut().filter(|_| counts) {
            *left = left.checked_sub(1).ok_or_else(|| {
                format!(
                    "{} is an authority beyond the path length that {} allows",
                    member.name(),
                    author.name()
                )
            })?;
        }
        if let Some(limit) = limit.filter(|limit| room.is_none_or(|(left, _)| *limit < left)) {
            room = Some((limit, member));
        }
        constraints.extend(NameConstraints::of(member)?);
    }
    policies.finish()
}

/// Returns its limit on the path's length. An anchor may be older than extensions.
fn check_authority(member: &Member) -> Result<Option<usize>, Reason> {
    let constraints = member.parsed(BASIC_CONSTRAINTS, "basic constraints", |der| {
        let mut fields = Reader::new(x509::only(der, 0x30)?);
        let is_authority = fields
            .optional(0x01)
            .ok()?
            .is_some_and(|flag| flag.value != [0]);
        match fields.optional(0x02).ok()? {
            Some(limit) => Some((is_authority, Some(x509::count(limit.value)?))),
            None => Some((is_authority, None)),
        }
    })?;
    match constraints.unwrap_or((member.is_anchor, None)) {
        (false, _) => Err(format!(
            "{} is not a certification authority by its basic constraints",
            member.name()
        )),
        _ if !usage::may_sign_certificates(&member.certificate) => {
            Err(format!("{} may not sign certificates", member.name()))
        }
        (true, limit) => Ok(limit),
    }
}
