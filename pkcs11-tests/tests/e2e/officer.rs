//! Card management through PKCS#11.

use pkcs11_tests::nitrokey::Nitrokey;

use crate::common::*;

const KEY: &str = Contents::MANAGEMENT_KEY;

/// pkcs11-tool sets a blank card up through us. Each new process, and OpenSC, then uses the result.
fn pkcs11_tool_provisions(rig: &Rig, imports: bool) {
    rig.write("message", MESSAGE);
    rig.sh(&format!(
        "tool() {{ pkcs11-tool --module $MODULE \"$@\"; }}
         so() {{ tool --login --login-type so --so-pin {KEY} \"$@\"; }}
         signs() {{
             for module in $MODULE {opensc}; do
                 pkcs11-tool --module $module --pin $3 --sign --id $1 -m $2 -f openssl -i message -o signature
                 openssl dgst -sha256 -verify $1.pem -signature signature message
             done
         }}
         openssl genrsa -out own.pem 2048

         so --keypairgen --key-type rsa:2048 --id 01
         tool --read-object --type pubkey --id 01 | openssl pkey -pubin -inform der -out 01.pem
         signs 01 SHA256-RSA-PKCS {PIN}
         if so --keypairgen --key-type EC:prime256v1 --id 01; then exit 1; fi

         openssl x509 -new -subj /CN=Issued -key own.pem -force_pubkey 01.pem -outform der -out 01.der
         so --write-object 01.der --type cert --id 01
         tool --read-object --type cert --id 01 | cmp - 01.der
         signs 01 SHA256-RSA-PKCS {PIN}

         printf '\\x01\\x03Ada\\xFE\\x00' > printed
         so --write-object printed --type data --application-id 2.16.840.1.101.3.7.2.48.1 --label x
         tool --pin {PIN} --read-object --type data --label 'Printed Information' | tail -c 7 | cmp - printed

         so --delete-object --type privkey --id 01
         if {imports}; then
             so --write-object own.pem --type privkey --id 01
             openssl pkey -in own.pem -pubout -out 01.pem
         else
             so --keypairgen --key-type rsa:2048 --id 01
             tool --read-object --type pubkey --id 01 | openssl pkey -pubin -inform der -out 01.pem
         fi
         tool --pin {PIN} --change-pin --new-pin 222222
         signs 01 SHA256-RSA-PKCS 222222
         tool --login --login-type so --so-pin 12345678 --init-pin --new-pin 333333
         signs 01 SHA256-RSA-PKCS 333333",
        opensc = paths::system_module("opensc-pkcs11.so").display()
    ));
}

#[test]
fn pkcs11_tool_provisions_a_standard_card() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(Contents::blank()));
        pkcs11_tool_provisions(rig, false);
        assert!(card.wire().card.contents.pin.value.starts_with(b"333333"));
    });
}

#[test]
fn pkcs11_tool_provisions_a_token_with_an_aes_key() {
    isolated(|rig| {
        let mut contents = Contents::blank();
        contents.management_key.algorithm = 0x0A;
        let _card = rig.insert(cards::token(contents));
        pkcs11_tool_provisions(rig, true);
    });
}

#[test]
fn pkcs11_tool_provisions_nitrokeys_firmware() {
    Nitrokey::build();
    isolated(|rig| {
        let _card = rig.insert(Nitrokey::start());
        // It shows an empty slot only to the holder of the PIN.
        rig.settings("overwrite_unknown = true");
        pkcs11_tool_provisions(rig, true);
    });
}

#[test]
fn no_key_is_replaced_until_it_is_destroyed() {
    isolated(|rig| {
        for profile in [
            Profile::standard(),
            Profile::token(),
            Profile::token().with(Quirk::NoMetadata),
        ] {
            let mut contents = cards::elliptic();
            contents.objects.remove(&0x5FC10B);
            let card = rig.insert(Card::new(profile, contents));
            let in_9a = || {
                card.wire()
                    .card
                    .contents
                    .keys
                    .get(&0x9A)
                    .map(|key| key.private.spki())
            };
            let (module, old) = (rig.module(), in_9a());
            let session = officer(&module);
            fails(generate(session, 0x9A), CKR_ACTION_PROHIBITED);
            fails(generate(session, 0x9D), CKR_ACTION_PROHIBITED);

            session
                .destroy(session.object(CKO_CERTIFICATE, 0x9A))
                .unwrap();
            assert_eq!(session.find(&[id(0x9A)]).unwrap().len(), 2);
            fails(generate(session, 0x9A), CKR_ACTION_PROHIBITED);
            assert_eq!(in_9a(), old);

            session.destroy(session.key(0x9A)).unwrap();
            assert!(session.find(&[id(0x9A)]).unwrap().is_empty() && in_9a() != old);
            let key = generate(session, 0x9A).unwrap();
            assert_eq!(session.get(key, CKA_PUBLIC_KEY_INFO).ok(), in_9a());
            drop(module);
            assert!(!card.wire().card.is_unlocked());
            signs(rig, rig.module().user(), &card, 0x9A);
            rig.remove(card);
        }
    });
}

