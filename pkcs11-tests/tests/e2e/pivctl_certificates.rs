//! `pivctl cert`.

use piv_sim::tlv::tlv;

use crate::common::*;

#[test]
fn certificates_import_as_people_have_them() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let expected = card.wire().card.contents.objects[&0x5FC10B].clone();
        rig.write("leaf.der", cards::elliptic().certificate(0x9D).unwrap());
        rig.write("ca.der", cards::authority().certificate());
        rig.sh(
            "for name in leaf ca; do openssl x509 -inform der -in $name.der -out $name.pem; done",
        );
        for make in [
            "cat leaf.der",
            "sed 's/$/\\r/' leaf.pem",
            "printf '\\xEF\\xBB\\xBF'; cat leaf.pem",
            "iconv -t UTF-16 leaf.pem",
            "openssl x509 -text -in leaf.pem; echo regards",
            "base64 -w 0 leaf.der",
            "cat ca.pem leaf.pem",
            "openssl crl2pkcs7 -nocrl -certfile ca.pem -certfile leaf.pem -outform der",
        ] {
            // With no certificate to go by, the key itself must show which one fits.
            card.wire().card.contents.objects.remove(&0x5FC10B);
            pivctl(rig, &format!("({make}) > file; pivctl cert import 9d file"));
            assert_eq!(
                card.wire().card.contents.objects[&0x5FC10B],
                expected,
                "{make}"
            );
        }
    });
}

#[test]
fn key_history_follows_the_retired_slots() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        for (command, count) in [
            ("key generate 82", 1),
            ("key generate 85", 4),
            ("key generate 83", 4),
            ("cert delete 85 --force", 2),
            ("key delete 82 --force", 2),
            ("key delete 83 --force", 0),
        ] {
            pivctl(rig, &format!("pivctl {command}"));
            assert_eq!(
                card.wire().card.contents.objects[&0x5FC10C],
                [0xC1, 1, count, 0xC2, 1, 0, 0xFE, 0],
                "{command}"
            );
        }
    });
}

#[test]
fn an_off_card_file_lets_retired_keys_decrypt() {
    isolated(|rig| {
        let key = cards::key(Algorithm::Rsa2048, 0x9D);
        let certificate = cards::authority().certify(&piv_sim::Subject::new("Old mail", 1), &key);
        rig.write(
            "file",
            tlv(0x30, &[&tlv(0x30, &[&[4, 1, 0x95], &certificate])]),
        );
        rig.write(
            "forged",
            tlv(0x30, &[&tlv(0x30, &[&[4, 1, 0x94], &certificate])]),
        );
        let url = format!(
            "http://example.org/{}",
            &rig.sh("sha256sum file")[..64].to_uppercase()
        );
        let mut contents = cards::elliptic();
        contents.set_key(0x95, key);
        contents.objects.insert(
            0x5FC10C,
            [
                &[0xC1, 1, 0, 0xC2, 1, 1],
                &tlv(0xF3, &[url.as_bytes()])[..],
                &[0xFE, 0],
            ]
            .concat(),
        );
        let _card = rig.insert(cards::standard(contents));

        contains(
            &rig.try_sh("pivctl cert import-off-card forged").stderr,
            "SHA-256",
        );
        assert_eq!(rig.module().user().ids(CKO_PRIVATE_KEY), [1, 2, 3, 4]);
        rig.sh("pivctl cert import-off-card file");
        let module = rig.module();
        let session = module.user();
        let sealed = session.run(
            Family::Encrypt,
            CKM_RSA_PKCS,
            session.object(CKO_PUBLIC_KEY, 0x95),
            MESSAGE,
        );
        assert_eq!(
            session
                .run(
                    Family::Decrypt,
                    CKM_RSA_PKCS,
                    session.key(0x95),
                    &sealed.unwrap()
                )
                .unwrap(),
            MESSAGE
        );
    });
}

#[test]
fn a_renewal_keeps_the_names_and_usages_that_are_not_given_anew() {
    isolated(|rig| {
        let _card = rig.insert(cards::token(Contents::blank()));
        pivctl(
            rig,
            "pivctl key generate 9a --san email:a@example.org --key-usage digitalSignature --eku clientAuth",
        );
        for command in [
            "cert request 9a --eku emailProtection | openssl req",
            "cert generate 9a --force --eku emailProtection; pivctl cert export 9a | openssl x509",
        ] {
            let shown = pivctl(rig, &format!("pivctl {command} -noout -text"));
            for part in [
                "email:a@example.org",
                "Digital Signature",
                "E-mail Protection",
            ] {
                contains(&shown, part);
            }
            assert!(!shown.contains("Client Authentication"));
        }
        assert!(
            !pivctl(
                rig,
                "pivctl cert request 9a --subject CN=Other | openssl req -noout -text"
            )
            .contains("example.org")
        );
    });
}
