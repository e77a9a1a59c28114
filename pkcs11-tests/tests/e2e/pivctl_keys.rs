//! `pivctl key`, from a blank card on.

use pkcs11_tests::nitrokey::Nitrokey;

use crate::common::*;

#[test]
fn each_algorithm_gives_a_key_that_works_at_once() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        for (slot, algorithm) in [
            (0x9A, "p256"),
            (0x9C, "rsa2048"),
            (0x9E, "p384"),
            (0x82, "ed25519"),
            (0x83, "x25519"),
            (0x95, "rsa3072"),
        ] {
            let printed = pivctl(
                rig,
                &format!("pivctl key generate {slot:x} --algorithm {algorithm}"),
            );
            rig.write(
                "card.der",
                card.wire().card.contents.keys[&slot].private.spki(),
            );
            assert_eq!(
                rig.sh("openssl pkey -pubin -inform der -in card.der"),
                printed
            );
            assert_eq!(rig.sh(&format!("pivctl key public {slot:x}")), printed);
            assert_eq!(
                rig.sh(&format!(
                    "pivctl cert export {slot:x} | tee own.pem | openssl x509 -noout -pubkey"
                )),
                printed
            );
            if algorithm != "x25519" {
                rig.sh(&format!(
                    "openssl verify -check_ss_sig -CAfile own.pem own.pem
                     pivctl key public {slot:x} --format openssh | ssh-keygen -lf -"
                ));
                let request = pivctl(
                    rig,
                    &format!(
                        "pivctl cert request {slot:x} --subject '/O=Example/CN=A, B' | openssl req -noout -verify -subject 2>&1"
                    ),
                );
                assert!(
                    request.contains("verify OK")
                        && request.contains(r#"O = Example, CN = "A, B""#),
                    "{request}"
                );
            }
        }
        contains(
            &rig.sh("ssh-keygen -D $MODULE 2> /dev/null"),
            rig.sh("pivctl key public 9c --format openssh | cut -d ' ' -f 2")
                .trim(),
        );
        assert_eq!(
            rig.module().user().ids(CKO_PRIVATE_KEY),
            [1, 2, 4, 5, 6, 0x24]
        );
        assert!(!card.wire().card.is_unlocked());
    });
}

/// From a blank card to a signature by OpenSC.
fn provisions(rig: &Rig) {
    rig.write("message", MESSAGE);
    pivctl(rig, &format!(
        "pivctl init --force
         pivctl key generate 9a --algorithm rsa2048 --subject 'CN=My card' > 9a.pem
         pivctl key generate 9c --algorithm p256
         pivctl key generate 9d --algorithm p384
         if pivctl key generate 9a; then exit 1; fi
         pivctl doctor
         PIV_NEW_PIN=654321 pivctl pin change
         pkcs11-tool --module {} --token-label 'My card' --pin 654321 --sign --id 01 -m SHA256-RSA-PKCS -i message -o signature
         openssl dgst -sha256 -verify 9a.pem -signature signature message",
        paths::system_module("opensc-pkcs11.so").display()
    ));
    let module = rig.module();
    let session = module.session();
    session.login(CKU_USER, "654321").unwrap();
    assert_eq!(session.ids(CKO_PRIVATE_KEY), [1, 2, 3]);
}

#[test]
fn a_blank_standard_card_becomes_one_that_opensc_uses() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(Contents::blank()));
        provisions(rig);
    });
}

#[test]
fn so_does_nitrokeys_firmware() {
    Nitrokey::build();
    isolated(|rig| {
        let _card = rig.insert(Nitrokey::start());
        provisions(rig);
    });
}

