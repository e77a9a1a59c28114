fn main() {
    // Every PKCS#11 module exports the same names. Without this, our function tables could
    // resolve to another module's functions when the host loads modules globally.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-Bsymbolic");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
