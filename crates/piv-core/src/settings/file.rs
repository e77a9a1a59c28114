//! Reading one settings file.

use std::io::{self, Read};
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::keys::{KEYS, Key, Value};
use super::{Mistake, Settings};

pub(super) fn apply(path: &Path, settings: &mut Settings) -> Vec<Mistake> {
    let mistake = |place: String, problem| Mistake { place, problem };
    match read(path) {
        Ok(bytes) => apply_text(&crate::text::decode_file(&bytes), settings)
            .into_iter()
            .map(|(line, problem)| mistake(format!("{}, line {line}", path.display()), problem))
            .collect(),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        Err(error) => vec![mistake(path.display().to_string(), error.to_string())],
    }
}

const MAX_LEN: u64 = 64 * 1024;
/// Enough to go on with, and a bound on the work that a file of another kind causes.
const MAX_MISTAKES: usize = 20;

fn read(path: &Path) -> io::Result<Vec<u8>> {
    // Before opening, which would wait for a writer if it were a pipe.
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("not a regular file; ignoring it"));
    }
    let mut bytes = Vec::new();
    std::fs::File::open(path)?
        .take(MAX_LEN + 1)
        .read_to_end(&mut bytes)?;
    match bytes.len() as u64 > MAX_LEN {
        true => Err(io::Error::other("larger than 64 KiB; ignoring it")),
        false => Ok(bytes),
    }
}

/// Returns the mistakes with their lines. A line that is not TOML is blanked and the parse
/// repeated, so that it cannot take later lines with it.
fn apply_text(text: &str, settings: &mut Settings) -> Vec<(usize, String)> {
    let mut lines: Vec<&str> = text.split('\n').collect();
    let mut mistakes = Vec::new();
    let mut broken = Vec::new();
    while mistakes.len() < MAX_MISTAKES {
        let text = lines.join("\n");
        let line_of = |offset| 1 + text.bytes().take(offset).filter(|c| *c == b'\n').count();
        let error = match DeTable::parse(&text) {
            Ok(table) => {
                for (name, value) in table.get_ref() {
                    let result = assign(settings, name.get_ref(), value.get_ref());
                    mistakes.extend(result.err().map(|e| (line_of(name.span().start), e)));
                }
                break;
            }
            Err(error) => error,
        };
        let reported = line_of(error.span().map_or(0, |span| span.start));
        let number = start_of_entry(&lines, reported);
        let line = lines.get_mut(number - 1).map(std::mem::take);
        let key = line.and_then(|line| Key::named(line.split(['=', ':']).next()?));
        broken.extend(key);
        mistakes.push((number, format!("not valid TOML: {}", error.message())));
    }
    for key in broken {
        let _ = key.apply(settings, &Value::Unusable);
    }
    mistakes.sort();
    mistakes
}

/// The line after the last one up to which the file parses. An open bracket or quote is reported
/// where the parser gives up, which can be lines later.
fn start_of_entry(lines: &[&str], reported: usize) -> usize {
    const LOOK_BACK: usize = 50;
    let parses = |count| DeTable::parse(&lines.get(..count).unwrap_or(lines).join("\n")).is_ok();
    let counts = (0..reported).rev().take(LOOK_BACK);
    counts
        .into_iter()
        .find(|count| parses(*count))
        .map_or(reported, |count| count + 1)
}

fn assign(settings: &mut Settings, name: &str, value: &DeValue<'_>) -> Result<(), String> {
    let Some(key) = Key::named(name) else {
        let known: Vec<_> = KEYS.iter().map(|key| key.name).collect();
        return Err(match value {
            DeValue::Table(_) => format!("there are no sections; ignoring all of [{name}]"),
            _ => format!(
                "unknown setting `{name}`; the settings are {}",
                known.join(", ")
            ),
        });
    };
    let value = match value {
        DeValue::Array(items) => {
            let items = items.iter().map(|item| scalar(item.get_ref()));
            items.collect::<Option<_>>().map(Value::List)
        }
        value => scalar(value).map(Value::Text),
    };
    key.apply(settings, &value.unwrap_or(Value::Unusable))
}

fn scalar(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => Some(number.as_str().to_owned()),
        DeValue::Boolean(switch) => Some(switch.to_string()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::KeySlot;
    use crate::settings::Names;

    fn load(text: &str) -> (Settings, Vec<usize>) {
        let mut settings = Settings::default();
        let mistakes = apply_text(text, &mut settings);
        assert!(mistakes.iter().all(|(_, text)| !text.contains("0000004")));
        (settings, mistakes.iter().map(|(line, _)| *line).collect())
    }

    #[test]
    fn spelling_does_not_matter() {
        let (settings, lines) = load("Names = 'YKCS11'\nhide-slots = ['9C', 82]\nRESUME = 'yes'");
        assert!(lines.is_empty());
        assert_eq!((settings.names, settings.resume), (Names::Ykcs11, true));
        assert_eq!(
            KeySlot::all().filter(|s| !settings.shows_slot(*s)).count(),
            2
        );
    }

    #[test]
    fn a_mistake_is_reported_with_its_line_and_spares_the_rest() {
        for mistake in [
            "names = ykcs11",
            "names = 'other'",
            "colour = 1",
            "slots = ['9a',",
            "slots = ['9b']",
            "readers = \"open",
            "pairing_code = 00000004",
            "just some words",
        ] {
            let (settings, lines) = load(&format!("cache = false\n{mistake}\nresume = true\n"));
            assert_eq!(lines, [2], "{mistake}");
            assert!(!settings.cache && settings.resume, "{mistake}");
            assert_eq!(settings.names, Names::OpenSc);
        }
    }

    #[test]
    fn trust_turns_nfc_pin_off_unless_that_is_stated() {
        let mut settings = load("nfc_pin = true").0;
        apply_text("trust = '/x'", &mut settings);
        assert!(settings.nfc_pin && load("").0.nfc_pin);
        assert!(load("trust = '/x'\nnfc_pin = true").0.nfc_pin);
        assert!(!load("trust = '/x'").0.nfc_pin && !load("trust = 1").0.nfc_pin);
    }

    #[test]
    fn a_mistake_in_a_guard_tightens_it() {
        let (settings, lines) = load("secure_messaging = always\ntrust = 'here'\nnfc_pin = 2");
        assert_eq!(lines, [1, 2, 3]);
        assert!(settings.require_secure_messaging && settings.trust.is_some() && !settings.nfc_pin);
    }
}
