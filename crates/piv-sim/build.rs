//! Compiles the reader driver, which the library carries inside itself. Cargo would build a second
//! crate's shared library only in this workspace, and leave it to be found at run time.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=driver");
    let variable = |name| env::var(name).unwrap_or_default();
    if variable("CARGO_CFG_TARGET_OS") != "linux" {
        return;
    }
    let mut rustc = Command::new(variable("RUSTC"));
    rustc
        .args(["driver/lib.rs", "--edition=2024", "--crate-type=cdylib"])
        .args(["-Copt-level=s", "-Cstrip=symbols"])
        .args(["--target", &variable("TARGET")])
        .args(["-o", &format!("{}/driver.so", variable("OUT_DIR"))]);
    if let Ok(linker) = env::var("RUSTC_LINKER") {
        rustc.arg(format!("-Clinker={linker}"));
    }
    let built = rustc.status().is_ok_and(|status| status.success());
    assert!(built, "the reader driver does not compile");
}
