//! CMS, the Security Object's hashes and the bindings, through the verdict. `paths` has the rest.

#![no_main]

mod edits;
mod samples;

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use piv_core::DataObject;
use piv_sim::Contents;
use piv_verify::{Evidence, Trust};

static CARDS: LazyLock<Vec<Contents>> = LazyLock::new(samples::cards);

libfuzzer_sys::fuzz_target!(|input: (u8, u8, edits::Edits)| {
    let (card, part, edits) = input;
    let objects = &CARDS[usize::from(card) % CARDS.len()].objects;
    let (&tag, content) = objects
        .iter()
        .nth(usize::from(part) % objects.len())
        .unwrap();
    // Every object is judged against the CHUID. The others would only cost their signatures.
    let objects = [
        (0x5FC102, objects[&0x5FC102].clone()),
        (tag, edits::edited(content, &edits)),
    ];
    let objects = objects.map(|(tag, content)| (DataObject::from_tag(tag).unwrap(), content));
    let january_2026 = SystemTime::UNIX_EPOCH + Duration::from_secs(1_767_225_600);
    let report = Evidence::from_objects(objects).judge(&Trust::default(), january_2026);
    assert!(!report.is_good() && report.mechanisms.is_empty());
});
