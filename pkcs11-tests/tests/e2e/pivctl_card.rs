//! The rest of pivctl: status, doctor, secrets, objects and setup.

use piv_sim::tlv::tlv;
use serde_json::{Value, json};

use crate::common::*;

#[test]
fn status_shows_the_keys_and_escapes_the_cards_text() {
    isolated(|rig| {
        let mut contents = cards::usual();
        let subject = piv_sim::Subject::new("a\x1b[2J\u{9b}\u{202e}b", 1);
        contents.set_certificate(
            0x9C,
            &cards::authority().certify(&subject, &contents.keys[&0x9C].private),
        );
        contents.pin.tries_left = 2;
        let _card = rig.insert(cards::token(contents));
        let (plain, json) = (rig.sh("pivctl status"), rig.sh("pivctl status --json"));
        contains(&plain, "2 of 3 tries left");
        contains(
            &plain,
            "9a    RSA-2048  once    never   2049-12-31  CN=PIV Demo Card",
        );
        assert!(plain.is_ascii() && json.is_ascii() && !(plain + &json).contains('\x1b'));

        let readers = &serde_json::from_str::<Value>(&json).unwrap()["readers"];
        let card = &readers[0]["card"];
        assert_eq!(
            json!([
                card["pin"]["tries_left"],
                card["keys"][1]["pin_policy"],
                readers[1]["card"]
            ]),
            json!([2, "always", null])
        );
    });
}

#[test]
fn with_several_cards_and_none_picked_nothing_is_written() {
    isolated(|rig| {
        assert_eq!(rig.try_sh("pivctl status").code, Some(2));
        let cards = [0, 1].map(|reader| rig.insert_at(reader, cards::token(Contents::blank())));
        let ran = try_pivctl(rig, "pivctl init");
        assert!(
            ran.code == Some(2) && ran.stderr.contains("--reader"),
            "{ran:?}"
        );
        pivctl(rig, "pivctl init --reader '00 01'");
        assert_eq!(
            cards.map(|card| card.wire().card.contents.objects.len()),
            [0, 2]
        );
    });
}

#[test]
fn doctor_names_each_cause_with_its_remedy_and_sends_no_pin() {
    isolated(|rig| {
        let says = |rig: &Rig, code, cause: &str, remedy: &str| {
            let ran = try_pivctl(rig, "pivctl doctor");
            assert!(
                ran.code == Some(code) && ran.stdout.contains(cause) && ran.stdout.contains(remedy),
                "{cause}: {ran:?}"
            );
        };
        says(rig, 2, "no card in any reader", "Insert");
        let card = rig.insert(cards::token(cards::elliptic()));
        says(
            rig,
            0,
            "PIN is still the factory default",
            "pivctl pin change",
        );
        says(rig, 0, "ssh-agent will refuse", "-P");
        let gpg = Intruder::exclusive().unwrap();
        says(rig, 1, "scdaemon", "pcsc-shared");
        drop(gpg);

        rig.settings("\nnames = 3");
        says(rig, 1, "config.toml, line 2", "Correct");
        rig.settings("");
        card.wire().card.contents.pin.tries_left = 0;
        says(rig, 1, "PIN is blocked", "pivctl pin unblock");
        let mut expired = cards::elliptic().certificate(0x9C).unwrap().to_vec();
        let year = expired
            .windows(6)
            .position(|date| date == b"491231")
            .unwrap();
        expired[year..][..2].copy_from_slice(b"21");
        card.wire().card.contents.set_certificate(0x9C, &expired);
        says(rig, 1, "slot 9C expired on 2021-12-31", "cert request");
        for (profile, slot) in [(Profile::token(), 0x9A), (Profile::standard(), 0x9E)] {
            card.wire().card.profile = profile;
            card.wire()
                .card
                .contents
                .set_key(slot, cards::key(Algorithm::P256, 1));
            says(
                rig,
                1,
                &format!("slot {slot:X} does not fit its certificate"),
                "cert import",
            );
        }
        card.wire().intercept(|_, _| vec![0x6A, 0x82]);
        says(rig, 2, "not a PIV card", "switch");
        assert_eq!(pins_sent(&card), 0);

        rig.start_pcscd(&[]);
        says(rig, 2, "no reader", "plug");
        rig.stop_pcscd();
        says(rig, 2, "pcscd is not running", "systemctl");
        let hidden = rig.try_sh("unshare -mr sh -c 'mount -t tmpfs none /usr/sbin; pivctl doctor'");
        contains(&hidden.stdout, "pcscd is not installed");
        // What libpcsclite returns when polkit says no.
        rig.sh("echo 'long SCardEstablishContext(void) { return 0x8010006A; }' | cc -shared -xc - -o denied.so");
        contains(
            &rig.try_sh("LD_PRELOAD=$PWD/denied.so pivctl doctor").stdout,
            "polkit rule",
        );
    });
}

