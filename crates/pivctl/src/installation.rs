//! Where the module is, and `pivctl setup`.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};

use crate::cli::Program;
use crate::failure::{Failure, Result};
use crate::system::THIS;
use crate::{p11_kit, terminal};

/// The module's real path: beside pivctl, under the same prefix, or under the system's.
pub fn module(given: Option<PathBuf>) -> Result<PathBuf> {
    let real = |path: &Path| path.canonicalize().map(THIS.plain_path);
    if let Some(path) = given {
        return real(&path).map_err(|cause| crate::files::cannot("find", &path, &cause));
    }
    let program = std::env::current_exe().unwrap_or_default();
    let own_folder = program.parent().unwrap_or(&program);
    let name = format!("{DLL_PREFIX}piv_pkcs11{DLL_SUFFIX}");
    let mut folders = [own_folder.to_owned()]
        .into_iter()
        .chain((THIS.library_folders)(own_folder));
    folders
        .find_map(|folder| real(&folder.join(&name)).ok())
        .ok_or_else(|| {
            Failure::usage(format!(
                "{name} is not installed; {}, or name it with --module",
                THIS.how_to_install
            ))
        })
}

pub fn setup(program: Program, given: Option<PathBuf>, undo: bool) -> Result<()> {
    match (program, undo) {
        (Program::P11Kit, _) if !THIS.has_p11_kit => Err(Failure::usage(
            "this system has no p11-kit; each program is given the module's path",
        )),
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
            match ((THIS.agent_objection)(&path), THIS.start_agent) {
(None, _) => format!("ssh-add -s {shell}"),
(Some(_), Some(start)) => format!("{}ssh-add -s {shell}", start(&shell)),
(Some((_, remedy)), None) => format!("# ssh-add -s needs the module in another place. {remedy}"),
},
],
Program::Firefox => {
let mut lines = vec![
"# Settings > Privacy & Security > Security Devices > Load, with the file:".into(),
format!("#   {path}"),
];
if let Some(add) = THIS.add_to_firefox {
lines.extend(["# Or, with Firefox closed, for every profile:".into(), add(&shell)]);
}
lines
}
Program::Openssl => vec![
format!("# With {}. id=%01 is slot 9a, %02 9c, %03 9d, %04 9e.", THIS.engine),
(THIS.set_variable)("PKCS11_MODULE_PATH", &shell),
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
