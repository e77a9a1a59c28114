//! NSS, GnuTLS, Java, p11-kit and the `cryptoki` crate.

use crate::common::*;

/// Gives the certificates the e-mail address by which S/MIME finds them.
pub fn mail_card(signing: Algorithm, sealing: Algorithm) -> Contents {
    use piv_sim::tlv::tlv;
    let mut contents = cards::with_keys(&[(0x9C, signing), (0x9D, sealing)]);
    for (slot, usage, address) in [
        (0x9C, [6, 0xC0], "sign@example.org"),
        (
            0x9D,
            if sealing.is_rsa() {
                [5, 0x20]
            } else {
                [3, 0x08]
            },
            "seal@example.org",
        ),
    ] {
        let mut subject = piv_sim::Subject::new(&format!("Holder {slot:X}"), slot);
        let names = tlv(4, &[&tlv(0x30, &[&tlv(0x81, &[address.as_bytes()])])]);
        let usage = tlv(4, &[&tlv(3, &[&usage])]);
        subject.extensions = [
            tlv(0x30, &[b"\x06\x03\x55\x1D\x11", &names]),
            tlv(0x30, &[b"\x06\x03\x55\x1D\x0F", &usage]),
        ]
        .concat();
        let certificate = cards::authority().certify(&subject, &contents.keys[&slot].private);
        contents.set_certificate(slot, &certificate);
    }
    contents
}

pub fn nss_database(rig: &Rig) {
    rig.write("ca.der", cards::authority().certificate());
    rig.sh("rm -rf db; mkdir db; certutil -N -d sql:db --empty-password
            certutil -A -d sql:db -n authority -t C,C, -i ca.der
            openssl x509 -inform der -in ca.der -out ca.pem
            modutil -force -dbdir sql:db -add piv -libfile $MODULE");
}

#[test]
fn nss_lists_the_certificates_as_the_users_with_no_pin() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        nss_database(rig);
        let listing = rig.sh("certutil -L -d sql:db -h 'PIV Demo Card'");
        assert_eq!(listing.matches("u,u,u").count(), 4, "{listing}");
        assert_eq!(pins_sent(&card), 0);
    });
}

#[test]
fn nss_signs_and_decrypts_mail() {
    isolated(|rig| {
        for signing in [Algorithm::Rsa2048, Algorithm::P256] {
            let card = rig.insert(cards::standard(mail_card(signing, Algorithm::Rsa2048)));
            nss_database(rig);
            rig.write("mail", MESSAGE);
            rig.write(
                "recipient.der",
                card.wire().card.contents.certificate(0x9D).unwrap(),
            );
            rig.sh(&format!(
                "cmsutil -S -d sql:db -p {PIN} -G -H SHA256 -Y NONE -N 'Holder 9C:Certificate for Digital Signature' -i mail -o signed
                 openssl cms -verify -inform der -in signed -CAfile ca.pem -out verified
                 openssl cms -encrypt -binary -aes256 -outform der -in mail -out sealed recipient.der
                 cmsutil -D -d sql:db -p {PIN} -i sealed -o opened"
            ));
            assert_eq!([rig.read("verified"), rig.read("opened")], [MESSAGE; 2]);
            rig.remove(card);
        }
    });
}

