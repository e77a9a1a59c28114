//! p11-kit's registrations (pkcs11.conf(5)), and `pivctl setup p11-kit`.
//!
//! It only ever adds a marked block to a file, so that undoing it restores every byte.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use piv_core::settings::Names;

use crate::failure::{Failure, Result};
use crate::{files, installation, terminal};

/// Another PIV module that p11-kit loads.
pub struct Rival {
    /// The name of its registration's file.
    file: String,
    pub module: Names,
}

/// The modules that p11-kit loads for this user.
pub struct Registry {
    pub has_ours: bool,
    pub rivals: Vec<Rival>,
}

impl Registry {
    pub fn read() -> Self {
        let mut modules = BTreeMap::new();
        for folder in [PACKAGES.into(), SYSTEM.into(), own_folder()] {
            for path in registrations(&folder) {
                let text = fs::read(&path).unwrap_or_default();
                let name = path
                    .file_name()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into_owned();
                modules.extend(
                    module_in(&String::from_utf8_lossy(&text)).map(|module| (name, module)),
                );
            }
        }
        let is_ours = |module: &PathBuf| {
            module
                .file_name()
                .is_some_and(|name| name.to_string_lossy().contains("piv_pkcs11"))
                && (module.is_relative() || module.is_file())
        };
        Self {
            has_ours: modules.values().any(is_ours),
            rivals: modules
                .into_iter()
                .filter_map(|(file, module)| {
                    Some(Rival {
                        file,
                        module: Names::of_library(&module)?,
                    })
                })
                .collect(),
        }
    }
}

impl Rival {
    pub fn name(&self) -> &'static str {
        match self.module {
            Names::OpenSc => "OpenSC",
            Names::Ykcs11 => "ykcs11",
        }
    }

    fn loss(&self) -> &'static str {
        match self.module {
            Names::OpenSc => "cards that are not PIV cards, such as national identity cards",
            Names::Ykcs11 => "its ids and labels, unless you set names = \"ykcs11\"",
        }
    }
}

pub fn setup(module: Option<PathBuf>) -> Result<()> {
    let (registry, folder) = (Registry::read(), own_folder());
    if !registry.has_ours || module.is_some() {
        let module = installation::module(module)?;
        check_loadable(&module, folder == Path::new(SYSTEM))?;
        let path = module.to_str().filter(|path| !path.contains(['\n', '\r']));
        let path = path.ok_or_else(|| files::bad(&module, "p11-kit cannot be given this path"))?;
        add_block(
            &folder.join("piv-pkcs11.module"),
            &format!("module: {path}"),
        )?;
        terminal::line(&format!("Registered {path} with p11-kit."))?;
    }
    for rival in &registry.rivals {
        let path = folder.join(&rival.file);
        add_block(&path, "module:")?;
        terminal::line(&format!(
            "Hid {} from p11-kit, in {}.",
            rival.name(),
            path.display()
        ))?;
        terminal::line(&format!(
            "Programs that go through p11-kit no longer see {}. Those that name its file still do.",
            rival.loss()
        ))?;
    }
    terminal::line(
        "piv-pkcs11 is the PIV module that p11-kit uses. `pivctl setup p11-kit --undo` takes this back.",
    )?;
    match folder == Path::new(SYSTEM) {
        true => Ok(()),
        false => terminal::line(
            "That is for this user; undo it before you remove piv-pkcs11. For Wi-Fi and for login, run it as root.",
        ),
    }
}

/// Before another module is hidden for its sake.
fn check_loadable(module: &Path, for_everybody: bool) -> Result<()> {
    let mut magic = [0; 4];
    let read = fs::File::open(module)
        .and_then(|mut file| std::io::Read::read_exact(&mut file, &mut magic));
    if read.is_err()
        || !matches!(
            &magic,
            b"\x7FELF" | b"\xCF\xFA\xED\xFE" | b"\xCA\xFE\xBA\xBE"
        )
    {
        return Err(files::bad(module, "it is not a shared library"));
    }
    match module
        .ancestors()
        .find(|part| for_everybody && !is_open_to_all(part))
    {
        Some(part) => Err(files::bad(
            part,
            "other users cannot reach the module there, and would lose the card; install it under /usr/local",
        )),
        None => Ok(()),
    }
}

#[cfg(unix)]
fn is_open_to_all(path: &Path) -> bool {
    let wanted = if path.is_dir() { 0o001 } else { 0o004 };
    path.metadata()
        .is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & wanted != 0)
}

