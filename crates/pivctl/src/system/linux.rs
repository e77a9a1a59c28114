use std::path::{Path, PathBuf};

use super::{System, Trouble};

pub const SYSTEM: System = System {
    keyboard: "/dev/tty",
    screen: "/dev/tty",
    library_folders,
    how_to_install: "install the package, or run `scripts/install --prefix ~/.local` in a clone of the repository",
    plain_path: |path| path,
    quote: |text| format!("'{}'", text.replace('\'', r"'\''")),
    set_variable: |name, word| format!("export {name}={word}"),
    agent_objection,
    start_agent: Some(|module| format!("eval \"$(ssh-agent -P {module})\" && ")),
    add_to_firefox: Some(|module| {
        format!(
            "for db in ~/.mozilla/firefox/*/cert9.db; do modutil -force -dbdir \"sql:${{db%/*}}\" -add PIV -libfile {module}; done"
        )
    }),
    engine: "the package libengine-pkcs11-openssl",
    has_p11_kit: true,
    no_service,
    access_denied: (
        "pcscd denied access, as polkit does outside a local desktop session.",
        "Add a polkit rule that allows this user org.debian.pcsc-lite.access_pcsc and access_card.",
    ),
    share_with_gpg: "Run `gpgconf --kill scdaemon`, and put pcsc-shared and disable-ccid into ~/.gnupg/scdaemon.conf.",
};

/// Under pivctl's prefix, the user's and the system's, as Debian and Fedora arrange them.
fn library_folders(own: &Path) -> Vec<PathBuf> {
    let prefixes = [
        own.parent().map(Path::to_owned),
        std::env::home_dir().map(|home| home.join(".local")),
        Some("/usr/local".into()),
        Some("/usr".into()),
    ];
    let mut folders = Vec::new();
    for prefix in prefixes.into_iter().flatten() {
        folders.extend(["lib", "lib64/pkcs11", "lib/pkcs11"].map(|name| prefix.join(name)));
        let entries = prefix
            .join("lib")
            .read_dir()
            .into_iter()
            .flatten()
            .flatten();
        let multiarch =
            entries.filter(|entry| entry.file_name().to_string_lossy().contains("-linux-"));
        folders.extend(multiarch.map(|entry| entry.path()));
    }
    folders
}

/// ssh-agent's default list is `/usr/lib*/*,/usr/local/lib*/*`.
fn agent_objection(path: &str) -> Option<Trouble> {
    let is_under = |start| {
        path.strip_prefix(start)
            .is_some_and(|rest| rest.contains('/'))
    };
    (!is_under("/usr/lib") && !is_under("/usr/local/lib")).then_some((
        "whose real path is outside /usr/lib* and /usr/local/lib*",
        "Install it there as a file, not as a link; or start ssh-agent with -P and that path.",
    ))
}

fn no_service() -> Trouble {
    match ["/usr/sbin/pcscd", "/usr/bin/pcscd"]
        .iter()
        .any(|path| Path::new(path).exists())
    {
        true => (
            "pcscd is not running.",
            "Start it: sudo systemctl enable --now pcscd.socket",
        ),
        false => (
            "pcscd is not installed.",
            "Install it: sudo apt install pcscd",
        ),
    }
}
