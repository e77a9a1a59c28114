//! Keys and certificates as OpenSSL, OpenSSH, NSS and Java write them.

use crate::common::*;

/// A key in `key.pem`, its certificate in `own.pem`, and their issuer in `ca.pem`.
fn issue(rig: &Rig) -> Inserted<Card> {
    let key = cards::key(Algorithm::Rsa2048, 0x9A);
    rig.write("key.der", key.to_pkcs8().unwrap());
    rig.write("public.der", key.spki());
    rig.sh("openssl pkey -in key.der -out key.pem
            openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ca.key -subj /CN=CA -out ca.pem
            openssl req -x509 -CA ca.pem -CAkey ca.key -key key.pem -subj /CN=Delivered -out own.pem; openssl x509 -in own.pem -outform der -out own.der");
    rig.insert(cards::token(Contents::blank()))
}

const SETUP: &str = "export PIV_FILE_PASSWORD=sécret; rm -f file; old='-provider legacy -provider default'
    p12() { openssl pkcs12 -export -inkey key.pem -in own.pem -certfile ca.pem -out file -passout env:PIV_FILE_PASSWORD \"$@\"; }
    p8() { openssl pkcs8 -topk8 -in key.pem -out file -passout env:PIV_FILE_PASSWORD \"$@\"; }
    rsa() { openssl rsa -in key.pem -passout env:PIV_FILE_PASSWORD \"$@\"; }";

/// Returns the certificate that was stored.
#[track_caller]
fn import(rig: &Rig, card: &Inserted<Card>, make: &str) -> Vec<u8> {
    card.wire().card.contents = Contents::blank();
    pivctl(rig, &format!("{SETUP}\n{make}\npivctl key import 9a file"));
    let contents = card.wire().card.contents.clone();
    assert_eq!(
        contents.keys[&0x9A].private.spki(),
        rig.read("public.der"),
        "{make}"
    );
    contents.certificate(0x9A).unwrap().into()
}

#[test]
fn an_identity_arrives_with_its_certificate() {
    isolated(|rig| {
        let card = issue(rig);
        let keytool = |kind| {
            format!(
                "PIV_FILE_PASSWORD=secret; p12; mv file p12; keytool -importkeystore -srckeystore p12 -srcstorepass secret -destkeystore file -deststorepass secret -deststoretype {kind}"
            )
        };
        for make in [
            "p12",
            "p12 -legacy",
            "p12 -legacy -certpbe PBE-SHA1-RC4-128 -keypbe PBE-SHA1-2DES -nomaciter",
            "p12 -keypbe NONE -certpbe NONE -nomac",
            "p12 -macalg sha512 -keypbe camellia-256-cbc; base64 file > text; mv text file",
            "PIV_FILE_PASSWORD=; p12",
            "PIV_FILE_PASSWORD=; p12 -legacy",
            "p12; openssl pkcs12 -in file -passin env:PIV_FILE_PASSWORD -nodes -out pem; mv pem file",
            "cat key.pem own.pem ca.pem > file",
            "(cat ca.pem; rsa -traditional -aes256; cat own.pem) | sed 's/$/\\r/' | iconv -t UTF-16 > file",
            "PIV_FILE_PASSWORD=secret; p12 -name own; certutil -N -d sql:. --empty-password; pk12util -d sql:. -i file -W secret; rm file; pk12util -d sql:. -n own -o file -W secret",
            &keytool("pkcs12"),
            &keytool("jks"),
        ] {
            assert_eq!(import(rig, &card, make), rig.read("own.der"), "{make}");
        }
        for make in [
            "p12",
            "openssl cms -sign -stream -signer own.pem -inkey key.pem -certfile ca.pem -in ca.pem -outform der -out file",
            "(cat own.pem; rsa -aes256) > file; PIV_FILE_PASSWORD=",
        ] {
            card.wire().card.contents.objects.clear();
            pivctl(rig, &format!("{SETUP}\n{make}\npivctl cert import 9a file"));
            assert_eq!(
                card.wire().card.contents.certificate(0x9A).unwrap(),
                rig.read("own.der")
            );
        }
    });
}

#[test]
fn a_key_alone_arrives_under_any_cipher() {
    isolated(|rig| {
        let card = issue(rig);
        for make in [
            "p8",
            "p8 -outform der -v2 des3 -v2prf hmacWithSHA1",
            "p8 -scrypt",
            "p8 -v2 aria-128-cbc",
            "p8 -v1 PBE-SHA1-3DES",
            "p8 $old -v1 PBE-MD5-DES",
            "p8 $old -v1 PBE-SHA1-RC2-64",
            "rsa -traditional -des3 > file",
            "rsa -traditional -camellia192 > file",
            "rsa $old -outform pvk > file",
            "rsa $old -outform pvk -pvk-weak > file",
            "openssl rsa -in key.pem -outform msblob > file",
            "install -m 600 key.pem file; ssh-keygen -p -f file -N sécret -a 2",
        ] {
            import(rig, &card, make);
        }
        rig.sh("openssl ecparam -genkey -name secp384r1 -out key.pem; openssl pkey -in key.pem -pubout -outform der -out public.der");
        for make in [
            "openssl ec -in key.pem -param_enc explicit -out file",
            "openssl ec -in key.pem -param_enc explicit | openssl pkey -out file",
            "install -m 600 key.pem file; ssh-keygen -p -f file -N sécret -a 2 -Z chacha20-poly1305@openssh.com",
        ] {
            import(rig, &card, make);
        }
        for (kind, password) in [("ed25519", ""), ("ed25519", "sécret"), ("ecdsa", "")] {
            pivctl(rig, &format!("{SETUP}; ssh-keygen -t {kind} -N '{password}' -a 2 -f file; pivctl key import 9a file --force
                 cmp <(cut -d ' ' -f 2 file.pub) <(pivctl key public 9a --format ssh | cut -d ' ' -f 2)"));
        }
    });
}

#[test]
fn a_bad_file_is_refused_with_its_cause_before_the_card_is_written() {
    isolated(|rig| {
        let card = issue(rig);
        let huge = |make| {
            format!(
                "{make} -iter 65536; perl -0777 -pi -e 's/\\x02\\x03\\x01\\0\\0/\\x02\\x03\\x7F\\0\\0/g' file"
            )
        };
        for (make, code, words) in [
            ("p12; PIV_FILE_PASSWORD=other", 1, "the password is wrong"),
            (
                "rsa -traditional -aes128 > file; PIV_FILE_PASSWORD=other",
                1,
                "the password is wrong",
            ),
            ("p8; PIV_FILE_PASSWORD=", 2, "set PIV_FILE_PASSWORD"),
            (&huge("p12"), 1, "iteration count"),
            (&huge("p8 -outform der"), 1, "iteration count"),
            ("p12 -nokeys", 1, "no private key"),
            ("p12; truncate -s -9 file", 1, "cut short"),
            ("cat key.pem ca.key > file", 1, "more than one key"),
            (
                "openssl pkey -in key.pem -pubout -out file",
                1,
                "a public key",
            ),
        ] {
            refused(
                rig,
                &format!("{SETUP}\n{make}\npivctl key import 9a file"),
                code,
                words,
            );
        }
        refused(
            rig,
            "cat key.pem own.pem | pivctl key import 9a - --subject Other",
            2,
            "has the key's certificate",
        );
        assert_eq!(writes(&card), 0);
        contains(
            &pivctl(rig, "cat key.pem ca.pem | pivctl key import 9a - 2>&1"),
            "no certificate in the file is for its key",
        );
    });
}
