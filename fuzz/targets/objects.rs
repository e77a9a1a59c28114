//! Every data object of Part 1, with the certificates, gzip streams and CVCs inside them.
#![no_main]

mod edits;
mod samples;

use std::sync::LazyLock;

use piv_core::data::{Content, container};
use piv_core::{DataObject, MAX_OBJECT_LEN};

static OBJECTS: LazyLock<Vec<(u32, Vec<u8>)>> = LazyLock::new(|| {
    let objects = samples::cards().into_iter().flat_map(|card| card.objects);
    objects.filter(|(_, content)| !content.is_empty()).collect()
});

libfuzzer_sys::fuzz_target!(|input: (u8, edits::Edits)| {
    let (tag, sample) = &OBJECTS[usize::from(input.0) % OBJECTS.len()];
    let content = edits::edited(sample, &input.1);
    match Content::parse(DataObject::from_tag(*tag).unwrap(), &content) {
        Ok(Content::Certificate(certificate)) => {
            assert!(certificate.der().len() <= MAX_OBJECT_LEN);
            assert!(container::distinguishing_len(&content).unwrap() <= content.len());
            let _ = (certificate.public_key(), certificate.common_name());
            let _ = (
                certificate.validity(),
                certificate.extension(b"\x55\x1D\x0E"),
            );
        }
        Ok(Content::Biometric(biometric)) => {
            assert!(biometric.signed_bytes().ends_with(biometric.record()));
            let _ = biometric.facial_image();
        }
        Ok(Content::Chuid(chuid)) => drop(chuid.identifiers.fascn.map(|fascn| fascn.decode())),
        Ok(Content::KeyHistory(history)) => drop(history.off_card_certificates(&content)),
        _ => {}
    }
});
