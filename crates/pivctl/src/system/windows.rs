//! Commands are written for PowerShell.

use std::path::{Path, PathBuf};

use super::{System, Trouble};

pub const SYSTEM: System = System {
    keyboard: "CONIN$",
    screen: "CONOUT$",
    library_folders: |_| {
        std::env::var_os("ProgramFiles")
            .iter()
            .map(|folder| Path::new(folder).join("piv-pkcs11"))
            .collect()
    },
    how_to_install: r"unpack the archive into C:\Program Files\piv-pkcs11",
    plain_path,
    quote,
    set_variable: |name, word| format!("$env:{name} = {word}"),
    agent_objection,
    // It is a service.
    start_agent: None,
    add_to_firefox: None,
    engine: "libp11's engine",
    has_p11_kit: false,
    no_service: || {
        (
            "The Smart Card service is not running. Windows stops it when there is no reader.",
            "Plug in the reader or token. If that does not help, check that the service SCardSvr is not disabled.",
        )
    },
    access_denied: (
        "Windows denied access to the reader.",
        "In a remote session, turn on smart card redirection; only the client's readers show there.",
    ),
    share_with_gpg: r"Run `gpgconf --kill scdaemon`, and put pcsc-shared into %APPDATA%\gnupg\scdaemon.conf.",
};

/// Java and NSS do not take the `\\?\` of a canonical path.
fn plain_path(path: PathBuf) -> PathBuf {
    let text = path.to_str().unwrap_or_default();
    match (text.strip_prefix(r"\\?\UNC\"), text.strip_prefix(r"\\?\")) {
        (Some(share), _) => format!(r"\\{share}").into(),
        (_, Some(local)) => local.into(),
        _ => path,
    }
}

/// PowerShell takes typographic single quotes for quotes too.
fn quote(text: &str) -> String {
    let doubled = text.chars().flat_map(|c| {
        std::iter::repeat_n(
            c,
            if matches!(c, '\'' | '\u{2018}'..='\u{201B}') {
                2
            } else {
                1
            },
        )
    });
    format!("'{}'", doubled.collect::<String>())
}

fn agent_objection(path: &str) -> Option<Trouble> {
    let top = path
        .split('\\')
        .nth(1)
        .unwrap_or_default()
        .to_ascii_lowercase();
    (top != "program files" && top != "program files (x86)").then_some((
        "which is outside Program Files",
        r"Move the folder to C:\Program Files\piv-pkcs11, where only an administrator can change it.",
    ))
}
