//! `pivctl test`.

use std::path::Path;
use std::time::Duration;

use piv_core::Error::Refused;
use piv_core::{Certificate, PinPolicy};
use piv_token::{Error, Facts, Token};

use crate::card::Choice;
use crate::failure::{Failure, Result};
use crate::holder::Holder;
use crate::names::algorithm_of;
use crate::report::{Outcome, Report};
use crate::{card, files, signing, terminal};

/// The report is written whatever becomes of the test: a failure is what it is most needed for.
pub fn run(choice: &Choice, path: Option<&Path>, force: bool) -> Result<()> {
    path.map_or(Ok(()), |path| files::confirm_overwriting(path, force))?;
    let mut report = Report::default();
    let mut config = card::config()?;
    config.observer = Some(report.observer());
    let tested = card::choose(choice, config).and_then(|mut token| {
        let tested = test_card(&mut token, &mut report);
        report.describe_path(token.reader(), token.quirks());
        tested
    });
    if let Some(path) = path.filter(|_| !report.is_empty()) {
        files::overwrite(path, format!("{:#}\n", report.to_json()).as_bytes())?;
    }
    tested
}

fn test_card(token: &mut Token, report: &mut Report) -> Result<()> {
    token.vet()?;
    let facts = token.facts()?;
    report.describe_card(&facts);
    match test_keys(token, &facts, report)? {
        (0, _) => Err(Failure::refusal("the card shows no key to test")),
        (_, 0) => Ok(()),
        (all, failed) => Err(Failure::refusal(format!("{failed} of {all} keys failed"))),
    }
}

/// Returns how many were used, and how many of those failed.
fn test_keys(token: &mut Token, facts: &Facts, report: &mut Report) -> Result<(usize, usize)> {
    let (mut holder, mut used, mut failed) = (Holder::default(), 0, 0);
    let mut keys = facts.slots.iter().filter_map(|found| found.key.as_ref());
    let needs_pin = keys.clone().any(|key| key.pin != PinPolicy::Never);
    // One entry at the pad then serves all the keys that want the PIN once.
    if needs_pin
        && holder.require_pin(token)?.is_at_pad()
        && keys.any(|key| key.pin == PinPolicy::Once)
    {
        token.login_at_pad()?;
    }
    for found in &facts.slots {
        let Some(algorithm) = algorithm_of(found) else {
            continue;
        };
        let name = format!("{:4}{algorithm:9}", found.slot.to_string().to_lowercase());
        let Some(key) = &found.key else {
            terminal::line(&format!("{name} skipped"))?;
            continue;
        };
        let start = report.len();
        // With the PIN even where none should be needed, because some cards want it for 9E.
        let result = token.exercise(key, holder.pin());
        // Some cards show only with the PIN that an authority's certificate has no key beside it.
        let is_chain = found
            .certificate
            .as_ref()
            .is_some_and(Certificate::is_authority);
        if is_chain
            && key.slot.retired_number().is_some()
            && matches!(result, Err(Error::Card(Refused { .. })))
        {
            terminal::line(&format!("{name} skipped: a certificate without a key"))?;
            continue;
        }
        let time = report.key_time_since(start);
        let usage = format!("{:?}", key.usage()).to_lowercase();
        let verdict = match &result {
            Ok(()) => "ok".into(),
            // Going on could cost more tries, and would say nothing about the keys.
            Err(error) if !error.concerns_one_key() => return Err(error.clone().into()),
            Err(error) => {
                let failure = signing::failure(key.slot, key.public.algorithm(), error.clone());
                format!("FAILED: {}", failure.message())
            }
        };
        terminal::line(&format!(
            "{name} {usage:8}{:>7} ms  {verdict}",
            milliseconds(time)
        ))?;
        report.add(Outcome {
            key: key.clone(),
            usage,
            worked: result.is_ok(),
        });
        (used, failed) = (used + 1, failed + usize::from(result.is_err()));
    }
    Ok((used, failed))
}

fn milliseconds(time: Duration) -> String {
    format!("{:.1}", time.as_secs_f64() * 1e3)
}
