//! The table of settings.

use std::path::PathBuf;

use super::{Names, Settings};
use crate::{KeySlot, PairingCode};

pub(super) struct Key {
    pub name: &'static str,
    set: fn(&mut Settings, &Value) -> Result<(), Expected>,
    /// For a setting that guards something: what a mistake in it does, so that it fails closed.
    on_mistake: Option<fn(&mut Settings)>,
}

/// A value from a file or from the environment.
pub(super) enum Value {
    Text(String),
    List(Vec<String>),
    Unusable,
}

#[rustfmt::skip]
pub(super) const KEYS: [Key; 19] = [
    Key::new("readers", |s, v| v.list().map(|v| s.readers.only = v)),
    Key::new("hide_readers", |s, v| v.list().map(|v| s.readers.hidden = v)),
    Key::new("tokens", |s, v| v.list().map(|v| s.tokens.only = v)),
    Key::new("hide_tokens", |s, v| v.list().map(|v| s.tokens.hidden = v)),
    Key::new("slots", |s, v| v.slots().map(|v| s.slots.only = v)),
    Key::new("hide_slots", |s, v| v.slots().map(|v| s.slots.hidden = v)),
    Key::new("names", |s, v| v.names().map(|v| s.names = v)),
    Key::new("reuse_pin", |s, v| v.switch().map(|v| s.reuse_pin = v)),
    Key::new("resume", |s, v| v.switch().map(|v| s.resume = v)),
    Key::new("cache", |s, v| v.switch().map(|v| s.cache = v)),
    Key::new("profile_objects", |s, v| v.switch().map(|v| s.profile_objects = v)),
    Key::new("extended_lengths", |s, v| v.switch().map(|v| s.extended_lengths = v)),
    Key::new("pin_pad", |s, v| v.switch().map(|v| s.pin_pad = v)),
    Key::new("stand_aside", |s, v| v.switch().map(|v| s.stand_aside = v)),
    Key::new("overwrite_unknown", |s, v| v.switch().map(|v| s.overwrite_unknown = v))
        .failing_closed(|s| s.overwrite_unknown = false),
    Key::new("pairing_code", |s, v| v.pairing_code().map(|v| s.pairing_code = Some(v))),
    Key::new("nfc_pin", |s, v| v.switch().map(|v| s.state_nfc_pin(v)))
        .failing_closed(|s| s.state_nfc_pin(false)),
    Key::new("secure_messaging", |s, v| v.always().map(|v| s.require_secure_messaging = v))
        .failing_closed(|s| s.require_secure_messaging = true),
    Key::new("trust", |s, v| v.folder().map(|v| s.state_trust(v)))
        .failing_closed(|s| s.state_trust(PathBuf::new())),
];

impl Key {
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = name.trim().to_ascii_lowercase().replace('-', "_");
        KEYS.iter().find(|key| key.name == name)
    }

    pub fn apply(&self, settings: &mut Settings, value: &Value) -> Result<(), String> {
        (self.set)(settings, value).map_err(|expected| {
            let outcome = match self.on_mistake {
                Some(tighten) => {
                    tighten(settings);
                    "using the strictest value"
                }
                None => "ignoring it",
            };
            format!("`{}` must be {expected}; {outcome}", self.name)
        })
    }

    const fn new(
        name: &'static str,
        set: fn(&mut Settings, &Value) -> Result<(), Expected>,
    ) -> Self {
        Self {
            name,
            set,
            on_mistake: None,
        }
    }

    const fn failing_closed(mut self, tighten: fn(&mut Settings)) -> Self {
        self.on_mistake = Some(tighten);
        self
    }
}

type Expected = &'static str;

impl Value {
    fn text(&self) -> &str {
        match self {
            Self::Text(text) => text.trim(),
            _ => "",
        }
    }

    fn list(&self) -> Result<Vec<String>, Expected> {
        let items: Vec<&str> = match self {
            Self::Text(text) => text.split(',').collect(),
            Self::List(items) => items.iter().map(String::as_str).collect(),
            Self::Unusable => return Err("a list of strings"),
        };
        let items = items.iter().map(|item| item.trim().to_lowercase());
        Ok(items.filter(|item| !item.is_empty()).collect())
    }

    fn slots(&self) -> Result<Vec<KeySlot>, Expected> {
        const EXPECTED: Expected = r#"a list of "9a", "9c", "9d", "9e", or "82" to "95""#;
        let items = self.list().map_err(|_| EXPECTED)?;
        items
            .iter()
            .map(|item| item.parse().map_err(|_| EXPECTED))
            .collect()
    }

    fn switch(&self) -> Result<bool, Expected> {
        match self.text().to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err("true or false"),
        }
    }

    fn names(&self) -> Result<Names, Expected> {
        match self.text().to_ascii_lowercase().as_str() {
            "opensc" => Ok(Names::OpenSc),
            "ykcs11" => Ok(Names::Ykcs11),
            _ => Err(r#""opensc" or "ykcs11""#),
        }
    }

    fn always(&self) -> Result<bool, Expected> {
        match self.text().to_ascii_lowercase().as_str() {
            "always" => Ok(true),
            "auto" => Ok(false),
            _ => Err(r#""auto" or "always""#),
        }
    }

    fn pairing_code(&self) -> Result<PairingCode, Expected> {
        PairingCode::new(self.text().as_bytes()).map_err(|_| "eight digits in quotes")
    }

    /// Not a relative path, which would change with the folder that the host program runs in.
    fn folder(&self) -> Result<PathBuf, Expected> {
        Some(PathBuf::from(self.text()))
            .filter(|path| path.is_absolute())
            .ok_or("the absolute path of a folder")
    }
}
