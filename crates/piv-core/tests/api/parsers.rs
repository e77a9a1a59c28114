use piv_core::data::{Content, container};
use piv_core::{DataObject, Error, KeySlot, tlv};
use piv_sim::samples as cards;
use piv_sim::{Algorithm, Contents};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn every_object_of_the_public_test_cards_parses() {
    let Some(data) = cards::public_data("../..".as_ref()) else {
        return;
    };
    let folders = ["gsa", "nist"]
        .map(|set| data.join(set).read_dir().unwrap())
        .into_iter()
        .flatten();
    let folders = folders
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.join("5FC102.bin").exists());
    let (mut cards, mut kinds) = (0, std::collections::HashSet::new());
    for folder in folders {
        cards += 1;
        for (tag, content) in Contents::load(&folder)
            .unwrap()
            .objects
            .iter()
            .filter(|(_, c)| !c.is_empty())
        {
            let object = DataObject::from_tag(*tag).unwrap();
            let parsed = Content::parse(object, content)
                .unwrap_or_else(|e| panic!("{folder:?}, {object}: {e}"));
            match &parsed {
                Content::Certificate(certificate) => {
                    assert!(certificate.public_key().is_ok() && certificate.validity().is_some())
                }
                Content::Biometric(face) if object == DataObject::FACIAL_IMAGE => {
                    assert!(matches!(
                        face.facial_image().unwrap().file,
                        [0xFF, 0xD8, ..] | [0, 0, 0, 0x0C, b'j', b'P', ..]
                    ));
                }
                Content::Chuid(chuid) => {
                    let is_tampered = folder.ends_with("04_Tampered_CHUID");
                    assert_eq!(
                        chuid.identifiers.fascn.unwrap().decode().is_err(),
                        is_tampered,
                        "{folder:?}"
                    );
                }
                _ => {}
            }
            kinds.insert(std::mem::discriminant(&parsed));
        }
    }
    assert!(
        cards >= 26 && kinds.len() == 11,
        "{cards} cards, {} kinds",
        kinds.len()
    );
}

#[test]
fn the_algorithm_comes_from_the_certificate() {
    use Algorithm::*;
    for algorithm in [
        Rsa1024, Rsa2048, Rsa3072, Rsa4096, P256, P384, Ed25519, X25519,
    ] {
        let contents = cards::with_keys(&[(0x82, algorithm)]);
        let certificate = container::decode(&contents.objects[&0x5FC10D])
            .unwrap()
            .unwrap();
        let key = certificate.public_key().unwrap();
        assert_eq!(
            (key.algorithm().id(), key.to_spki()),
            (algorithm as u8, Ok(certificate.spki().into()))
        );
        let private =
            piv_core::PrivateKey::from_der(&contents.keys[&0x82].private.to_pkcs8().unwrap());
        assert_eq!(private.unwrap().public_key(), &key);
    }
}

#[test]
fn an_off_card_file_counts_only_with_the_cards_hash() {
    let file = tlv::encode(
        0x30,
        &tlv::nest(
            0x30,
            &[&[4, 1, 0x95], cards::elliptic().certificate(0x9A).unwrap()],
        ),
    );
    let hash = hex::encode_upper(<sha2::Sha256 as sha2::Digest>::digest(&file));
    let history = piv_core::data::KeyHistory {
        on_card: 0,
        off_card: 1,
        url: Some(format!("http://example.org/{hash}")),
    };
    assert_eq!(
        history.off_card_certificates(&file).unwrap()[0].0,
        KeySlot::retired(20).unwrap()
    );
    assert!(matches!(
        history.off_card_certificates(&[&file[..], &[0]].concat()),
        Err(Error::InvalidInput(_))
    ));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..Default::default() })]

    #[test]
    fn what_is_encoded_parses_back(tag in prop::sample::select(vec![0x53, 0xFE, 0x7F49, 0x5FC102]), value in vec(any::<u8>(), 0..700)) {
        let encoded = tlv::encode(tag, &value);
        let elements: Vec<_> = tlv::Reader::new(&encoded).collect();
        prop_assert_eq!(elements, [Ok(tlv::Tlv { tag, value: &value, raw: &encoded })]);
    }

    #[test]
    fn the_elements_of_any_bytes_are_a_start_of_them(bytes in vec(prop_oneof![0..4u8, 0x7F..0x85u8, any::<u8>()], 0..60)) {
        let joined: Vec<u8> = tlv::Reader::new(&bytes).flatten().flat_map(|element| element.raw.to_vec()).collect();
        prop_assert!(bytes.starts_with(&joined));
    }

    /// Whatever parses from a damaged certificate lies within it, and no other parser minds it.
    #[test]
    fn damage_is_an_error_or_a_value(changes in vec((0..400usize, any::<u8>()), 1..4), cut in 0..3000usize, compress: bool) {
        static CARD: std::sync::LazyLock<Contents> = std::sync::LazyLock::new(cards::elliptic);
        let mut contents = CARD.clone();
        if compress {
            contents.set_compressed_certificate(0x9A, CARD.certificate(0x9A).unwrap());
        }
        for content in contents.objects.values_mut() {
            for (position, byte) in &changes {
                let len = content.len();
                content[position % len] = *byte;
            }
            content.truncate(cut.max(1));
            for object in DataObject::all().take(16) {
                if let Ok(Content::Certificate(certificate)) = Content::parse(object, content) {
                    let _ = (certificate.public_key(), certificate.common_name(), certificate.validity());
                    prop_assert!(certificate.distinguishing_len() <= certificate.der().len());
                    prop_assert!(container::distinguishing_len(content).unwrap() <= content.len());
                }
            }
        }
    }

    #[test]
    fn a_change_in_the_first_bytes_of_the_key_is_within_the_compared_part(position in 1..17usize, compress: bool) {
        static CARD: std::sync::LazyLock<Contents> = std::sync::LazyLock::new(cards::usual);
        let der = CARD.certificate(0x9A).unwrap();
        let modulus = CARD.keys[&0x9A].private.public_value();
        let mut changed = der.to_vec();
        changed[der.windows(256).position(|bytes| bytes == modulus).unwrap() + position] ^= 1;
        let [old, new] = [der, &changed].map(|der| {
            let certificate = piv_core::Certificate::parse(der).unwrap();
            if compress { container::encode_compressed(&certificate).unwrap() } else { container::encode(&certificate) }
        });
        let len = container::distinguishing_len(&old).unwrap();
        prop_assert!(old[..len] != new[..len] && len < old.len() / 2);
    }
}