#[cfg(not(unix))]
fn is_open_to_all(_: &Path) -> bool {
    true
}

pub fn undo() -> Result<()> {
    let mut folders_made = None;
    for path in registrations(&own_folder()) {
        let text = fs::read(&path).unwrap_or_default();
        let Some(Block { without, made }) = Block::find(&text) else {
            continue;
        };
        let undone = match made > 0 && without.is_empty() {
            true => fs::remove_file(&path),
            false => fs::write(&path, without),
        };
        undone.map_err(|cause| files::cannot("restore", &path, &cause))?;
        terminal::line(&format!("Took back the change to {}.", path.display()))?;
        folders_made = folders_made.max(Some(made.saturating_sub(1)));
    }
    for folder in own_folder().ancestors().take(folders_made.unwrap_or(0)) {
        // It stays if it is in use by now.
        let _ = fs::remove_dir(folder);
    }
    folders_made.map_or_else(
        || terminal::line("There is nothing to take back."),
        |_| Ok(()),
    )
}

const PACKAGES: &str = "/usr/share/p11-kit/modules";
const SYSTEM: &str = "/etc/pkcs11/modules";

const START: &str =
    "\n# From here to the next comment: pivctl setup p11-kit. Files and folders that it made: ";
const END: &str = "# pivctl setup p11-kit --undo takes it back.\n";

/// A file that has our block.
struct Block {
    without: Vec<u8>,
    made: usize,
}

impl Block {
    fn find(text: &[u8]) -> Option<Self> {
        let (before, rest) = split_at(text, START)?;
        let (block, after) = split_at(rest, END)?;
        let made = String::from_utf8_lossy(block)
            .lines()
            .next()?
            .parse()
            .ok()?;
        // What was added since must not run into an unfinished last line.
        let joint: &[u8] = if after.is_empty() || before.ends_with(b"\n") {
            b""
        } else {
            b"\n"
        };
        Some(Self {
            without: [before, joint, after].concat(),
            made,
        })
    }
}

fn split_at<'a>(text: &'a [u8], mark: &str) -> Option<(&'a [u8], &'a [u8])> {
    let start = text
        .windows(mark.len())
        .position(|part| part == mark.as_bytes())?;
    Some((text.get(..start)?, text.get(start + mark.len()..)?))
}

/// Of two lines with one key, p11-kit takes the later.
fn add_block(path: &Path, line: &str) -> Result<()> {
    let missing = path.ancestors().take_while(|part| !part.exists()).count();
    let text = match fs::read(path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => {
            return Err(files::cannot("read", path, &cause));
        }
        text => text.unwrap_or_default(),
    };
    let Block { without, made } = Block::find(&text).unwrap_or(Block {
        without: text,
        made: missing,
    });
    let block = format!("{START}{made}\n{line}\n{END}");
    let write = || {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(path, [&without, block.as_bytes()].concat())?;
        path.ancestors().take(missing).try_for_each(open_to_all)
    };
    write().map_err(|cause| Failure::refusal(format!("cannot write {}: {cause}", path.display())))
}

/// Whatever the umask: p11-kit loads no module at all for a user who cannot read one of its files.
#[cfg(unix)]
fn open_to_all(path: &Path) -> std::io::Result<()> {
    let mode = if path.is_dir() { 0o755 } else { 0o644 };
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode))
}

#[cfg(not(unix))]
fn open_to_all(_: &Path) -> std::io::Result<()> {
    Ok(())
}

/// p11-kit reads no user's files for root.
fn own_folder() -> PathBuf {
    match std::env::home_dir().filter(|_| !piv_token::is_root()) {
        Some(home) => {
            let chosen = std::env::var_os("XDG_CONFIG_HOME").filter(|folder| !folder.is_empty());
            chosen
                .map_or(home.join(".config"), PathBuf::from)
                .join("pkcs11/modules")
        }
        None => SYSTEM.into(),
    }
}

fn registrations(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries
        .map(|entry| entry.path())
        .filter(|path| path.is_file())
        .collect()
}

/// An empty path hides the module.
fn module_in(registration: &str) -> Option<PathBuf> {
    let mut settings = registration
        .lines()
        .rev()
        .filter_map(|line| line.split_once(':'));
    settings.find_map(|(key, value)| (key.trim() == "module").then(|| value.trim().into()))
}
