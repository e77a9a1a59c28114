//! `pivctl verify` and `pivctl export`.

use std::path::Path;

use serde_json::{Value, json};

use crate::common::*;

/// Each failing check of each faulty GSA card, with words from its reason.
#[rustfmt::skip]
const FAULTY: [(u8, &[(&str, &str)]); 12] = [
    (4, &[("chuid.signature", "altered"), ("chuid.identifiers", "parity"), ("security-object.chuid", "differs"), ("certificate-9a.binding", "FASC-N"), ("certificate-9e.binding", "FASC-N"), ("fingerprints.binding", "FASC-N"), ("face.binding", "FASC-N")]),
    (6, &[("security-object.face", "differs"), ("face.signature", "altered")]),
    (9, &[("chuid.signer.path", "expired on 2014-03-25")]),
    (12, &[("certificate-9a.path", "starts on 2030-03"), ("certificate-9e.path", "starts on 2030-03")]),
    (14, &[("chuid.expiry", "expired on 2017-12-31"), ("certificate-9a.lifetime", "after the card"), ("certificate-9e.lifetime", "after the card")]),
    (16, &[("certificate-9e.binding", "FASC-N differs")]),
    (20, &[("certificate-9e.binding", "UUID differs")]),
    (23, &[("certificate-9a.possession", "does not fit"), ("certificate-9e.possession", "does not fit")]),
    (38, &[("security-object.printed", "differs")]),
    (49, &[("face.dates", "expired on 2017-07-20")]),
    (55, &[("security-object.present", "missing"), ("face.binding", "entryUUID")]),
    (58, &[("certificate-9e.revocation", "revoked")]),
];
const GOOD: [u8; 9] = [1, 2, 25, 27, 28, 37, 39, 46, 53];

pub fn report(rig: &Rig, trust: &Path, options: &str) -> Value {
    let ran = try_pivctl(
        rig,
        &format!(
            "pivctl verify --json --trust '{}' {options}",
            trust.display()
        ),
    );
    let report: Value = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"));
    assert_eq!(ran.code, Some(i32::from(report["good"] != true)));
    report
}

/// The name and the detail of each check with this result.
pub fn with_result<'a>(report: &'a Value, result: &str) -> Vec<(&'a str, &'a str)> {
    let checks = report["checks"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|check| check["result"] == result);
    checks
        .map(|check| {
            (
                check["name"].as_str().unwrap(),
                check["detail"].as_str().unwrap(),
            )
        })
        .collect()
}

#[track_caller]
fn fails_with(report: &Value, expected: &[(&str, &str)]) {
    let failed = with_result(report, "failed");
    let same = failed
        .iter()
        .zip(expected)
        .all(|((name, detail), (wanted, words))| name == wanted && detail.contains(words));
    assert!(same && failed.len() == expected.len(), "{failed:#?}");
}

const AT: &str = "--at 2026-01-01";

#[test]
fn each_gsa_card_gets_its_verdict_for_its_reason_and_is_never_written() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        let card = rig.insert(cards::standard(Contents::blank()));
        for (number, expected) in GOOD
            .map(|number| (number, &[][..]))
            .into_iter()
            .chain(FAULTY)
        {
            eprintln!("card {number}");
            card.wire().card = cards::standard(cards::gsa(&data, number));
            let report = report(rig, &data.join("gsa/pki"), AT);
            fails_with(&report, expected);
            if expected.is_empty() {
                assert_eq!(
                    report["mechanisms"],
                    json!(["CHUID", "PKI-CAK", "PKI-AUTH"])
                );
                assert!(
                    with_result(&report, "not checked")
                        .iter()
                        .all(|(_, why)| why.contains("not covered"))
                );
            }
            assert!(!card.wire().card.is_unlocked());
        }
        assert!(
            card.wire()
                .log
                .iter()
                .all(|exchange| [0xA4, 0xCB, 0xC0, 0x20, 0x87].contains(&exchange.command[1]))
        );
    });
}

