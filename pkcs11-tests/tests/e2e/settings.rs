//! The settings, through the module.

use crate::common::*;

#[test]
fn readers_tokens_and_slots_can_be_hidden() {
    isolated(|rig| {
        let _first = rig.insert(cards::standard(cards::usual()));
        let _second = rig.insert_at(1, cards::token(Contents::blank()));
        for (setting, readers) in [
            ("readers = ['00 01']", 1),
            ("hide_readers = 'PIV-SIM'", 0),
            ("readers = []", 2),
        ] {
            rig.settings(setting);
            assert_eq!(rig.module().slots(false).len(), readers);
        }
        for (setting, ids) in [
            ("slots = ['9c', '9E']", &[2, 4][..]),
            ("hide_slots = ['9a']", &[2, 3, 4]),
        ] {
            rig.settings(setting);
            let module = rig.module();
            let session = module.user();
            assert_eq!(
                [CKO_CERTIFICATE, CKO_PUBLIC_KEY, CKO_PRIVATE_KEY].map(|c| session.ids(c)),
                [ids; 3]
            );
        }
        rig.settings("hide_tokens = [12345678]\nprofile_objects = false");
        let module = rig.module();
        fails(module.token_info(1), CKR_TOKEN_NOT_RECOGNIZED);
        assert_eq!(module.session().find(&[class(CKO_PROFILE)]), Ok(vec![]));
    });
}

#[test]
fn reuse_pin_lets_one_login_serve_9c() {
    isolated(|rig| {
        rig.settings("reuse_pin = true");
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        assert_eq!(
            session.get(session.key(0x9C), CKA_ALWAYS_AUTHENTICATE),
            Ok(vec![CK_FALSE])
        );
        (0..3).for_each(|_| signs(rig, session, &card, 0x9C));
    });
}

#[test]
fn the_environment_overrides_the_user_who_overrides_the_system() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        rig.write(
            "etc/piv-pkcs11.toml",
            "slots = ['9a', '9c']\nnames = 'ykcs11'",
        );
        let keys = |variables: &str| {
            rig.sh(&format!("unshare --mount --map-root-user sh -c 'mount --bind etc /etc; {variables} ssh-keygen -D $MODULE' | cut -d ' ' -f 3-"))
        };
        rig.sh("echo 'root:x:0:0::/:/bin/sh' > etc/passwd; cp /etc/ld.so.cache etc");
        assert_eq!(
            keys(""),
            "Public key for PIV Authentication\nPublic key for Digital Signature\n"
        );
        rig.settings("slots = ['9d']");
        assert_eq!(keys(""), "Public key for Key Management\n");
        assert_eq!(
            keys("PIV_PKCS11_SLOTS=9e,9c PIV_PKCS11_NAMES=opensc"),
            "SIGN pubkey\nCARD AUTH pubkey\n"
        );
    });
}

#[test]
fn a_mistake_is_logged_with_its_line_and_the_rest_stands() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let text = "\u{FEFF}# mine\r\nreuse_pin = maybe\r\nslots = ['9e']\r\nslot = 1\r\n";
        rig.settings(
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        );
        assert_eq!(rig.module().session().ids(CKO_CERTIFICATE), [4]);
        contains(&rig.log(), "config.toml, line 2: not valid TOML");
        contains(&rig.log(), "config.toml, line 4: unknown setting `slot`");

        for junk in [
            vec![b'['; 60_000],
            vec![0xFF; 100_000],
            b"a=\n".repeat(20_000),
        ] {
            rig.settings(junk);
            assert_eq!(rig.module().session().ids(CKO_CERTIFICATE).len(), 4);
        }
    });
}
