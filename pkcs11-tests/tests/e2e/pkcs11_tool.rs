//! OpenSC's pkcs11-tool on our module, with OpenSSL checking each result.

use crate::common::*;

const TOOL: &str = "pkcs11-tool --module $MODULE";

#[test]
fn lists_the_token_and_its_objects() {
    isolated(|rig| {
        let mut contents = cards::usual();
        cards::add_retired(&mut contents, 20);
        let _card = rig.insert(cards::standard(contents));

        let slots = rig.sh(&format!("{TOOL} --list-slots"));
        contains(&slots, "token label        : PIV Demo Card");
        contains(&slots, "(empty)");
        let public = rig.sh(&format!("{TOOL} --list-objects"));
        let all = rig.sh(&format!("{TOOL} --list-objects --pin {PIN}"));
        assert_eq!(public.matches("Certificate Object").count(), 24);
        assert_eq!(public.matches("Public Key Object").count(), 24);
        assert_eq!(public.matches("Private Key Object").count(), 1);
        assert_eq!(all.matches("Private Key Object").count(), 24);
    });
}

#[test]
fn signs_with_9a_9c_and_9e() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        rig.write("message", MESSAGE);
        let login = format!("--pin {PIN}");
        for (slot, mechanism, check) in [
            (0x9A, "SHA256-RSA-PKCS", "-digest sha256"),
            (
                0x9C,
                "SHA384-RSA-PKCS-PSS",
                "-digest sha384 -pkeyopt rsa_padding_mode:pss",
            ),
            (0x9E, "ECDSA-SHA256", "-digest sha256"),
        ] {
            let id = cards::id(slot);
            rig.sh(&format!(
                "{TOOL} {login} --sign --id {id:02x} -m {mechanism} -i message -o out"
            ));
            let key = card.wire().card.contents.keys[&slot].private.clone();
            verify(
                rig,
                &key,
                MESSAGE,
                &rig.read("out"),
                &format!("-rawin {check}"),
            );
        }
        assert!(!card.wire().card.is_unlocked());
    });
}

#[test]
fn decrypts_with_9d() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        rig.write("secret", MESSAGE);
        rig.sh(&format!(
            "{TOOL} --read-object --type pubkey --id 03 -o public.der
             openssl pkeyutl -encrypt -pubin -keyform der -inkey public.der -in secret -out sealed
             {TOOL} --pin {PIN} --decrypt --id 03 -m RSA-PKCS -i sealed -o opened"
        ));
        assert_eq!(rig.read("opened"), MESSAGE);
    });
}

#[test]
fn derives_with_9d() {
    isolated(|rig| {
        for (algorithm, curve) in [(Algorithm::P256, "P-256"), (Algorithm::P384, "P-384")] {
            let card = rig.insert(cards::standard(cards::with_keys(&[(0x9D, algorithm)])));
            rig.write("card.der", cards::key(algorithm, 0x9D).spki());
            rig.sh(&format!(
                "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:{curve} -out peer.key
                 openssl pkey -in peer.key -pubout -outform der -out peer.der
                 openssl pkeyutl -derive -inkey peer.key -peerform der -peerkey card.der -out theirs
                 {TOOL} --pin {PIN} --derive --id 03 -m ECDH1-DERIVE -i peer.der -o ours"
            ));
            assert_eq!(rig.read("ours"), rig.read("theirs"));
            rig.remove(card);
        }
    });
}

#[test]
fn its_own_test_finds_no_error() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let report = rig.sh(&format!("{TOOL} --test --login --pin {PIN} 2>&1"));
        contains(&report, "No errors");
        contains(&report, "RSA-PKCS-OAEP");
        assert!(!report.contains("ERR"), "{report}");
    });
}
