//! Yubico's tool and pivctl carry on from each other.

use crate::common::*;

const YKMAN: &str =
    "ykman() { \"$ARTIFACTS/../ykman/bin/ykman\" --reader 'piv-sim 00 00' piv \"$@\"; }";

#[test]
fn ykman_carries_on_from_pivctl() {
    isolated(|rig| {
        let _card = rig.insert(model("yubikey-5.7", Contents::blank()));
        let said = rig.sh(&format!("{YKMAN}
            PIV_NEW_PIN=246810 pivctl quickstart; export PIV_PIN=246810
            PIV_NEW_PIN=246810 PIV_NEW_PUK=13579135 pivctl pin retries --pin-tries 7 --puk-tries 4
            pivctl key move 9a 82; printf abc | pivctl object write 5fff10 -
            ykman keys generate -P 246810 -a eccp256 9c public.pem; cmp public.pem <(pivctl key public 9c)
            cmp <(ykman certificates export 82 -) <(pivctl cert export 82); [[ $(ykman objects export 0x5fff10 -) == abc ]]
            pivctl management-key change --protect --algorithm aes256; ykman keys delete -P 246810 9c
            ykman access unblock-pin -p 13579135 -n 975310; ykman info
            pivctl reset --force; ykman info"));
        for words in [
            "7/7",
            "4/4",
            "stored on the YubiKey, protected by PIN",
            "AES256",
            "Slot 82",
            "Using default Management key",
        ] {
            contains(&said, words);
        }
    });
}

#[test]
fn pivctl_carries_on_from_ykman() {
    isolated(|rig| {
        let card = rig.insert(model("yubikey-bio", Contents::blank()));
        let said = rig.sh(&format!("{YKMAN}
            ykman access change-management-key -P 123456 -m {} --protect --force
            ykman access change-pin -P 123456 -n 246810; export PIV_PIN=246810
            ykman keys generate -P 246810 -a eccp256 --pin-policy match-once 9a public.pem
            ykman certificates generate -P 246810 -s CN=Theirs 9a public.pem; ykman keys move -P 246810 9a 83
            pivctl key move 9a 83; pivctl cert generate 83 --force; pivctl key generate 9c --pin-policy match-always
            pivctl status; ykman keys info 9c", Contents::MANAGEMENT_KEY));
        for words in ["match-once", "CN=Theirs", "MATCH_ALWAYS"] {
            contains(&said, words);
        }
        rig.remove(card);

        let _card = rig.insert(model("yubikey-5.4", cards::elliptic()));
        let said = rig.sh(&format!(
            "{YKMAN}
            ykman access set-retries -f -P 123456 -m {} 6 5; pivctl status
            ykman reset -f; PIV_NEW_PIN=246810 pivctl quickstart",
            Contents::MANAGEMENT_KEY
        ));
        assert!(
            said.contains("6 of 6 tries") && said.contains("ecdsa-sha2-nistp256"),
            "{said}"
        );
    });
}
