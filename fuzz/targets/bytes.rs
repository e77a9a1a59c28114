//! The parsers of short inputs: TLV, ATR, SELECT, metadata, text, and the C interface's templates.
#![no_main]

#[path = "../../crates/piv-core/src/atr.rs"]
mod atr;
#[allow(dead_code)]
#[path = "../../crates/piv-middleware/src/status.rs"]
mod status;
#[allow(dead_code)]
#[path = "../../crates/piv-middleware/src/templates.rs"]
mod templates;

use piv_core::data::{ApplicationProperties, CardIdentifiers};
use piv_core::{text, tlv, yubico};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let elements = tlv::Reader::new(bytes).flatten();
    let joined: Vec<u8> = elements.flat_map(|element| element.raw.to_vec()).collect();
    assert!(bytes.starts_with(&joined));
    assert!(!text::escape(&text::decode_file(bytes)).contains(text::is_control));

    atr::looks_contactless(bytes);
    atr::announces_extended_lengths(bytes);
    ApplicationProperties::parse(bytes);
    CardIdentifiers::parse(bytes);
    yubico::KeyMetadata::parse(bytes);
    piv_core::data::Mark::parse(bytes);
    piv_core::data::Mark::beside(bytes);
    if let Some(content) = yubico::KeptKeys(bytes).with(Some(&[1; 24]), &[&[2; 24]]) {
        assert_eq!(yubico::KeptKeys(&content).keys(), [[1; 24], [2; 24]]);
    }
    let _ = templates::parse_description(bytes);
    let _ = templates::Presented::parse_all(bytes);
});
