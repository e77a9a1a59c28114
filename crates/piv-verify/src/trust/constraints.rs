//! Name constraints (RFC 5280, section 4.2.1.10).

use super::member::{ALTERNATIVE_NAMES, Member, NAME_CONSTRAINTS};
use crate::Reason;
use crate::x509::{self, GeneralName, Name};

/// Those of one authority. A name must meet each authority's, so none are merged.
pub(super) struct NameConstraints<'a> {
    author: &'a Member,
    permitted: Vec<GeneralName>,
    excluded: Vec<GeneralName>,
}

impl<'a> NameConstraints<'a> {
    pub fn of(author: &'a Member) -> Result<Option<Self>, Reason> {
        author.parsed(NAME_CONSTRAINTS, "name constraints", |der| {
            let fields = x509::sequence(der)?;
            let subtrees = |tag| bases(x509::field(&fields, tag).unwrap_or_default());
            let is_known = fields.iter().all(|field| matches!(field.tag, 0xA0 | 0xA1));
            is_known.then_some(Self {
                author,
                permitted: subtrees(0xA0)?,
                excluded: subtrees(0xA1)?,
            })
        })
    }

    pub fn check(&self, member: &Member) -> Result<(), Reason> {
        for name in names_of(member)? {
            let fault = match (
                verdicts(&name, &self.permitted),
                verdicts(&name, &self.excluded),
            ) {
                (None, _) | (_, None) => "cannot be held against",
                (_, Some(excluded)) if excluded.contains(&true) => "is excluded by",
                (Some(permitted), _) if !permitted.is_empty() && !permitted.contains(&true) => {
                    "is outside"
                }
                _ => continue,
            };
            return Err(format!(
                "{name} of {} {fault} the name constraints of {}",
                member.name(),
                self.author.name()
            ));
        }
        Ok(())
    }
}

/// Whether `name` is under each of the bases of its own form.
fn verdicts(name: &GeneralName, bases: &[GeneralName]) -> Option<Vec<bool>> {
    bases
        .iter()
        .filter(|base| name.has_form_of(base))
        .map(|base| name.is_under(base))
        .collect()
}

/// The profile allows neither a minimum nor a maximum.
fn bases(subtrees: &[u8]) -> Option<Vec<GeneralName>> {
    let base = |subtree: &piv_core::tlv::Tlv<'_>| match x509::sequence(subtree.raw)?[..] {
        [base] => GeneralName::parse(base),
        [base, minimum] if minimum.raw == [0x80, 1, 0] => GeneralName::parse(base),
        _ => None,
    };
    x509::elements(subtrees)?.iter().map(base).collect()
}

fn names_of(member: &Member) -> Result<Vec<GeneralName>, Reason> {
    let alternatives = member.parsed(ALTERNATIVE_NAMES, "alternative names", |der| {
        GeneralName::parse_all(x509::only(der, 0x30)?)
    })?;
    let subject =
        (!member.subject.is_empty()).then(|| GeneralName::Directory(member.subject.clone()));
    let addresses =
        Name::addresses_in(member.certificate.subject()).map(|address| GeneralName::mail(&address));
    Ok(subject
        .into_iter()
        .chain(addresses)
        .chain(alternatives.unwrap_or_default())
        .collect())
}