#[test]
fn a_bad_template_writes_nothing() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let before = card.wire().card.contents.objects.clone();
        let module = rig.module();
        let user = module.user();
        fails(generate(user, 0x82), CKR_USER_NOT_LOGGED_IN);
        user.close().unwrap();

        let session = officer(&module);
        let curve = bytes(CKA_EC_PARAMS, Algorithm::P256.oid());
        for (public, private, expected) in [
            (curve.clone(), flag(CKA_SIGN, true), CKR_TEMPLATE_INCOMPLETE),
            (
                curve.clone(),
                bytes(CKA_ID, [0x0A]),
                CKR_ATTRIBUTE_VALUE_INVALID,
            ),
            (
                bytes(CKA_EC_PARAMS, b"\x06\x05\x2B\x81\x04\x00\x23"),
                id(0x82),
                CKR_CURVE_NOT_SUPPORTED,
            ),
            (id(0x83), id(0x82), CKR_TEMPLATE_INCONSISTENT),
        ] {
            fails(
                session.generate(CKM_EC_KEY_PAIR_GEN, &[public], &[private]),
                expected,
            );
        }
        let for_a_session = [id(0x82), flag(CKA_TOKEN, false)];
        fails(
            session.generate(CKM_EC_KEY_PAIR_GEN, &[curve], &for_a_session),
            CKR_TEMPLATE_INCONSISTENT,
        );
        let for_9c = bytes(CKA_VALUE, cards::elliptic().certificate(0x9C).unwrap());
        fails(
            session.create(&[class(CKO_CERTIFICATE), id(0x9A), for_9c]),
            CKR_TEMPLATE_INCONSISTENT,
        );
        assert_eq!(card.wire().card.contents.objects, before);
    });
}

#[test]
fn a_retired_key_is_imported_and_counted_in_key_history() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        let module = rig.module();
        let curve = bytes(CKA_EC_PARAMS, Algorithm::P384.oid());
        let template = [
            class(CKO_PRIVATE_KEY),
            number(CKA_KEY_TYPE, CKK_EC),
            curve,
            bytes(CKA_VALUE, [7; 47]),
            id(0x84),
        ];
        officer(&module).create(&template).unwrap();
        drop(module);
        assert_eq!(
            card.wire().card.contents.objects[&0x5FC10C],
            [0xC1, 1, 3, 0xC2, 1, 0, 0xFE, 0]
        );
        signs(rig, rig.module().user(), &card, 0x84);
    });
}

#[test]
fn the_puk_only_unblocks_and_a_wrong_one_costs_one_try() {
    isolated(|rig| {
        let mut contents = cards::elliptic();
        contents.pin.tries_left = 0;
        let card = rig.insert(cards::standard(contents));
        let module = rig.module();
        let session = module.session();
        fails(
            session.login(CKU_SO, &KEY.replace('8', "A")),
            CKR_PIN_INCORRECT,
        );
        session.login(CKU_SO, "00000000").unwrap();
        fails(session.init_pin("654321"), CKR_PIN_INCORRECT);
        fails(session.init_pin("654321"), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(card.wire().card.contents.puk.tries_left, 2);

        session.login(CKU_SO, Contents::PUK).unwrap();
        fails(generate(session, 0x82), CKR_USER_NOT_LOGGED_IN);
        fails(
            module.open(0, CKF_SERIAL_SESSION),
            CKR_SESSION_READ_WRITE_SO_EXISTS,
        );
        fails(session.init_pin("123"), CKR_PIN_LEN_RANGE);
        session.init_pin("654321").unwrap();
        assert_eq!(module.token_info(0).unwrap().flags & CKF_USER_PIN_LOCKED, 0);
        session.logout().unwrap();
        session.login(CKU_USER, "654321").unwrap();
    });
}

#[test]
fn set_pin_keeps_the_login_working_and_leaves_no_other_behind() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.session();
        fails(session.set_pin(PIN, "letters"), CKR_PIN_INVALID);
        fails(session.set_pin("000000", "222222"), CKR_PIN_INCORRECT);
        session.set_pin(PIN, "222222").unwrap();
        assert!(!card.wire().card.is_unlocked());

        session.login(CKU_USER, "222222").unwrap();
        session.set_pin("222222", "333333").unwrap();
        Intruder::shared().reset();
        signs(rig, session, &card, 0x9A);
        assert_eq!(tries(&card), 3);
    });
}

#[test]
fn the_operation_decides_whether_the_officers_secret_is_the_pin_or_the_puk() {
    isolated(|rig| {
        let card = rig.insert(cards::token(with_kept_key(Contents::blank())));
        let module = rig.module();
        let session = module.session();
        let sent = || {
            let presented = std::mem::take(&mut card.wire().card.presented);
            presented
                .iter()
                .map(|secret| (secret.reference, secret.accepted))
                .collect::<Vec<_>>()
        };

        session.login(CKU_SO, PIN).unwrap();
        assert_eq!(sent(), []);
        generate(session, 0x9A).unwrap();
        generate(session, 0x9C).unwrap();
        fails(session.init_pin("222222"), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(sent(), [(0x80, true)]);
        assert!(!card.wire().card.is_unlocked());
        session.logout().unwrap();

        session.login(CKU_SO, Contents::PUK).unwrap();
        session.init_pin(PIN).unwrap();
        fails(generate(session, 0x9D), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(sent(), [(0x81, true)]);
        session.logout().unwrap();

        session.login(CKU_SO, "000000").unwrap();
        fails(generate(session, 0x9D), CKR_PIN_INCORRECT);
        fails(generate(session, 0x9D), CKR_USER_NOT_LOGGED_IN);
        fails(session.init_pin("222222"), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(sent(), [(0x80, false)]);

        // Neither on the last try, nor where the token has no use for the PIN.
        session.login(CKU_SO, Contents::PUK).unwrap();
        card.wire().card.contents.pin.tries_left = 1;
        fails(generate(session, 0x9D), CKR_USER_NOT_LOGGED_IN);
        card.wire().card.contents.pin.tries_left = 3;
        card.wire().card.contents.objects.remove(&0x5FFF00);
        fails(generate(session, 0x9D), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(sent(), []);
    });
}