#[test]
fn nothing_is_replaced_or_deleted_without_consent_or_with_a_bad_input() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        contents.objects.remove(&0x5FC10B);
        let card = rig.insert(cards::standard(contents));
        rig.write("other.der", cards::usual().certificate(0x9A).unwrap());
        rig.write(
            "renewed.der",
            cards::authority().certify(
                &piv_sim::Subject::new("Renewed", 1),
                &cards::key(Algorithm::P256, 0x9A),
            ),
        );
        rig.write(
            "key.der",
            cards::key(Algorithm::P256, 1).to_pkcs8().unwrap(),
        );
        for (command, code, words) in [
            (
                "pivctl key generate 9a",
                1,
                "holds a key (CN=PIV Demo Card)",
            ),
            ("pivctl key generate 9d", 1, "holds a key"),
            ("pivctl key delete 9a", 1, "--force"),
            ("pivctl cert delete 9a", 1, "--force"),
            ("pivctl cert import 9a renewed.der", 1, "--force"),
            ("pivctl init", 1, "--force"),
            (
                "pivctl cert import 9a other.der --force",
                1,
                "is for another key",
            ),
            (
                "pivctl cert import 9d renewed.der --force",
                1,
                "is for another key",
            ),
            ("pivctl cert import 9a key.der --force", 1, "no certificate"),
            (
                "pivctl cert import 9a /dev/zero --force",
                1,
                "larger than 1 MiB",
            ),
            (
                "pivctl cert import 9a missing --force",
                2,
                "cannot read missing",
            ),
            (
                "pivctl key import 9a key.der --force",
                1,
                "cannot import keys",
            ),
            (
                "pivctl key generate 9a --force --touch-policy always",
                1,
                "no PIN or touch policies",
            ),
            (
                "pivctl key generate 9a --force --subject X=1",
                2,
                "write it as",
            ),
            ("pivctl key generate 9b", 2, "a key slot is"),
            (
                "PIV_PIN=000000 pivctl key generate 9a --force",
                1,
                "2 tries are left",
            ),
            ("PIV_PIN= pivctl key generate 9a --force", 2, "set PIV_PIN"),
            (
                "PIV_MANAGEMENT_KEY=$(printf %048d 0) pivctl key generate 9a --force",
                1,
                "refused the management key",
            ),
        ] {
            let ran = try_pivctl(rig, command);
            assert!(
                ran.code == Some(code) && ran.stderr.contains(words),
                "{command}: {ran:?}"
            );
        }
        assert!(
            card.wire()
                .log
                .iter()
                .all(|exchange| ![0xDB, 0x47].contains(&exchange.command[1]))
        );
    });
}

#[test]
fn a_terminal_asks_before_it_replaces() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        for (answer, code, remains) in [("no", 1, true), ("yes", 0, false)] {
            let ran = try_pivctl(
                rig,
                &format!("echo {answer} | script -qec 'pivctl key delete 9a' /dev/null"),
            );
            contains(&ran.stdout, "Type yes");
            assert_eq!(
                (ran.code, card.wire().card.contents.keys.contains_key(&0x9A)),
                (Some(code), remains)
            );
        }
    });
}

#[test]
fn a_card_that_cannot_show_an_empty_slot_is_said_to() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(Contents::blank()));
        contains(
            &pivctl(rig, "pivctl key generate 9a 2>&1"),
            "cannot tell for certain",
        );
        card.wire().intercept(|card, apdu| match apdu {
            [_, 0x87, _, 0x9E, ..] => vec![0x69, 0x82],
            _ => card.transmit(apdu),
        });
        let ran = try_pivctl(rig, "pivctl key generate 9e");
        assert!(
            ran.code == Some(1) && ran.stderr.contains("cannot tell whether slot 9E is empty"),
            "{ran:?}"
        );
    });
}

#[test]
fn keys_import_in_each_format_with_their_policies() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        for make in [
            "openssl genrsa -traditional 2048",
            "openssl ecparam -genkey -name secp384r1",
            "openssl genpkey -algorithm ed25519 | sed 's/$/\\r/'",
            "openssl genpkey -algorithm x25519",
            "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 | openssl pkcs8 -topk8 -nocrypt -outform der",
        ] {
            let said = pivctl(
                rig,
                &format!(
                    "{make} > key; openssl pkey -in key -pubout -outform der -out public
                 pivctl key import 9a key --force --pin-policy always --touch-policy cached 2>&1"
                ),
            );
            assert_eq!(said.contains("Touch the token"), !make.contains("x25519"));
            let key = card.wire().card.contents.keys[&0x9A].clone();
            assert_eq!(
                (key.private.spki(), key.pin, key.touch),
                (rig.read("public"), PinRule::Always, true)
            );
        }
        for (make, words) in [
            (
                "openssl genpkey -algorithm ed25519 -aes256 -pass pass:secret",
                "encrypted",
            ),
            ("openssl genrsa -3 2048", "65537"),
            (
                "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-521",
                "unsupported key",
            ),
        ] {
            contains(
                &try_pivctl(rig, &format!("{make} | pivctl key import 9a - --force")).stderr,
                words,
            );
        }
    });
}

#[test]
fn a_missed_touch_loses_no_public_key_and_a_generated_key_is_attested() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        card.wire().card.touched = false;
        contains(
            &pivctl(rig, "pivctl key generate 9a --touch-policy always 2>&1"),
            "not touched in time",
        );
        rig.sh("pivctl key attest 9a > chain.pem; sed '1,/END/d' chain.pem > issuer.pem
                openssl verify -CAfile issuer.pem chain.pem
                openssl x509 -in chain.pem -noout -pubkey | cmp - <(pivctl cert export 9a | openssl x509 -noout -pubkey)");
    });
}
