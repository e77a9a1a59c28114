//! The table of `pivctl verify --card-keys`.

#![no_main]

#[path = "../../crates/pivctl/src/verify/card_keys.rs"]
mod card_keys;
mod edits;

const KEY: &str = "000102030405060708090a0b0c0d0e0f";

libfuzzer_sys::fuzz_target!(|input: (bool, edits::Edits)| {
    let sample = match input.0 {
        true => format!("# Site 3\n4700 0257 46 aes128 {KEY}\n1,2,3,3des,{KEY}0011223344556677"),
        false => format!(
            "Key;\"System Code\";Agency;Credential;Algorithm\r\n{KEY};257;4700;46;AES-128\r\n"
        ),
    };
    match card_keys::parse(&edits::edited(sample.as_bytes(), &input.1)) {
        Ok(keys) => assert!(!keys.is_empty()),
        Err(problem) => assert!(!input.1.is_empty() && !problem.contains(&KEY[..8])),
    }
});
