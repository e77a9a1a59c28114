//! Programs at a PIN pad.

use crate::common::*;
use crate::other_clients::{mail_card, nss_database};

fn pkcs11_tool_signs(rig: &Rig, module: &str, slot: u8) {
    rig.write("message", MESSAGE);
    rig.sh(&format!("pkcs11-tool --module {module} --login --sign --id 0{} -m SHA256-RSA-PKCS -i message -o out", cards::id(slot)));
    verify(
        rig,
        &cards::key(Algorithm::Rsa2048, slot),
        MESSAGE,
        &rig.read("out"),
        "-rawin -digest sha256",
    );
}

#[test]
fn opensc_takes_the_virtual_pad_for_one() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::standard(cards::usual()));
        let opensc = paths::system_module("opensc-pkcs11.so");
        pkcs11_tool_signs(rig, opensc.to_str().unwrap(), 0x9A);
        assert_eq!(card.reader().pad_prompts(), 1);
        card.reader().type_at_pad(["cancel"]);
        fails(
            Module::start(&opensc).session().login_at_pad(CKU_USER),
            CKR_FUNCTION_CANCELED,
        );
    });
}

#[test]
fn pkcs11_tool_ssh_and_nss_use_the_pad() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::standard(cards::usual()));
        pkcs11_tool_signs(rig, "$MODULE", 0x9A);
        pkcs11_tool_signs(rig, "$MODULE", 0x9C);
        assert_eq!(card.reader().pad_prompts(), 1 + 2);
        for (label, prompts) in [("PIV AUTH", 4), ("SIGN", 5)] {
            let _server = sshd(rig, label);
            contains(
                &rig.sh(&format!("{SSH} -I $MODULE 127.0.0.1 echo inside")),
                "inside",
            );
            assert_eq!(
                (card.reader().pad_prompts(), rig.read("prompts").len()),
                (prompts, 0)
            );
        }
        rig.remove(card);

        let card = insert_with_pad(
            rig,
            cards::standard(mail_card(Algorithm::Rsa2048, Algorithm::Rsa2048)),
        );
        nss_database(rig);
        // NSS's tools want the Enter key before they turn to the pad.
        rig.sh("timeout 60 script -qec \"cmsutil -S -d sql:db -G -H SHA256 -Y NONE -N 'Holder 9C:Certificate for Digital Signature' -i message -o signed\" /dev/null < <(while sleep 0.2 && echo; do :; done)
            openssl cms -verify -inform der -in signed -CAfile ca.pem -out verified");
        assert_eq!(
            (rig.read("verified"), card.reader().pad_prompts()),
            (MESSAGE.into(), 2)
        );
    });
}

#[test]
fn pivctl_uses_the_pad_and_says_so() {
    isolated(|rig| {
        let card = insert_with_pad(rig, cards::token(cards::elliptic()));
        let prompts = |script: &str| {
            let before = card.reader().pad_prompts();
            let ran = rig.try_sh(script);
            assert_eq!(ran.code, Some(0), "{script}: {}", ran.stderr);
            let prompts = card.reader().pad_prompts() - before;
            assert_eq!(ran.stderr.contains("PIN pad"), prompts > 0, "{script}");
            assert!(!card.wire().card.is_unlocked());
            prompts
        };
        assert_eq!(prompts("pivctl test"), 2);
        assert_eq!(prompts("pivctl cert request 9c"), 1);
        assert_eq!(prompts("pivctl key generate 82"), 1);
        assert_eq!(prompts(&format!("PIV_PIN={PIN} pivctl test")), 0);

        card.reader().type_at_pad(["cancel"]);
        let before = writes(&card);
        contains(
            &rig.try_sh("pivctl key generate 9a --force").stderr,
            "cancelled",
        );
        assert_eq!(writes(&card), before);

        card.reader().type_at_pad([
            PIN,
            "222222",
            "222222",
            Contents::PUK,
            "87654321",
            "87654321",
            "87654321",
            "333333",
            "333333",
        ]);
        assert_eq!(
            prompts("pivctl pin change; pivctl puk change; pivctl pin unblock"),
            9
        );
        assert_eq!(
            prompts("printf '333333\\n444444\\n' | pivctl pin change"),
            0
        );
        assert!(card.wire().card.contents.pin.value.starts_with(b"444444"));
    });
}

#[test]
fn the_real_driver_takes_our_requests() {
    isolated(|rig| {
        rig.write("pad", PIN);
        let reader = rig.usb_reader(cards::token(cards::usual()));
        pkcs11_tool_signs(rig, "$MODULE", 0x9C);
        rig.write("pad", format!("{PIN} 222222"));
        let module = rig.module();
        module.session().set_pin_at_pad().unwrap();
        assert_eq!(reader.wire().card.contents.pin.value, b"222222\xFF\xFF");
        rig.write("pad", "");
        fails(
            module.session().login_at_pad(CKU_USER),
            CKR_FUNCTION_CANCELED,
        );
    });
}
