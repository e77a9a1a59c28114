//! Names the library for the dynamic loader.

use std::env;

const SONAME: &str = "libpiv_middleware.so.0";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    match env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux") => {
            println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,{SONAME},--hash-style=both");
            // zig links no code that withdraws our fork handlers at `dlclose`.
            if env::var("RUSTC_LINKER").is_ok_and(|linker| linker.contains("zig")) {
                println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
            }
            #[cfg(unix)]
            link_beside_library();
        }
        Ok("macos") => println!(
            "cargo::rustc-cdylib-link-arg=-Wl,-install_name,@rpath/libpiv_middleware.dylib"
        ),
        _ => {}
    }
}

/// A program that is linked in the build folder looks there for the soname, which Cargo does not make.
#[cfg(unix)]
fn link_beside_library() {
    let out = std::path::PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    if let Some(build) = out.ancestors().find(|folder| folder.ends_with("build")) {
        // It is there from an earlier build, or the folder is not ours to write to.
        let _ = std::os::unix::fs::symlink("libpiv_middleware.so", build.with_file_name(SONAME));
    }
}
