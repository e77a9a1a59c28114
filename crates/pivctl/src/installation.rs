//! Where the module is, and `pivctl setup`.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};

use crate::cli::Program;
use crate::failure::{Failure, Result};
use crate::{p11_kit, terminal};

/// The module's real path: beside pivctl, under the same prefix, or under the system's.
pub fn module(given: Option<PathBuf>) -> Result<PathBuf> {
    if let Some(path) = given {
        return path
            .canonicalize()
            .map_err(|cause| crate::files::cannot("find", &path, &cause));
    }
    let program = std::env::current_exe().unwrap_or_default();
    let own_folder = program.parent().unwrap_or(&program);
    let mut folders = vec![own_folder.to_owned()];
    for library in [
        own_folder.with_file_name("lib"),
        "/usr/local/lib".into(),
        "/usr/lib".into(),
    ] {
        let entries = library.read_dir().into_iter().flatten().flatten();
        let multiarch =
            entries.filter(|entry| entry.file_name().to_string_lossy().contains("-linux-"));
        folders.extend(
            [library.clone()]
                .into_iter()
                .chain(multiarch.map(|entry| entry.path())),
        );
    }
    let name = format!("{DLL_PREFIX}piv_pkcs11{DLL_SUFFIX}");
    let found = folders
        .iter()
        .find_map(|folder| folder.join(&name).canonicalize().ok());
    found.ok_or_else(|| {
        Failure::usage(format!(
            "{name} is not installed; install the package, or name it with --module"
        ))
    })
}

/// ssh-agent's default list is `/usr/lib*/*,/usr/local/lib*/*`, for the path without links.
pub fn ssh_agent_accepts(real_path: &Path) -> bool {
    let path = real_path.to_string_lossy();
    ["/usr/lib", "/usr/local/lib"].iter().any(|start| {
        path.strip_prefix(start)
            .is_some_and(|rest| rest.contains('/'))
    })
}

pub fn setup(program: Program, given: Option<PathBuf>, undo: bool) -> Result<()> {
    match (program, undo) {
        (Program::P11Kit, true) => p11_kit::undo(),
        (Program::P11Kit, false) => p11_kit::setup(given),
        (_, true) => Err(Failure::usage(
            "only `setup p11-kit` changes anything that could be undone",
        )),
        (_, false) => print_lines(program, &module(given)?),
    }
}

fn print_lines(program: Program, module: &Path) -> Result<()> {
    let path = module.to_string_lossy();
    let (shell, quoted) = (terminal::for_shell(&path), quoted(&path));
    let lines = match program {
        Program::Ssh => vec![
            "# The lines for a server's authorized_keys:".into(),
            format!("ssh-keygen -D {shell}"),
            "# In ~/.ssh/config:".into(),
            ssh_config_line(module),
            "# Or, to type the PIN only once:".into(),
            match ssh_agent_accepts(module) {
                true => format!("ssh-add -s {shell}"),
                false => format!("eval \"$(ssh-agent -P {shell})\" && ssh-add -s {shell}"),
            },
        ],
        Program::Firefox => vec![
            "# Settings > Privacy & Security > Security Devices > Load, with the file:".into(),
            format!("#   {path}"),
            "# Or, with Firefox closed, for every profile:".into(),
            format!("for db in ~/.mozilla/firefox/*/cert9.db; do modutil -force -dbdir \"sql:${{db%/*}}\" -add PIV -libfile {shell}; done"),
        ],
        Program::Openssl => vec![
            "# With the package libengine-pkcs11-openssl. id=%01 is slot 9a, %02 9c, %03 9d, %04 9e.".into(),
            format!("export PKCS11_MODULE_PATH={shell}"),
            "openssl req -new -subj /CN=example -engine pkcs11 -keyform engine -key 'pkcs11:id=%01;type=private'".into(),
        ],
        Program::P11Kit => Vec::new(),
        Program::Java => vec![
            "# Save as piv.cfg, and try it with:".into(),
            "#   keytool -list -keystore NONE -storetype PKCS11 -addprovider SunPKCS11 -providerarg piv.cfg".into(),
            "name = PIV".into(),
            format!("library = {quoted}"),
        ],
    };
    lines.iter().try_for_each(|line| terminal::line(line))
}

pub fn ssh_config_line(module: &Path) -> String {
    let path = module.to_string_lossy();
    match terminal::for_shell(&path) == path {
        true => format!("PKCS11Provider {path}"),
        false => format!("PKCS11Provider {}", quoted(&path)),
    }
}

fn quoted(path: &str) -> String {
    format!("\"{}\"", path.replace('\\', r"\\").replace('"', "\\\""))
}
