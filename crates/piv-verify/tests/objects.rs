//! The signed objects of the public test cards, with no card.

use std::time::SystemTime;

use piv_core::data::Content;
use piv_core::{DataObject, tlv};
use piv_sim::Contents;
use piv_sim::samples as cards;
use piv_verify::{Evidence, Outcome, Report, Trust};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

fn judge(contents: &Contents, trust: &Trust) -> Report {
    let objects = contents
        .objects
        .iter()
        .map(|(tag, content)| (DataObject::from_tag(*tag).unwrap(), content.clone()));
    let time: SystemTime = "2026-01-01T00:00:00Z"
        .parse::<der::DateTime>()
        .unwrap()
        .to_system_time();
    Evidence::from_objects(objects).judge(trust, time)
}

#[test]
fn the_signed_objects_of_nists_cards_verify_against_their_own_signers() {
    let Some(data) = cards::public_data("../..".as_ref()) else {
        return;
    };
    for number in ["02", "03", "04", "08", "12"] {
        let contents = Contents::load(&data.join(format!("nist/card{number}"))).unwrap();
        let report = judge(&contents, &Trust::default());
        let signatures: Vec<_> = report
            .checks
            .iter()
            .filter(|check| check.name.ends_with(".signature"))
            .collect();
        assert!(signatures.len() >= 3);
        assert!(
            signatures
                .iter()
                .all(|check| matches!(check.outcome, Outcome::Passed(_))),
            "card {number}: {signatures:?}"
        );
        // Cards 8 and 12 were not read whole, so what their Security Objects list can be missing.
        let differs = |outcome: &Outcome| matches!(outcome, Outcome::Failed(reason) if reason.contains("hash"));
        assert!(
            !report.checks.iter().any(|check| differs(&check.outcome)),
            "card {number}: {report:?}"
        );
        assert!(
            !report.is_good() && report.mechanisms.is_empty(),
            "their authorities are unknown"
        );
    }
}

/// Where in an object the bytes lie that a signature or a signed hash covers.
fn signed_range(object: DataObject, content: &[u8]) -> std::ops::Range<usize> {
    let position = |part: &[u8]| {
        content
            .windows(part.len())
            .position(|bytes| bytes == part)
            .unwrap()
    };
    let of = |part: &[u8]| position(part)..position(part) + part.len();
    match Content::parse(object, content).unwrap() {
        Content::Certificate(certificate) => of(certificate.signed_part()),
        Content::Biometric(biometric) => of(biometric.signed_bytes()),
        Content::Chuid(chuid) => of(chuid.signed_bytes.strip_suffix(&[0xFE, 0]).unwrap()),
        Content::SecurityObject(object) => {
            let signed_data = [0x30, 0xA0, 0x30]
                .into_iter()
                .try_fold(&object.signed_data[..], tlv::find)
                .unwrap();
            of([0x30, 0xA0, 0x04]
                .into_iter()
                .try_fold(signed_data, tlv::find)
                .unwrap())
        }
        _ => 0..content.len(),
    }
}

#[test]
fn a_flipped_signed_byte_never_leaves_the_verdict_good() {
    use DataObject as O;
    let Some(data) = cards::public_data("../..".as_ref()) else {
        return;
    };
    let trust = Trust::load(&data.join("gsa/pki")).unwrap();
    let cards = [1, 2, 46].map(|number| cards::gsa(&data, number));
    assert!(cards.iter().all(|card| judge(card, &trust).is_good()));
    let objects = [
        O::CHUID,
        O::SECURITY_OBJECT,
        O::FINGERPRINTS,
        O::FACIAL_IMAGE,
        O::PRINTED_INFORMATION,
    ];
    let objects: Vec<_> = objects
        .into_iter()
        .chain(
            piv_core::KeySlot::all()
                .take(4)
                .map(|slot| slot.certificate()),
        )
        .collect();

    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 400,
        ..Config::default()
    });
    let flips = (
        0..cards.len(),
        prop::sample::select(objects),
        any::<prop::sample::Index>(),
        1..=255u8,
    );
    let result = runner.run(&flips, |(card, object, position, mask)| {
        let mut card = cards[card].clone();
        let content = card.objects.get_mut(&object.tag()).unwrap();
        let range = signed_range(object, content);
        content[range.start + position.index(range.len())] ^= mask;
        prop_assert!(!judge(&card, &trust).is_good());
        Ok(())
    });
    result.unwrap();
}
