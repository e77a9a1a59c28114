//! `pivctl test`.

use crate::common::*;

#[test]
fn each_key_is_used_once_after_one_pin_and_nothing_is_written() {
    isolated(|rig| {
        use Algorithm::*;
        let keys = [
            (0x9A, Ed25519),
            (0x9C, P256),
            (0x9D, Rsa2048),
            (0x9E, P384),
            (0x82, P256),
            (0x83, X25519),
        ];
        let card = rig.insert(cards::token(cards::with_keys(&keys)));
        let said = rig.sh(&format!("echo {PIN} | pivctl test"));
        let uses: Vec<_> = said
            .lines()
            .map(|line| line.split_whitespace().nth(2).unwrap())
            .collect();
        assert_eq!(uses, ["sign", "sign", "decrypt", "sign", "agree", "agree"]);
        assert_eq!(said.matches(" ms  ok").count(), 6);
        assert_eq!(card.wire().card.key_operations(), 6);
        assert_eq!(writes(&card), 0);
        assert!(!card.wire().card.is_unlocked());

        assert_eq!(rig.try_sh("PIV_PIN=000000 pivctl test").code, Some(1));
        assert_eq!(tries(&card), 2);
    });
}

#[test]
fn a_wrong_result_fails_and_is_still_reported() {
    isolated(|rig| {
        let mut contents = cards::usual();
        contents.set_key(0x9D, cards::key(Algorithm::Rsa2048, 0x9A));
        contents.set_key(0x9E, cards::key(Algorithm::P256, 1));
        let _card = rig.insert(cards::standard(contents));
        let ran = try_pivctl(rig, "pivctl test --report report");
        assert_eq!(
            (ran.code, ran.stdout.matches("FAILED").count()),
            (Some(1), 2)
        );
        assert_eq!(rig.sh("grep -c '\"worked\": false' report"), "2\n");
    });
}

#[test]
fn the_report_has_every_apdu_and_nothing_of_the_holder() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()).seeded(1));
        pivctl(rig, "pivctl test --report report");
        let report = rig.sh("cat report").to_lowercase();
        let wire = card.wire();
        let apdus = wire
            .log
            .iter()
            .map(|exchange| hex::encode(&exchange.command[..4]));
        let headers = report
            .split("\"header\": \"")
            .skip(1)
            .map(|rest| rest[..8].to_owned());
        assert!(apdus.eq(headers));
        contains(&report, &hex::encode(wire.card.atr()));
        contains(&report, "5.7.4");

        // Every secret, key, certificate and number has gone through the reader.
        let data = wire
            .log
            .iter()
            .flat_map(|e| [e.command.get(5..).unwrap_or_default(), &e.answer]);
        for piece in data.flat_map(|data| data.windows(5)) {
            let is_text = piece.iter().all(u8::is_ascii_alphanumeric);
            assert!(!report.contains(&hex::encode(piece)), "{piece:02X?}");
            assert!(
                !is_text || !report.contains(&String::from_utf8_lossy(piece).to_lowercase()),
                "{piece:?}"
            );
        }
        for secret in [PIN, "12345678", "bc614e", "demo"] {
            assert!(!report.contains(secret), "{secret}");
        }
    });
}
