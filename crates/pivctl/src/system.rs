//! Each operating system's paths and advice. All are compiled everywhere, so that all are tested.

mod linux;
mod macos;
mod windows;

use std::path::{Path, PathBuf};

pub const THIS: System = if cfg!(windows) {
    windows::SYSTEM
} else if cfg!(target_vendor = "apple") {
    macos::SYSTEM
} else {
    linux::SYSTEM
};

pub struct System {
    pub keyboard: &'static str,
    pub screen: &'static str,
    /// Where the module may be, besides pivctl's own folder, which is given.
    pub library_folders: fn(&Path) -> Vec<PathBuf>,
    pub how_to_install: &'static str,
    /// A canonical path as programs take it.
    pub plain_path: fn(PathBuf) -> PathBuf,
    /// Any text as one word of a command.
    pub quote: fn(&str) -> String,
    /// The command that sets a variable to a quoted word.
    pub set_variable: fn(&str, &str) -> String,
    /// Why ssh-agent will not load the module at this real path.
    pub agent_objection: fn(&str) -> Option<Trouble>,
    /// The start of a command that gets round that, for a quoted path.
    pub start_agent: Option<fn(&str) -> String>,
    /// The command that adds a quoted path to every profile of Firefox.
    pub add_to_firefox: Option<fn(&str) -> String>,
    /// Where OpenSSL's engine comes from.
    pub engine: &'static str,
    pub has_p11_kit: bool,
    pub no_service: fn() -> Trouble,
    pub access_denied: Trouble,
    /// How to get the card back from gpg.
    pub share_with_gpg: &'static str,
}

/// A cause and its remedy.
pub type Trouble = (&'static str, &'static str);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_agent_has_its_own_folders() {
        for (system, path, is_accepted) in [
            (linux::SYSTEM, "/usr/lib64/pkcs11/m.so", true),
            (linux::SYSTEM, "/usr/libm.so", false),
            (linux::SYSTEM, "/home/a/.local/lib/m.so", false),
            (macos::SYSTEM, "/usr/local/lib/m.dylib", true),
            (macos::SYSTEM, "/opt/homebrew/lib/m.dylib", false),
            (windows::SYSTEM, r"D:\program files\piv-pkcs11\m.dll", true),
            (windows::SYSTEM, r"C:\Program Files (x86)\m.dll", true),
            (windows::SYSTEM, r"C:\Users\a\Program Files\m.dll", false),
        ] {
            assert_eq!(
                (system.agent_objection)(path).is_none(),
                is_accepted,
                "{path}"
            );
        }
    }

    #[test]
    fn windows_paths_lose_their_prefix_and_stay_one_word() {
        let plain = |path: &str| (windows::SYSTEM.plain_path)(path.into()).into_os_string();
        assert_eq!(plain(r"\\?\C:\a\m.dll"), r"C:\a\m.dll");
        assert_eq!(plain(r"\\?\UNC\server\m.dll"), r"\\server\m.dll");
        assert_eq!(
            (windows::SYSTEM.quote)("O'Neil\u{2019}s $x"),
            "'O''Neil\u{2019}\u{2019}s $x'"
        );
    }
}
