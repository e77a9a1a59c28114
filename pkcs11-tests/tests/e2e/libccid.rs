//! The real CCID driver, with a reader of the short-APDU level.

use crate::common::*;

#[test]
fn pkcs11_tool_and_ssh_sign_with_rsa() {
    isolated(|rig| {
        let reader = rig.usb_reader(cards::token(cards::usual()));
        rig.write("message", MESSAGE);
        rig.write("public.der", cards::usual().keys[&0x9A].private.spki());
        rig.sh(&format!(
            "pkcs11-tool --module $MODULE --pin {PIN} --sign --id 01 -m SHA256-RSA-PKCS -i message -o signature
             openssl dgst -sha256 -keyform der -verify public.der -signature signature message"
        ));
        let _server = sshd(rig, "PIV AUTH");
        contains(
            &rig.sh(&format!("{SSH} -I $MODULE 127.0.0.1 echo inside")),
            "inside",
        );
        assert_eq!(reader.wire().card.key_operations(), 2);
        assert!(!reader.wire().card.is_unlocked());
    });
}

/// With no long answer before it, the RSA block is what meets the driver's own limit.
#[test]
fn the_drivers_refusal_of_a_long_command_is_no_removal() {
    isolated(|rig| {
        let mut contents = Contents::blank();
        let key = cards::key(Algorithm::Rsa2048, 0x9A);
        contents.set_certificate(
            0x9A,
            &cards::authority().certify(&piv_sim::Subject::new("A", 1), &key),
        );
        contents.set_key(0x9A, key.clone());
        let profile = Profile {
            lengths: Lengths::Extended,
            ..Profile::standard()
        };
        let reader = rig.usb_reader(Card::new(profile, contents));
        // A card may cut its answers into blocks, whatever Le allows.
        reader.wire().intercept(|card, apdu| match apdu {
            [head @ .., 0, 0] if apdu.len() > 7 && apdu[4] == 0 => {
                card.transmit(&[head, &[1, 0]].concat())
            }
            _ => card.transmit(apdu),
        });
        let module = rig.module();
        let session = module.user();
        let signature = sign(session, session.key(0x9A)).unwrap();
        verify(rig, &key, MESSAGE, &signature, "-rawin -digest sha256");
        contains(&rig.sh("cat pcscd.log"), "Command too long");
    });
}

#[test]
fn a_replugged_token_is_not_taken_for_the_old_one() {
    isolated(|rig| {
        let reader = rig.usb_reader(cards::token(cards::elliptic()));
        let module = rig.module();
        for (number, logs_in) in [(1, false), (2, true)] {
            let old = if logs_in {
                module.user()
            } else {
                module.session()
            };
            let key = cards::key(Algorithm::P256, number);
            cards::rekey(&mut reader.wire().card.contents, 0x9A, key.clone());
            reader.replug(rig);
            fails(old.state(), CKR_SESSION_HANDLE_INVALID);
            let new = module.session();
            let shown = new.get(new.object(CKO_CERTIFICATE, 0x9A), CKA_PUBLIC_KEY_INFO);
            assert_eq!(shown, Ok(key.spki()));
        }
        drop(module);

        rig.settings("resume = true");
        let module = rig.module();
        let session = module.user();
        session
            .init(Family::Sign, CKM_ECDSA, session.key(0x9A))
            .unwrap();
        reader.replug(rig);
        session.finish(Family::Sign, Some(&[1; 32])).unwrap();
    });
}
