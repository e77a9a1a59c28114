//! Where things are.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Once, OnceLock};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Asked once, because a build can replace the file while it runs.
pub fn this_program() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| std::env::current_exe().unwrap())
}

/// The folder with the libraries and programs of the profile that this was built in.
pub fn artifacts() -> PathBuf {
    let folder = this_program().parent().unwrap();
    match folder.ends_with("deps") {
        true => folder.parent().unwrap().into(),
        false => folder.into(),
    }
}

/// The module that was built, or another build of it that `PIV_TEST_MODULE` names.
pub fn module() -> PathBuf {
    std::env::var_os("PIV_TEST_MODULE")
        .map_or_else(|| artifacts().join("libpiv_pkcs11.so"), Into::into)
}

/// Cargo builds neither C libraries nor other packages' programs for a test.
pub fn build_artifacts() {
    static BUILT: Once = Once::new();
    BUILT.call_once(|| build(&[]));
}

/// Call this before `isolated`, which has no network for cargo.
pub fn build_examples() {
    if std::env::var_os("PIV_TEST_HOME").is_none() {
        build(&["--examples"]);
    }
}

/// Our Debian package. Call this before `isolated`, which has no network for cargo.
pub fn package() -> PathBuf {
    static BUILT: OnceLock<PathBuf> = OnceLock::new();
    let note = artifacts().with_file_name("debian").join("built");
    let build = || {
        if std::env::var_os("PIV_TEST_HOME").is_none() {
            let output = Command::new(repository().join("scripts/package"))
                .output()
                .unwrap();
            assert!(output.status.success(), "{output:?}");
            std::fs::write(&note, output.stdout).unwrap();
        }
        std::fs::read_to_string(&note)
            .unwrap()
            .lines()
            .last()
            .unwrap()
            .into()
    };
    BUILT.get_or_init(build).clone()
}

fn build(targets: &[&str]) {
    let profile = if artifacts().ends_with("release") {
        "release"
    } else {
        "dev"
    };
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "build",
        "--quiet",
        "--locked",
        "--workspace",
        "--profile",
        profile,
    ]);
    assert!(
        cargo
            .args(targets)
            .current_dir(repository())
            .status()
            .unwrap()
            .success()
    );
}

/// One of Debian's PKCS#11 modules.
pub fn system_module(name: &str) -> PathBuf {
    let multiarch = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
    let found =
        [multiarch.as_str(), "/usr/lib", "/usr/lib64"].map(|folder| Path::new(folder).join(name));
    let found = found.into_iter().find(|path| path.exists());
    found.unwrap_or_else(|| panic!("{name} is not installed; scripts/test installs it"))
}

/// The public test cards, unless the caller is to be skipped.
pub fn test_data() -> Option<PathBuf> {
    piv_sim::samples::public_data(repository())
}
