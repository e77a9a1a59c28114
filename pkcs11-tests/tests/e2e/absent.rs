//! When there is nothing to use, the return value and the log say why.

use crate::common::*;

/// A card with no application that we know.
struct BankCard;

impl Icc for BankCard {
    fn atr(&self) -> Vec<u8> {
        vec![0x3B, 0x80, 0x01, 0x81]
    }

    fn reset(&mut self) {}

    fn transmit(&mut self, _: &[u8]) -> Vec<u8> {
        vec![0x6A, 0x82]
    }
}

#[test]
fn no_pcscd() {
    isolated(|rig| {
        rig.stop_pcscd();
        let module = rig.module();
        assert!(module.slots(false).is_empty());
        fails(module.token_info(0), CKR_SLOT_ID_INVALID);
        assert_eq!(rig.log().matches("PC/SC service is not running").count(), 1);
    });
}

#[test]
fn no_reader() {
    isolated(|rig| {
        rig.start_pcscd(&[]);
        assert!(rig.module().slots(false).is_empty());
        contains(&rig.log(), "no reader is connected");
    });
}

#[test]
fn no_card() {
    isolated(|rig| {
        let module = rig.module();
        assert_eq!(
            (module.slots(false), module.slots(true)),
            (vec![0, 1], vec![])
        );
        assert_eq!(
            module.slot_info(0).unwrap().flags,
            CKF_REMOVABLE_DEVICE | CKF_HW_SLOT
        );
        fails(module.token_info(0), CKR_TOKEN_NOT_PRESENT);
        fails(module.open(0, CKF_SERIAL_SESSION), CKR_TOKEN_NOT_PRESENT);
        contains(&rig.log(), "there is no card in the reader");
    });
}

#[test]
fn a_card_that_is_not_piv_is_asked_once_and_hides_no_other() {
    isolated(|rig| {
        let (bank, _piv) = (
            rig.insert(BankCard),
            rig.insert_at(1, cards::standard(cards::elliptic())),
        );
        let module = rig.module();
        fails(module.token_info(0), CKR_TOKEN_NOT_RECOGNIZED);
        let again = apdus(&bank, || {
            fails(module.token_info(0), CKR_TOKEN_NOT_RECOGNIZED);
            fails(module.open(0, CKF_SERIAL_SESSION), CKR_TOKEN_NOT_RECOGNIZED);
        });
        assert_eq!(again, 0);
        contains(&rig.log(), "not a PIV card");
        assert_eq!(rig.sh("ssh-keygen -D $MODULE").lines().count(), 4);
    });
}

#[test]
fn nothing_is_printed_unless_it_is_asked_for() {
    isolated(|rig| {
        rig.stop_pcscd();
        rig.settings("not a setting");
        let ran = rig.try_sh(
            "unset PIV_PKCS11_LOG PIV_PKCS11_LOG_FILE; pkcs11-tool --module $MODULE --show-info",
        );
        assert!(!ran.stderr.contains("piv-pkcs11["), "{ran:?}");
        let ran = rig.try_sh(
            "unset PIV_PKCS11_LOG_FILE; PIV_PKCS11_LOG=warn pkcs11-tool --module $MODULE -L",
        );
        contains(&ran.stderr, "install and start pcscd");
    });
}