#[test]
fn what_was_not_checked_is_never_counted() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::gsa(&data, 46)));
        let pki = data.join("gsa/pki");
        let without_pin = report(rig, &pki, &format!("{AT} --no-pin"));
        assert_eq!(
            (&without_pin["mechanisms"], pins_sent(&card)),
            (&json!(["CHUID", "PKI-CAK"]), 0)
        );
        assert!(
            with_result(&without_pin, "not checked")
                .contains(&("certificate-9a.possession", "no PIN"))
        );

        // One PEM bundle in UTF-16, in a subfolder, and no CRLs.
        rig.sh(&format!(
            "mkdir -p trust/sub; echo notes > trust/README
             for file in '{0}'/anchors/* '{0}'/cas/*; do openssl x509 -inform der -in \"$file\" -text; done | iconv -t UTF-16 > trust/sub/all",
            pki.display()
        ));
        let without_crls = report(rig, Path::new("trust"), AT);
        assert_eq!(
            json!([without_crls["good"], without_crls["mechanisms"]]),
            json!([true, []])
        );
        assert!(
            with_result(&without_crls, "not checked")
                .iter()
                .any(|(_, why)| why.starts_with("no CRL"))
        );
        let late = report(rig, &pki, "--at 2032-12-30T06:00");
        assert!(
            with_result(&late, "not checked")
                .iter()
                .any(|(_, why)| why.contains("out of date"))
        );

        let text = pivctl(rig, &format!("pivctl verify --trust trust {AT}"));
        contains(&text, "not checked  chuid.signer.revocation");
        contains(&text, "Mechanisms met: none.");
        contains(&text, "Printed name");
    });
}

#[test]
fn nothing_on_the_card_is_an_anchor_and_parts_of_other_cards_do_not_fit() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        let (pki, good) = (data.join("gsa/pki"), || cards::gsa(&data, 46));
        let card = rig.insert(cards::standard(good()));
        rig.write("trust/other.der", cards::authority().certificate());
        assert!(
            with_result(&report(rig, Path::new("trust"), AT), "failed")
                .iter()
                .all(|(_, why)| why.contains("not in the trust folder"))
        );
        assert_eq!(
            try_pivctl(rig, "mkdir empty; pivctl verify --trust empty").code,
            Some(2)
        );

        let from = |number, tag| {
            let mut contents = good();
            contents
                .objects
                .insert(tag, cards::gsa(&data, number).objects[&tag].clone());
            card.wire().card = cards::standard(contents);
            report(rig, &pki, AT)
        };
        fails_with(
            &from(53, 0x5FC103),
            &[
                ("security-object.fingerprints", "differs"),
                ("fingerprints.binding", "FASC-N"),
            ],
        );
        fails_with(
            &from(53, 0x5FC105),
            &[
                ("certificate-9a.binding", "FASC-N"),
                ("certificate-9a.possession", "does not fit"),
            ],
        );

        let mut self_signed = good();
        self_signed.set_certificate(0x9C, cards::authority().certificate());
        self_signed.objects.remove(&0x5FC107);
        card.wire().card = cards::standard(self_signed);
        let failed = report(rig, &pki, AT);
        let names: Vec<_> = with_result(&failed, "failed")
            .into_iter()
            .map(|(name, _)| name)
            .collect();
        assert!(
            names.contains(&"ccc.present") && names.contains(&"certificate-9c.path"),
            "{names:?}"
        );
    });
}

#[test]
fn a_symmetric_key_and_a_secure_messaging_key_are_checked() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        let mut contents = cards::gsa(&data, 46);
        let discovery = contents.objects[&0x7E].clone();
        contents.add_secure_messaging(
            &cards::authority(),
            Algorithm::P256,
            None,
            &mut cards::rng(1),
        );
        contents.objects.insert(0x7E, discovery);
        contents.symmetric_card_key = Some(piv_sim::ManagementKey {
            algorithm: 0x08,
            value: vec![0xAB; 16],
        });
        let card = rig.insert(cards::standard(contents));
        rig.sh(&format!(
            "cp -r '{}' trust; chmod -R u+w trust",
            data.join("gsa/pki").display()
        ));
        rig.write("trust/demo.der", cards::authority().certificate());
        let status: Value = serde_json::from_str(&rig.sh("pivctl status --json")).unwrap();
        let number = status["readers"][0]["card"]["fascn"]
            .as_str()
            .unwrap()
            .replace('-', ";");
        let with_key = |key: &str| {
            rig.write(
                "keys.csv",
                format!(
                    "agency;system;credential;algorithm;key\r\n{number};AES-128;{}\r\n",
                    key.repeat(16)
                ),
            );
            report(
                rig,
                Path::new("trust"),
                &format!("{AT} --card-keys keys.csv"),
            )
        };

        let key = "ab".repeat(16);
        rig.write(
            "other.csv",
            format!("1 2 3 aes128 {key}\n# 4 5 6 aes128 {key}"),
        );
        let unlisted = report(
            rig,
            Path::new("trust"),
            &format!("{AT} --card-keys other.csv"),
        );
        assert!(with_result(&unlisted, "not checked").contains(&(
            "symmetric-9e.possession",
            "the table has no key for this card"
        )));
        rig.write(
            "other.csv",
            format!("1 2 3 aes128 {key}\nN/A 5 6 aes128 {key}"),
        );
        contains(
            &try_pivctl(rig, "pivctl verify --trust trust --card-keys other.csv").stderr,
            "line 2 is not",
        );

        let good = with_key("ab");
        assert_eq!(
            good["mechanisms"],
            json!(["CHUID", "SYM-CAK", "PKI-CAK", "PKI-AUTH"])
        );
        assert!(
            with_result(&good, "passed")
                .iter()
                .any(|(name, _)| *name == "secure-messaging.binding")
        );
        card.wire()
            .card
            .contents
            .secure_messaging
            .as_mut()
            .unwrap()
            .key = cards::key(Algorithm::P256, 2);
        fails_with(
            &with_key("cd"),
            &[
                ("symmetric-9e.possession", "not the one"),
                ("secure-messaging.key", "cryptogram"),
            ],
        );
    });
}

#[test]
fn the_photo_and_the_fingerprints_are_exported() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::gsa(&data, 46)));
        pivctl(
            rig,
            "pivctl export photo photo; pivctl export fingerprints fingers",
        );
        let photo = rig.read("photo");
        assert!(
            photo.starts_with(&[0xFF, 0xD8]) && photo.ends_with(&[0xFF, 0xD9])
                || photo.starts_with(b"\0\0\0\x0CjP")
        );
        assert!(rig.read("fingers").starts_with(b"FMR\0"));
        assert_eq!(rig.sh("stat -c %a photo"), "600\n");
    });
}

#[test]
fn a_piv_i_card_is_bound_by_its_uuid_alone() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::gsa(&data, 2)));
        let bindings = |result| {
            let report = report(rig, &data.join("gsa/pki"), AT);
            with_result(&report, result)
                .iter()
                .filter(|(name, _)| name.ends_with(".binding"))
                .count()
        };
        // The FASC-N stands after the CHUID's first header: its nines stay, and its other digits change.
        card.wire()
            .card
            .contents
            .objects
            .get_mut(&0x5FC102)
            .unwrap()[2 + 20] ^= 0x18;
        assert_eq!((bindings("passed"), bindings("failed")), (4, 0));
        let mut contents = cards::gsa(&data, 2);
        let chuid = contents.objects.get_mut(&0x5FC102).unwrap();
        let uuid = chuid
            .windows(2)
            .position(|header| header == [0x34, 16])
            .unwrap();
        chuid[uuid + 2] ^= 1;
        card.wire().card.contents = contents;
        assert_eq!((bindings("passed"), bindings("failed")), (0, 4));
    });
}
