//! `pivctl verify`.

mod card_keys;
mod http;
mod policy;

pub use policy::Policy;

use std::path::Path;
use std::time::SystemTime;

use piv_core::data::PrintedInformation;
use piv_verify::{CardKeys, Criteria, Outcome, Report, Trust, TrustError};
use serde_json::json;

use crate::card::Choice;
use crate::cli::Verify;
use crate::failure::{Failure, Result};
use crate::terminal::{self, line};
use crate::{card, files, secrets};
use http::Http;

pub fn run(choice: &Choice, options: &Verify) -> Result<()> {
    let trust = trust(options)?;
    let card_keys = options
        .card_keys
        .as_deref()
        .map(read_card_keys)
        .transpose()?;

    let mut token = card::choose(choice, card::config_for_strangers()?)?;
    let pin = match token.pin_bar()? {
        _ if options.no_pin => None,
        None => secrets::optional_pin(&token, "to leave out the checks that need it")?,
        Some(reason) => {
            let reason = token
                .vet()
                .map_or_else(|flaw| flaw.to_string(), |()| reason.into());
            terminal::note(&format!(
                "No PIN is sent, so some checks are left out: {reason}."
            ));
            None
        }
    };
    let evidence = token.into_evidence(pin.as_ref(), card_keys.as_ref())?;
    let http = options.online.then(Http::new);
    let mut criteria = Criteria::at(options.at.unwrap_or_else(SystemTime::now));
    criteria.is_present = options.at.is_none();
    criteria.policies = policy::by_slot(&options.policy);
    criteria.require_revocation = options.require_revocation;
    criteria.network = http.as_ref().map(|http| http as _);
    let report = evidence.judge_by(&trust, &criteria);

    if options.json {
        print_json(&report)
    } else {
        print(&report)
    }?;
    match report.is_good() {
        true => Ok(()),
        false => Err(Failure::refusal("the card is not to be relied on")),
    }
}

fn print(report: &Report) -> Result<()> {
    for check in &report.checks {
        let (result, detail) = parts(&check.outcome);
        let result = if let Outcome::Failed(_) = check.outcome {
            "FAILED"
        } else {
            result
        };
        let style = match check.outcome {
            Outcome::Failed(_) => terminal::ALARM,
            Outcome::NotChecked(_) => terminal::WARNING,
            Outcome::Passed(_) => terminal::PLAIN,
        };
        terminal::styled(style, &format!("{result:12} {:34} {detail}", check.name))?;
        for oid in &check.policies {
            line(&format!(
                "{:47} policy {oid} {}",
                "",
                policy::name_of(oid).unwrap_or_default()
            ))?;
        }
    }
    if let Some(printed) = &report.printed {
        line("")?;
        for (name, value) in printed_fields(printed) {
            value.map_or(Ok(()), |value| {
                line(&format!("Printed {:14} {value}", name.replace('_', " ")))
            })?;
        }
    }
    let unchecked = report
        .checks
        .iter()
        .filter(|c| matches!(c.outcome, Outcome::NotChecked(_)))
        .count();
    let mechanisms: Vec<_> = report.mechanisms.iter().map(ToString::to_string).collect();
    line("")?;
    line(&match report.failures().count() {
        0 if unchecked == 0 => "Verdict: good.".into(),
        0 => format!("Verdict: good as far as it was checked; checks not made: {unchecked}."),
        failures => format!("Verdict: BAD. Checks that failed: {failures}."),
    })?;
    line(&format!(
        "Mechanisms met: {}.",
        if mechanisms.is_empty() {
            "none".into()
        } else {
            mechanisms.join(", ")
        }
    ))?;
    line("VIS and BIO also take a person or a matcher to compare the holder; see `pivctl export`.")
}

fn print_json(report: &Report) -> Result<()> {
    let checks = report.checks.iter().map(|check| {
        let (result, detail) = parts(&check.outcome);
        json!({"name": check.name, "result": result, "detail": detail, "policies": check.policies})
    });
    let printed = report.printed.as_ref().map(|printed| {
        let fields = printed_fields(printed).map(|(name, value)| (name.to_owned(), json!(value)));
        serde_json::Map::from_iter(fields)
    });
    terminal::json(&json!({
        "good": report.is_good(),
        "mechanisms": report.mechanisms.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "checks": checks.collect::<Vec<_>>(),
        "printed": printed,
    }))
}

fn parts(outcome: &Outcome) -> (&'static str, &str) {
    match outcome {
        Outcome::Passed(detail) => ("passed", detail),
        Outcome::Failed(reason) => ("failed", reason),
        Outcome::NotChecked(reason) => ("not checked", reason),
    }
}

fn printed_fields(printed: &PrintedInformation) -> [(&'static str, Option<String>); 6] {
    let joined = |lines: &[String]| (!lines.is_empty()).then(|| lines.join(", "));
    [
        ("name", printed.name.clone()),
        ("affiliation", joined(&printed.affiliation)),
        ("organization", joined(&printed.organization)),
        ("expiry", printed.expiry.clone()),
        ("agency_serial", printed.agency_serial.clone()),
        ("issuer", printed.issuer.clone()),
    ]
}

fn trust(options: &Verify) -> Result<Trust> {
    let mut trust = Trust::default();
    for path in &options.anchor {
        let anchors = files::read(path).and_then(|file| files::certificates(path, &file));
        anchors
            .map_err(|failure| Failure::usage(failure.message()))?
            .into_iter()
            .for_each(|anchor| trust.add_anchor(anchor));
    }
    if let Some(folder) = &options.trust {
        trust.add_folder(folder).map_err(|error| {
            Failure::usage(match error {
                TrustError::NoAnchor(_) => {
                    format!("{error}; add a root, or name an authority with --anchor")
                }
                _ => error.to_string(),
            })
        })?;
    }
    for path in &trust.unused_files {
        terminal::note(&format!(
            "Not all of {} is certificates and CRLs; the rest is passed over.",
            path.display()
        ));
    }
    Ok(trust)
}

fn read_card_keys(path: &Path) -> Result<CardKeys> {
    card_keys::parse(&files::read(path)?).map_err(|problem| files::bad(path, &problem))
}