/// With Firefox's copy of NSS, because Debian 12's own has no ECDH in S/MIME.
#[test]
fn nss_decrypts_mail_to_an_elliptic_key() {
    isolated(|rig| {
        for (curve, options) in [
            (Algorithm::P256, "-aes128"),
            (Algorithm::P384, "-aes256 -keyopt ecdh_kdf_md:sha384"),
        ] {
            let card = rig.insert(cards::standard(mail_card(curve, curve)));
            nss_database(rig);
            rig.write("mail", MESSAGE);
            rig.write(
                "recipient.der",
                card.wire().card.contents.certificate(0x9D).unwrap(),
            );
            rig.sh(&format!(
"openssl cms -encrypt -binary -outform der -in mail -out sealed -recip recipient.der {options}
                LD_LIBRARY_PATH=/usr/lib/firefox-esr cmsutil -D -d sql:db -p {PIN} -i sealed -o opened"));
            assert_eq!(rig.read("opened"), MESSAGE);
            assert_eq!(card.wire().card.key_operations(), 1);
            rig.remove(card);
        }
    });
}

#[test]
fn gnutls_signs_with_9c() {
    isolated(|rig| {
        for (algorithm, hash) in [
            (Algorithm::Rsa2048, "sha256"),
            (Algorithm::P384, "sha384"),
            (Algorithm::Ed25519, "sha512"),
        ] {
            let card = rig.insert(cards::token(cards::with_keys(&[(0x9C, algorithm)])));
            let report = rig.sh(&format!(
                "GNUTLS_PIN={PIN} p11tool --provider $MODULE --hash {hash} --login --test-sign 'pkcs11:id=%02;type=private' 2>&1"
            ));
            assert_eq!(report.matches("... ok").count(), 3, "{report}");
            rig.remove(card);
        }
    });
}

#[test]
fn java_loads_the_key_store_and_signs_with_9a_and_9c() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let report = rig.sh(&format!(
            "java $PROGRAMS/KeyStoreCheck.java $MODULE {PIN} \
                'Certificate for PIV Authentication' SHA256withRSA \
                'Certificate for Digital Signature' SHA512withRSA \
                'Certificate for Card Authentication' SHA384withECDSA"
        ));
        assert_eq!(
            (
                report.matches("alias ").count(),
                report.matches("verified true").count()
            ),
            (4, 3)
        );
    });
}

#[test]
fn works_behind_p11_kit_server() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let _server = rig.serve("p11-kit server --foreground --provider $MODULE --name $PWD/socket pkcs11:model=PKCS%2315%20emulated", &listens_at("socket"));
        let client = paths::system_module("pkcs11/p11-kit-client.so");
        rig.write("message", MESSAGE);
        rig.sh("openssl dgst -sha256 -binary -out digest message");
        // This version of p11-kit passes on no ECDSA mechanism with a hash.
        for (slot, arguments) in [
            (0x9A, "SHA256-RSA-PKCS -i message"),
            (0x9E, "ECDSA -i digest"),
        ] {
            rig.sh(&format!(
                "P11_KIT_SERVER_ADDRESS=unix:path=$PWD/socket pkcs11-tool --module {} --pin {PIN} \
                    --sign --id 0{} -m {arguments} -o out",
                client.display(),
                cards::id(slot)
            ));
            let key = card.wire().card.contents.keys[&slot].private.clone();
            verify(
                rig,
                &key,
                MESSAGE,
                &rig.read("out"),
                "-rawin -digest sha256",
            );
        }
    });
}

#[test]
fn the_cryptoki_crate_takes_the_3_2_interface() {
    use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
    use cryptoki::object::{Attribute, ObjectClass};
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::usual()));
        let library = Pkcs11::new(paths::module()).unwrap();
        library
            .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
            .unwrap();
        assert_eq!(
            library
                .get_library_info()
                .unwrap()
                .cryptoki_version()
                .to_string(),
            "3.2"
        );

        let session = library
            .open_ro_session(library.get_slots_with_token().unwrap()[0])
            .unwrap();
        session
            .login(cryptoki::session::UserType::User, Some(&PIN.into()))
            .unwrap();
        let keys = session.find_objects(&[
            Attribute::Class(ObjectClass::PRIVATE_KEY),
            Attribute::Id(vec![1]),
        ]);
        let signature = session.sign(
            &cryptoki::mechanism::Mechanism::Sha256RsaPkcs,
            keys.unwrap()[0],
            MESSAGE,
        );
        verify(
            rig,
            &cards::key(Algorithm::Rsa2048, 0x9A),
            MESSAGE,
            &signature.unwrap(),
            "-rawin -digest sha256",
        );
    });
}
