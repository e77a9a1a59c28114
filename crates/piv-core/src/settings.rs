//! The settings that the PKCS#11 module and pivctl share. `docs/settings.md` describes each.
//!
//! A mistake never fails the load: it is reported, and the other settings stand.

mod file;
mod keys;
mod off_card;

pub use off_card::OffCardFiles;

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use crate::system::{self, Place};
use crate::{KeySlot, PairingCode};

/// Every setting.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// `readers` and `hide_readers`: parts of reader names, in lower case.
    pub readers: Filter<String>,
    /// `tokens` and `hide_tokens`: token serial numbers, in lower case.
    pub tokens: Filter<String>,
    /// `slots` and `hide_slots`.
    pub slots: Filter<KeySlot>,
    /// `names`.
    pub names: Names,
    /// `reuse_pin`: the login's PIN also serves keys that want a PIN for each use.
    pub reuse_pin: bool,
    /// `resume`: sessions and the login outlive a replug of the same card.
    pub resume: bool,
    /// `cache`: certificates are kept on disk.
    pub cache: bool,
    /// `profile_objects`: the token shows PKCS#11 profile objects.
    pub profile_objects: bool,
    /// `nfc_pin`: a token that allows everything by radio gets secrets that way. When it is
    /// loaded, its default is off if `trust` is set.
    pub nfc_pin: bool,
    /// `secure_messaging = "always"`.
    pub require_secure_messaging: bool,
    /// `pairing_code`.
    pub pairing_code: Option<PairingCode>,
    /// `trust`: the folder of certificates that a secure messaging signer must chain to.
    pub trust: Option<PathBuf>,
    /// `extended_lengths`: extended APDUs are used where the card announces them.
    pub extended_lengths: bool,
    /// `overwrite_unknown`: the security officer may write where the card cannot show that nothing
    /// would be lost.
    pub overwrite_unknown: bool,
    /// `pin_pad`: a reader's PIN pad is used.
    pub pin_pad: bool,
    /// `stand_aside`: the module shows no slots when p11-kit has loaded it beside another PIV module.
    pub stand_aside: bool,
    nfc_pin_is_stated: bool,
}

/// Which of some things are shown.
#[derive(Clone, Debug)]
pub struct Filter<T> {
    only: Vec<T>,
    hidden: Vec<T>,
}

/// Whose ids and labels the objects carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Names {
    /// OpenSC's.
    OpenSc,
    /// Those of Yubico's module.
    Ykcs11,
}

/// Something wrong in a settings file or variable. It never quotes a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mistake {
    /// The file and line, or the variable.
    pub place: String,
    /// What is wrong there.
    pub problem: String,
}

/// The environment variables that count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Environment {
    /// The process's.
    Trusted,
    /// None: the process is setuid or setgid, so its caller chose them.
    Untrusted,
}

impl Settings {
    /// The system's file, then the user's, then the environment.
    pub fn load(environment: Environment) -> (Self, Vec<Mistake>) {
        let (mut settings, mut mistakes) = (Self::default(), Vec::new());
        for path in environment.settings_files() {
            mistakes.extend(file::apply(&path, &mut settings));
        }
        for key in &keys::KEYS {
            let name = format!("PIV_PKCS11_{}", key.name.to_ascii_uppercase());
            if let Some(value) = environment.variable(&name) {
                let value = keys::Value::Text(value.to_string_lossy().into_owned());
                let problem = key.apply(&mut settings, &value).err();
                mistakes.extend(problem.map(|problem| Mistake {
                    place: name,
                    problem,
                }));
            }
        }
        (settings, mistakes)
    }

    fn state_nfc_pin(&mut self, allowed: bool) {
        (self.nfc_pin, self.nfc_pin_is_stated) = (allowed, true);
    }

    /// A forged card would otherwise avoid secure messaging, and the check, by refusing nothing.
    fn state_trust(&mut self, folder: PathBuf) {
        self.trust = Some(folder);
        self.nfc_pin &= self.nfc_pin_is_stated;
    }

    /// Whether the reader with this name is shown.
    pub fn shows_reader(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        self.readers.admits(|part| name.contains(part.as_str()))
    }

    /// Whether the token with this serial number is shown.
    pub fn shows_token(&self, serial: &str) -> bool {
        self.tokens.admits(|listed| listed == serial)
    }

    /// Whether the objects of `slot` are shown.
    pub fn shows_slot(&self, slot: KeySlot) -> bool {
        self.slots.admits(|listed| *listed == slot)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            readers: Filter::ALL,
            tokens: Filter::ALL,
            slots: Filter::ALL,
            names: Names::OpenSc,
            reuse_pin: false,
            resume: false,
            cache: true,
            profile_objects: true,
            nfc_pin: true,
            require_secure_messaging: false,
            pairing_code: None,
            trust: None,
            extended_lengths: true,
            overwrite_unknown: false,
            pin_pad: true,
            stand_aside: true,
            nfc_pin_is_stated: false,
        }
    }
}

impl Names {
    /// Which of the two modules a library is, by the name of its file.
    pub fn of_library(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy();
        [("opensc-pkcs11", Self::OpenSc), ("ykcs11", Self::Ykcs11)]
            .into_iter()
            .find_map(|(part, module)| name.contains(part).then_some(module))
    }
}

impl<T> Filter<T> {
    const ALL: Self = Self {
        only: Vec::new(),
        hidden: Vec::new(),
    };

    fn admits(&self, matches: impl Fn(&T) -> bool) -> bool {
        (self.only.is_empty() || self.only.iter().any(&matches)) && !self.hidden.iter().any(matches)
    }
}

impl Environment {
    /// A variable that is set and not empty.
    pub fn variable(self, name: &str) -> Option<OsString> {
        std::env::var_os(name).filter(|value| self == Self::Trusted && !value.is_empty())
    }

    /// Our folder in the user's cache.
    pub fn cache_folder(self) -> Option<PathBuf> {
        self.first_of(system::THIS.cache)
    }

    /// The system's settings file and the user's, whether or not they exist.
    pub fn settings_files(self) -> Vec<PathBuf> {
        let user = self
            .first_of(system::THIS.settings)
            .map(|folder| folder.join("config.toml"));
        self.locate(&system::THIS.system_settings)
            .into_iter()
            .chain(user)
            .collect()
    }

    fn first_of(self, places: &[Place]) -> Option<PathBuf> {
        places.iter().find_map(|place| self.locate(place))
    }

    /// A relative path would depend on where the program runs, and is ignored.
    fn locate(self, place: &Place) -> Option<PathBuf> {
        match place {
            Place::Fixed(path) => Some(path.into()),
            Place::Under(variable, path) => Some(Path::new(&self.variable(variable)?).join(path))
                .filter(|path| path.is_absolute()),
        }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::text::escape(&format!(
            "{}: {}",
            self.place, self.problem
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setuid_process_has_no_variables_and_no_folders() {
        let (name, _) = std::env::vars()
            .find(|(name, value)| !value.is_empty() && !name.starts_with('='))
            .unwrap();
        assert!(Environment::Trusted.variable(&name).is_some());
        assert_eq!(Environment::Untrusted.variable(&name), None);
        assert_eq!(Environment::Untrusted.cache_folder(), None);
    }
}
