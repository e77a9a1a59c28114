fn main() {
    let argument = match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        // Every PKCS#11 module exports the same names. Without -Bsymbolic, our function tables
        // could resolve to another module's functions when the host loads modules globally.
        Ok("linux") => Some("-Bsymbolic,-soname,libpiv_pkcs11.so"),
        Ok("macos") => Some("-install_name,@rpath/libpiv_pkcs11.dylib"),
        _ => None,
    };
    if let Some(argument) = argument {
        println!("cargo::rustc-cdylib-link-arg=-Wl,{argument}");
    }
    // zig links no code that withdraws our exit and fork handlers at `dlclose`.
    if std::env::var("RUSTC_LINKER").is_ok_and(|linker| linker.contains("zig"))
        && std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux")
    {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
