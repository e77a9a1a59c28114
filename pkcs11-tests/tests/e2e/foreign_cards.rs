//! Cards that we did not write.

use pkcs11_tests::nitrokey::Nitrokey;

use crate::common::*;

#[test]
fn nitrokeys_firmware_lists_signs_and_decrypts() {
    Nitrokey::build();
    isolated(|rig| {
        let card = rig.insert(Nitrokey::start());
        // Yubico's tool selects by five bytes of the AID, and the firmware wants nine.
        card.wire().intercept(|card, apdu| match apdu {
            [0, 0xA4, 4, 0, 5, ..] => card.transmit(b"\0\xA4\x04\0\x09\xA0\0\0\x03\x08\0\0\x10\0"),
            _ => card.transmit(apdu),
        });
        rig.write("message", MESSAGE);
        // Yubico's tool and OpenSSL set the card up, so that none of our code is on both sides.
        rig.sh(
            "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out ca.key
                for key in 9a:RSA2048 9c:ECCP384 9d:RSA2048 9e:ECCP256; do
                    yubico-piv-tool -r sim -a generate -s ${key%:*} -A ${key#*:} -o ${key%:*}.pem
                    openssl x509 -new -subj /CN=Nitrokey -key ca.key -force_pubkey ${key%:*}.pem |
                        yubico-piv-tool -r sim -a import-certificate -s ${key%:*}
                done",
        );
        let tool = format!("pkcs11-tool --module $MODULE --pin {PIN}");
        let listing = rig.sh(&format!("{tool} --list-objects"));
        assert_eq!(listing.matches("Private Key Object").count(), 4);
        for (slot, id, mechanism) in [
            ("9a", 1, "SHA256-RSA-PKCS"),
            ("9c", 2, "ECDSA-SHA256"),
            ("9e", 4, "ECDSA-SHA256"),
        ] {
            rig.sh(&format!(
                "{tool} --sign --id 0{id} -m {mechanism} -f openssl -i message -o signature
                 openssl dgst -sha256 -verify {slot}.pem -signature signature message"
            ));
        }
        rig.sh(&format!(
            "openssl pkeyutl -encrypt -pubin -inkey 9d.pem -in message -out sealed
             {tool} --decrypt --id 03 -m RSA-PKCS -i sealed -o opened"
        ));
        assert_eq!(rig.read("opened"), MESSAGE);
    });
}

#[test]
fn gsa_cards_list_and_sign() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        for (number, keys) in [(1, 4), (28, 4), (37, 9), (46, 4)] {
            let mut contents = cards::gsa(&data, number);
            // Card 28 prefers its global PIN, and the others must not be sent that.
            let unused = if number == 28 {
                &mut contents.pin
            } else {
                &mut contents.global_pin
            };
            *unused = piv_sim::Secret::new("99999999");
            let slots: Vec<u8> = contents.keys.keys().copied().collect();
            let card = rig.insert(cards::standard(contents));

            let module = rig.module();
            let session = module.user();
            assert_eq!(session.ids(CKO_CERTIFICATE).len(), keys);
            assert_eq!(session.ids(CKO_PRIVATE_KEY).len(), keys);
            for slot in slots {
                signs(rig, session, &card, slot);
            }
            drop(module);
            rig.remove(card);
        }
    });
}

#[test]
fn nist_cards_show_every_certificate() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        for (number, certificates) in [("02", 5), ("03", 8), ("04", 11)] {
            let contents = Contents::load(&data.join(format!("nist/card{number}"))).unwrap();
            let card = rig.insert(cards::standard(contents));
            let module = rig.module();
            let session = module.session();
            let found = session.find(&[class(CKO_CERTIFICATE)]).unwrap();
            assert_eq!(found.len(), certificates, "card {number}");
            for certificate in found {
                rig.write("certificate", session.get(certificate, CKA_VALUE).unwrap());
                rig.sh("openssl x509 -inform der -in certificate -noout -pubkey | openssl pkey -pubin -outform der -out key");
                assert_eq!(
                    session.get(certificate, CKA_PUBLIC_KEY_INFO).unwrap(),
                    rig.read("key")
                );
            }
            assert_eq!(session.ids(CKO_PUBLIC_KEY).len(), certificates);
            rig.remove(card);
        }
    });
}
