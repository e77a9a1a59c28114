//! pivctl as a person meets it.

use crate::common::*;

fn at_terminal(rig: &Rig, command: &str) -> String {
    rig.try_sh(&format!("TERM=xterm script -qec '{command}' /dev/null"))
        .stdout
}

#[test]
fn names_and_usages_reach_requests_and_certificates() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let options = "--san email:a@example.org --san DNS:*.example.org --san upn:a@corp.example --san uri:https://example.org/a,b --san ip:2001:db8::1 --key-usage digital-signature,keyAgreement --eku clientAuth,1.2.3";
        let request = pivctl(
            rig,
            &format!("pivctl cert request 9a {options} | openssl req -noout -text -verify"),
        );
        let certificate = pivctl(
            rig,
            &format!(
                "pivctl cert generate 9a --force --days 9 {options}; pivctl cert export 9a | openssl x509 -noout -text"
            ),
        );
        for text in [request, certificate] {
            for words in [
                "CN = PIV Demo Card",
                "email:a@example.org, DNS:*.example.org, othername: UPN::a@corp.example, URI:https://example.org/a,b, IP Address:2001:DB8:0:0:0:0:0:1",
                "Digital Signature, Key Agreement\n",
                "TLS Web Client Authentication, 1.2.3",
            ] {
                contains(&text, words);
            }
        }
        let shown: serde_json::Value =
            serde_json::from_str(&rig.sh("pivctl cert show 9a --json")).unwrap();
        assert_eq!(
            (
                &shown["alternative_names"][2],
                &shown["key_usage"][1],
                &shown["extended_key_usage"][0]
            ),
            (
                &"upn:a@corp.example".into(),
                &"keyAgreement".into(),
                &"clientAuth".into()
            )
        );
        contains(
            &rig.sh("pivctl cert export 9a | openssl x509 -outform der | sha256sum"),
            shown["sha256"].as_str().unwrap(),
        );
        for name in [
            "example.org",
            "dns:a,dns:b",
            "dns:bücher.example",
            "dns:192.0.2.1",
            "email:a",
            "ip:010.0.0.1",
            "uri:example.org",
        ] {
            refused(
                rig,
                &format!("pivctl cert request 9a --san {name}"),
                2,
                "--san",
            );
        }
    });
}

#[test]
fn status_marks_what_expires_and_has_colour_only_where_it_is_wanted() {
    isolated(|rig| {
        let _card = rig.insert(cards::token(Contents::blank()));
        let plain = pivctl(
            rig,
            "pivctl key generate 9a --days 30; pivctl key generate 9c --days 31; pivctl status",
        );
        assert_eq!(
            (
                plain.matches("(! expires in 30 days)").count(),
                plain.matches("(!").count()
            ),
            (1, 1),
            "{plain}"
        );
        assert!(
            !plain.contains(['\x1B', '\r']) && !plain.contains("00 01"),
            "{plain}"
        );
        assert!(at_terminal(rig, "pivctl status").contains('\x1B'));
        assert!(!at_terminal(rig, "NO_COLOR=1 pivctl status").contains('\x1B'));
    });
}

#[test]
fn no_secret_is_asked_for_in_vain() {
    isolated(|rig| {
        let card = rig.insert(model("yubikey-5.2", cards::elliptic()));
        let says = |command: &str, words| {
            let said = at_terminal(rig, &format!("pivctl {command}"));
            assert!(
                said.contains(words) && !said.contains("Enter the"),
                "{command}: {said}"
            );
        };
        says("key generate 82 --algorithm ed25519", "version 5.7");
        says("key generate 9a", "Type yes");
        says("cert generate 9a --subject New", "will stop matching");
        says("key move 9a 82", "cannot move");
        card.wire().card.contents.pin.tries_left = 0;
        for command in [
            "pin change",
            "key generate 82",
            "cert request 9a",
            "test",
            "quickstart",
            "object read printed",
        ] {
            says(command, "the PIN is blocked");
        }
    });
}

#[test]
fn advice_works_when_it_is_pasted_even_beside_another_card() {
    isolated(|rig| {
        let (card, _other) = (
            rig.insert(cards::token(Contents::blank())),
            rig.insert_at(1, cards::standard(cards::elliptic())),
        );
        let follow = |words: &str| {
            let advice = rig.try_sh("pivctl doctor").stdout;
            let line = advice
                .lines()
                .find(|line| line.contains(words))
                .unwrap_or_else(|| panic!("{advice}"));
            let command = line[line.find("pivctl ").unwrap()..]
                .split('`')
                .next()
                .unwrap();
            let force = if words.starts_with("reset") {
                "--force"
            } else {
                ""
            };
            pivctl(
                rig,
                &format!(
                    "PIV_NEW_PIN={} PIV_NEW_PUK=13579135 {command} {force}",
                    if words == "quickstart" { "246810" } else { PIN }
                ),
            );
        };
        card.wire().card.contents.puk.tries_left = 0;
        follow("retries");
        assert_eq!(card.wire().card.contents.puk.tries_left, 3);
        follow("management-key");
        card.wire().card.contents.pin.tries_left = 0;
        card.wire().card.contents.puk.tries_left = 0;
        follow("reset`");
        follow("quickstart");
        assert!(!rig.sh("pivctl doctor").contains("factory"));
    });
}

#[test]
fn a_random_puk_goes_to_the_terminal_and_not_into_redirected_output() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        let shown = at_terminal(rig, "PIV_NEW_PIN=246810 pivctl quickstart > saved");
        let puk = String::from_utf8_lossy(&card.wire().card.contents.puk.value).into_owned();
        assert_ne!(puk, Contents::PUK);
        contains(&shown, &puk);
        let saved = rig.sh("cat saved");
        contains(&saved, "ecdsa-sha2-");
        assert!(!saved.contains(&puk), "{saved}");
    });
}

#[test]
fn a_long_wait_shows_progress_on_a_terminal_and_none_in_a_pipe() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        let screen = rig.home.join("screen");
        card.wire().intercept(move |card, apdu| {
            match (apdu[1], apdu[3]) {
                (0x47, 0x9A) => eventually(|| {
                    std::fs::read_to_string(&screen).is_ok_and(|shown| shown.contains(" 1 s"))
                }),
                (0x47, _) => std::thread::sleep(std::time::Duration::from_secs(2)),
                _ => {}
            }
            card.transmit(apdu)
        });
        let shown = pivctl(rig, "script -qefc 'pivctl key generate 9a' screen");
        let line = "Waiting for the card. 1 s";
        contains(&shown, line);
        contains(&shown, &format!("\r{}\r", " ".repeat(line.len())));

        let piped = pivctl(rig, "pivctl key generate 9d 2>&1");
        assert!(
            !piped.contains("Waiting") && !piped.contains('\r'),
            "{piped}"
        );
    });
}
