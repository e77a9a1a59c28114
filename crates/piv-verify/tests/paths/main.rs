//! Paths and revocation, on NIST's test suite, a twin of the Federal PKI, and PKIs of our own.

mod federal;
mod own;
mod pkits;

use std::path::PathBuf;

use piv_core::Certificate;
use piv_verify::{Criteria, Outcome, Trust};

fn public_pki(name: &str) -> Option<PathBuf> {
    Some(
        piv_sim::samples::public_data("../..".as_ref())?
            .join("../pki")
            .join(name),
    )
}

fn on(day: &str) -> Criteria<'static> {
    Criteria::at(
        format!("{day}T00:00:00Z")
            .parse::<der::DateTime>()
            .unwrap()
            .to_system_time(),
    )
}

/// The policies that hold, or why the path or its revocation fails.
fn judge(
    trust: &Trust,
    der: &[u8],
    policies: &[&str],
    criteria: &Criteria<'_>,
) -> Result<Vec<String>, String> {
    let policies: Vec<_> = policies.iter().map(ToString::to_string).collect();
    let validation = trust.validate(&Certificate::parse(der).unwrap(), &policies, criteria)?;
    match validation.revocation {
        Outcome::Failed(reason) => Err(reason),
        _ => Ok(validation.policies),
    }
}
