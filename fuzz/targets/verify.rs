//! CMS, the Security Object's hashes, certificate paths and CRLs, through the whole verdict.
#![no_main]

mod edits;
mod samples;

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use piv_core::DataObject;
use piv_sim::Contents;
use piv_verify::{Evidence, Trust};
use pkcs11_tests::{cards, paths};

static CARDS: LazyLock<Vec<Contents>> = LazyLock::new(samples::cards);
static TRUSTED: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let names = [
        "anchors/piv-root.der",
        "cas/piv-gen3.der",
        "crls/ICAMTestCardGen3SigningCA.crl",
    ];
    let public = paths::test_data()
        .into_iter()
        .flat_map(|data| names.map(|name| std::fs::read(data.join("gsa/pki").join(name)).unwrap()));
    public
        .chain([cards::authority().certificate().to_vec()])
        .collect()
});

libfuzzer_sys::fuzz_target!(|input: (u8, u8, edits::Edits)| {
    let (card, part, edits) = input;
    let mut objects = CARDS[usize::from(card) % CARDS.len()].objects.clone();
    objects.retain(|_, content| !content.is_empty());
    let mut files = TRUSTED.clone();
    let mut parts: Vec<_> = files.iter_mut().chain(objects.values_mut()).collect();
    let part = parts.swap_remove(usize::from(part) % parts.len());
    *part = edits::edited(part, &edits);

    let mut trust = Trust::default();
    for file in &files {
        trust.add(file);
    }
    let objects = objects
        .into_iter()
        .map(|(tag, content)| (DataObject::from_tag(tag).unwrap(), content));
    let january_2026 = SystemTime::UNIX_EPOCH + Duration::from_secs(1_767_225_600);
    Evidence::from_objects(objects).judge(&trust, january_2026);
});
