//! `pivctl verify`.

use std::path::Path;
use std::time::SystemTime;

use clap::ValueEnum;
use piv_core::data::PrintedInformation;
use piv_core::{SymmetricKey, text};
use piv_verify::{CardKeys, Outcome, Report, Trust};
use serde_json::json;
use zeroize::Zeroizing;

use crate::cli::{Cipher, Verify};
use crate::failure::{Failure, Result};
use crate::terminal::{self, line};
use crate::{card, files, secrets};

pub fn run(reader: Option<&str>, options: &Verify) -> Result<()> {
    let trust = Trust::load(&options.trust).map_err(|error| Failure::usage(error.to_string()))?;
    for path in &trust.unused_files {
        terminal::note(&format!(
            "Not all of {} is certificates and CRLs; the rest is passed over.",
            path.display()
        ));
    }
    let card_keys = options.card_keys.as_deref().map(card_keys).transpose()?;
    let mut token = card::choose(reader, card::config_for_strangers()?)?;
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
    let report = evidence.judge(&trust, options.at.unwrap_or_else(SystemTime::now));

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
        line(&format!("{result:12} {:34} {detail}", check.name))?;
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
        json!({"name": check.name, "result": result, "detail": detail})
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

/// Fields are parted by commas, semicolons or white space. A line that does not start with a
/// number is a heading or a comment.
fn card_keys(path: &Path) -> Result<CardKeys> {
    let table = Zeroizing::new(text::decode_file(&files::read(path)?));
    let mut keys = CardKeys::new();
    for (number, line) in (1..).zip(table.lines()) {
        let fields = line.split(|c: char| c.is_whitespace() || ",;|\"'".contains(c));
        let fields: Vec<_> = fields.filter(|field| !field.is_empty()).collect();
        // A title or a header has no key, so a row with a damaged number is not taken for one.
        let has_key = fields
            .iter()
            .any(|field| field.len() >= 32 && field.bytes().all(|c| c.is_ascii_hexdigit()));
        let is_row =
            |first: &&str| first.starts_with(|c: char| c.is_ascii_digit() || has_key && c != '#');
        if fields.first().is_some_and(is_row) {
            let problem = |text| files::bad(path, &format!("line {number} {text}"));
            let (card, key) = card_key(&fields).ok_or_else(|| {
                problem("is not: agency, system, credential, algorithm, key in hex")
            })?;
            if keys
                .insert(card, key.clone())
                .is_some_and(|earlier| earlier.expose() != key.expose())
            {
                return Err(problem("gives a second key for the same card"));
            }
        }
    }
    match keys.is_empty() {
        true => Err(files::bad(
            path,
            "it holds no line of agency, system, credential, algorithm and key",
        )),
        false => Ok(keys),
    }
}

fn card_key(fields: &[&str]) -> Option<((u64, u64, u64), SymmetricKey)> {
    let [agency, system, credential, algorithm, key] = fields else {
        return None;
    };
    let algorithm = Cipher::from_str(&algorithm.replace('-', ""), true).ok()?;
    let key = SymmetricKey::new(
        algorithm.into(),
        &SymmetricKey::decode_hex(key.as_bytes()).ok()?,
    )
    .ok()?;
    Some((
        (
            agency.parse().ok()?,
            system.parse().ok()?,
            credential.parse().ok()?,
        ),
        key,
    ))
}
