//! Certificates and identifiers that leave the standard, as real ones do.

use std::io::Write;

use piv_sim::tlv::tlv;

use crate::common::*;
use crate::odd_cards::works;

#[test]
fn every_spelling_of_gzip() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let der = cards::usual().certificate(0x9A).unwrap().to_vec();
        let mut gzip = flate2::GzBuilder::new()
            .filename("certificate")
            .write(Vec::new(), Default::default());
        let mut zlib = flate2::write::ZlibEncoder::new(
            vec![1, 0, der.len() as u8, (der.len() >> 8) as u8],
            Default::default(),
        );
        gzip.write_all(&der).and(zlib.write_all(&der)).unwrap();
        let (gzip, net_id) = (gzip.finish().unwrap(), zlib.finish().unwrap());
        let padded = [&gzip[..], &[0; 9]].concat();
        for (stored, info) in [
            (&gzip, "710101"),
            (&gzip, "710180"),
            (&gzip, ""),
            (&gzip, "710100"),
            (&net_id, "710101"),
            (&der, "710101"),
            (&padded, "710101"),
        ] {
            let container = [
                tlv(0x70, &[stored]),
                hex::decode(info).unwrap(),
                vec![0xFE, 0],
            ]
            .concat();
            card.wire()
                .card
                .contents
                .objects
                .insert(0x5FC105, container);
            works(rig, &card);
        }
    });
}

#[test]
fn certificates_that_strict_parsers_dislike() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let name = |tag, value: &[u8]| {
            tlv(
                0x30,
                &[&tlv(
                    0x31,
                    &[&tlv(0x30, &[b"\x06\x03\x55\x04\x03", &tlv(tag, &[value])])],
                )],
            )
        };
        let long = "é".repeat(20);
        for (name, serial, label) in [
            (
                name(0x13, b"under_score@host:1"),
                vec![0xFF; 30],
                "under_score@host.1",
            ),
            (name(0x1E, b"\0Z\0o\0\xEB"), vec![0, 0, 1], "Zoë"),
            (name(0x14, b"Ren\xE9e"), vec![0], "Renée"),
            (name(0x0C, b"a\x1b[2J\nb"), vec![1], "a?[2J?b"),
            (
                name(0x0C, long.as_bytes()),
                vec![1],
                &format!("{}...", "é".repeat(14)),
            ),
            (tlv(0x30, &[]), vec![1], Contents::HOLDER),
        ] {
            let subject = piv_sim::Subject {
                name,
                serial,
                extensions: vec![0x30, 0],
                length: 0,
            };
            let der = cards::authority().certify(&subject, &cards::key(Algorithm::Rsa2048, 0x9A));
            card.wire()
                .card
                .contents
                .set_certificate(0x9A, &[&der[..], &[0; 5]].concat());
            let module = rig.module();
            let session = module.user();
            assert_eq!(text(&module.token_info(0).unwrap().label), label);
            assert_eq!(
                session.get(session.object(CKO_CERTIFICATE, 0x9A), CKA_VALUE),
                Ok(der)
            );
            signs(rig, session, &card, 0x9A);
        }
    });
}

#[test]
fn bare_cards_have_serials_of_their_own() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(Contents::blank()));
        let mut serials = Vec::new();
        let zeros = [tlv(0x30, &[&[0; 25]]), tlv(0x34, &[&[0; 16]])].concat();
        for (key, hardware, chuid) in [
            (1, None, None),
            (2, None, Some(zeros)),
            (3, Some(0x0052_F743), None),
            (4, Some(0x0052_F743), None),
            (1, Some(77), None),
        ] {
            let mut contents = Contents::blank();
            cards::rekey(&mut contents, 0x9A, cards::key(Algorithm::P256, key));
            contents
                .objects
                .extend(chuid.map(|chuid| (0x5FC102, chuid)));
            card.wire().card = Card::new(
                Profile {
                    yubico_serial: hardware,
                    ..Profile::standard()
                },
                contents,
            );
            let module = rig.module();
            serials.push(text(&module.token_info(0).unwrap().serialNumber).to_owned());
            signs(rig, module.user(), &card, 0x9A);
        }
        assert_eq!(serials[4], "77");
        assert_eq!(
            serials
                .iter()
                .collect::<std::collections::BTreeSet<_>>()
                .len(),
            5
        );
    });
}