#[test]
fn the_pin_the_puk_and_the_management_key_change() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        assert_eq!(
            try_pivctl(rig, "PIV_NEW_PIN=1234 pivctl pin change").code,
            Some(2)
        );
        rig.sh("printf '123456\\r\\n222222\\r\\n' | pivctl pin change
                PIV_PUK=12345678 PIV_NEW_PUK=87654321 pivctl puk change");
        card.wire().card.contents.pin.tries_left = 0;
        contains(
            &try_pivctl(rig, "PIV_NEW_PIN=333333 pivctl pin change").stderr,
            "pivctl pin unblock",
        );
        rig.sh("PIV_PUK=87654321 PIV_NEW_PIN=333333 pivctl pin unblock");
        let pin = card.wire().card.contents.pin.clone();
        assert_eq!((&pin.value[..6], pin.tries_left), (&b"333333"[..], 3));

        let key = rig.sh("pivctl management-key change --generate --algorithm aes256");
        let stored = card.wire().card.contents.management_key.clone();
        assert_eq!(
            (stored.algorithm, hex::encode(stored.value) + "\n"),
            (0x0C, key.clone())
        );
        assert_eq!(rig.try_sh("pivctl init").code, Some(2));
        rig.sh(&format!(
            "PIV_MANAGEMENT_KEY={} pivctl init",
            key.trim().to_uppercase()
        ));
    });
}

#[test]
fn a_terminal_prompts_without_echo() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        let screen = rig.sh(
            "typed() { until grep -qs \"$1\" screen; do sleep 0.05; done
                       until stty -F $(< tty) | grep -qw -e -echo; do sleep 0.05; done; echo $2; }
             { typed 'the PIN' 123456; typed 'new PIN' 777777; typed again 777777; } | script -qefc 'tty > tty; pivctl pin change' screen",
        );
        assert!(
            screen.contains("The PIN is changed") && !screen.contains("777777"),
            "{screen}"
        );
        assert!(card.wire().card.contents.pin.value.starts_with(b"777777"));
    });
}

#[test]
fn a_management_key_kept_behind_the_pin_is_used_kept_current_and_never_overwritten() {
    isolated(|rig| {
        let mut contents = Contents::blank();
        let kept = |key: &[u8]| tlv(0x88, &[&tlv(0x89, &[key])]);
        contents.management_key.value = vec![0x42; 24];
        contents.objects.extend([
            (0x5FFF00, vec![0x80, 3, 0x81, 1, 2]),
            (0x5FC109, kept(&[0x42; 24])),
        ]);
        let card = rig.insert(cards::token(contents));
        let key = rig.sh(&format!(
            "PIV_PIN={PIN} pivctl management-key change --generate"
        ));
        for command in [
            "object read printed",
            "object write printed /dev/null --force",
        ] {
            contains(
                &rig.try_sh(&format!("PIV_PIN={PIN} pivctl {command}"))
                    .stderr,
                "holds the management key",
            );
        }
        assert_eq!(
            card.wire().card.contents.objects[&0x5FC109],
            kept(&hex::decode(key.trim()).unwrap())
        );
    });
}

#[test]
fn objects_are_read_and_written_by_name_tag_or_oid() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(Contents::blank()));
        rig.write("printed", b"\x01\x03Ada\xFE\0");
        pivctl(
            rig,
            "pivctl object write printed printed
                     pivctl object read 5fc109 | cmp - printed
                     pivctl object read 2.16.840.1.101.3.7.2.48.1 copy; cmp copy printed",
        );
        for (command, words) in [
            ("write printed printed", "--force"),
            ("write chuid printed", "malformed CHUID"),
            ("read face", "has no"),
            ("read printed copy", "overwritten"),
        ] {
            let ran = try_pivctl(rig, &format!("pivctl object {command}"));
            assert!(ran.code == Some(1) && ran.stderr.contains(words), "{ran:?}");
        }
    });
}

#[test]
fn the_lines_of_setup_work_for_a_path_with_a_space() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let listed = rig.sh(&format!(
            "mkdir -p 'my place' .mozilla/firefox/a.default; cp $MODULE $ARTIFACTS/pivctl 'my place'; PATH=\"$PWD/my place:$PATH\"
             pivctl setup ssh | grep ^ssh-keygen | bash
             pivctl setup ssh | grep ^PKCS11 > config; ssh -F config -G host | grep pkcs11provider
             certutil -N -d sql:.mozilla/firefox/a.default --empty-password
             pivctl setup firefox | bash; certutil -L -d sql:.mozilla/firefox/a.default -h all
             pivctl setup openssl | sed 's/type=private/&;pin-value={PIN}/' | bash
             pivctl setup java > piv.cfg; $(grep -o 'keytool.*' piv.cfg) -storepass {PIN}"
        ));
        for expected in [
            "PIV AUTH pubkey",
            "my place/libpiv_pkcs11.so",
            "u,u,u",
            "BEGIN CERTIFICATE REQUEST",
            "contains 4 entries",
        ] {
            contains(&listed, expected);
        }
    });
}
