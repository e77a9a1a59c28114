//! The management key is the holder's only way back.

use piv_sim::tlv::tlv;

use crate::common::*;

const ADMIN_DATA: u32 = 0x5FFF00;
const PRINTED: u32 = 0x5FC109;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Custody {
    Noted,
    Unnoted,
    Derived,
}

fn kept(key: &[u8]) -> Vec<u8> {
    tlv(0x88, &[&tlv(0x89, &[key])])
}

/// By OpenSSL, with the salt of [`token`].
fn derived(rig: &Rig, pin: &str) -> Vec<u8> {
    rig.sh(&format!(
        "openssl kdf -binary -out derived -keylen 24 -kdfopt digest:SHA1 -kdfopt pass:{pin} \
         -kdfopt salt:sixteen-byte-str -kdfopt iter:10000 PBKDF2"
    ));
    rig.read("derived")
}

fn token(rig: &Rig, custody: Custody) -> Card {
    let mut contents = cards::elliptic();
    contents.management_key.value = vec![0x42; 24];
    contents.objects.insert(PRINTED, kept(&[0x42; 24]));
    match custody {
        Custody::Noted => {
            _ = contents
                .objects
                .insert(ADMIN_DATA, vec![0x80, 3, 0x81, 1, 2])
        }
        Custody::Unnoted => {}
        Custody::Derived => {
            contents.management_key.value = derived(rig, PIN);
            contents.objects.remove(&PRINTED);
            let notes = tlv(0x80, &[&tlv(0x82, &[b"sixteen-byte-str"])]);
            contents.objects.insert(ADMIN_DATA, notes);
        }
    }
    model("yubikey-5.4", contents)
}

fn key_of(card: &Inserted<Card>) -> Vec<u8> {
    card.wire().card.contents.management_key.value.clone()
}

#[test]
fn a_token_that_is_pulled_out_at_any_apdu_can_still_be_managed_with_the_pin_alone() {
    isolated(|rig| {
        rig.write(
            "own.der",
            cards::key(Algorithm::P256, 1).to_pkcs8().unwrap(),
        );
        rig.write(
            "9a.der",
            cards::authority().certify(
                &piv_sim::Subject::new("New", 1),
                &cards::key(Algorithm::P256, 0x9A),
            ),
        );
        let (change_key, change_pin) = ("management-key change --generate", "pin change");
        for (custody, command) in [
            (Custody::Noted, change_key),
            (Custody::Unnoted, change_key),
            (Custody::Derived, change_key),
            (Custody::Derived, change_pin),
            (Custody::Noted, "pin unblock"),
            (Custody::Noted, "puk change"),
            (Custody::Noted, "object write face own.der --force"),
            (Custody::Noted, "init --force"),
            (Custody::Noted, "key generate 9a --force"),
            (Custody::Noted, "key import 82 own.der"),
            (Custody::Noted, "key delete 9a --force"),
            (Custody::Noted, "cert import 9a 9a.der --force"),
            (Custody::Noted, "cert delete 9a --force"),
        ] {
            let contents = token(rig, custody).contents;
            for position in 0.. {
                let card = rig.insert(model("yubikey-5.4", contents.clone()));
                card.wire().inject(position, Fault::Remove);
                let ran = rig.try_sh(&format!(
                    "PIV_PIN={PIN} PIV_PUK=12345678 PIV_NEW_PIN=654321 PIV_NEW_PUK=87654321 pivctl {command}"
                ));
                let is_whole = card.wire().clear_fault();
                let after = card.wire().card.contents.clone();
                rig.remove(card);

                let pin = String::from_utf8_lossy(&after.pin.value[..6]).into_owned();
                let card = rig.insert(model("yubikey-5.4", after));
                let managed = rig.try_sh(&format!("PIV_PIN={pin} pivctl init --force"));
                assert_eq!(
                    managed.code,
                    Some(0),
                    "{custody:?}, {command}, APDU {position}: {managed:?}"
                );
                rig.remove(card);
                if is_whole {
                    assert!(ran.code == Some(0) && position > 8, "{ran:?}");
                    break;
                }
            }
        }
    });
}

#[test]
fn a_changed_key_is_where_the_other_tools_look_for_it() {
    isolated(|rig| {
        for custody in [Custody::Noted, Custody::Unnoted, Custody::Derived] {
            let card = rig.insert(token(rig, custody));
            let old = key_of(&card);
            rig.sh(&format!(
                "PIV_PIN={PIN} pivctl management-key change --generate"
            ));
            let objects = card.wire().card.contents.objects.clone();
            assert!(key_of(&card) != old && objects[&PRINTED] == kept(&key_of(&card)));
            let notes = (custody != Custody::Unnoted).then(|| vec![0x80, 3, 0x81, 1, 2]);
            assert_eq!(objects.get(&ADMIN_DATA), notes.as_ref());
            rig.remove(card);
        }
    });
}

#[test]
fn a_derived_key_follows_the_pin_or_the_change_is_refused() {
    isolated(|rig| {
        let card = rig.insert(token(rig, Custody::Derived));
        rig.sh(&format!(
            "PIV_PIN={PIN} PIV_NEW_PIN=222222 pivctl pin change"
        ));
        assert_eq!(key_of(&card), derived(rig, "222222"));
        {
            let module = rig.module();
            let session = module.session();
            session.login(CKU_USER, "222222").unwrap();
            session.set_pin("222222", "333333").unwrap();
            assert_ne!(
                Intruder::shared().send("00DB3FFF 08 5C035FC109 530141"),
                0x9000
            );
            signs(rig, session, &card, 0x9A);
            session.logout().unwrap();
            session.login(CKU_SO, Contents::PUK).unwrap();
            fails(session.init_pin("444444"), CKR_ACTION_PROHIBITED);
            session.init_pin("333333").unwrap();
        }
        assert_eq!(key_of(&card), derived(rig, "333333"));
        assert!(!card.wire().card.contents.objects.contains_key(&PRINTED));

        card.wire()
            .card
            .contents
            .objects
            .insert(PRINTED, vec![0xFF; 64]);
        for command in ["change", "unblock"] {
            let ran = try_pivctl(
                rig,
                &format!("PIV_PIN=333333 PIV_NEW_PIN=555555 pivctl pin {command}"),
            );
            contains(&ran.stderr, "management key would be lost");
        }
        assert!(card.wire().card.contents.pin.value.starts_with(b"333333"));
        pivctl(rig, "PIV_NEW_PIN=555555 pivctl pin unblock --force");
    });
}

#[test]
fn a_key_without_a_note_is_neither_shown_nor_overwritten_nor_left_stale() {
    isolated(|rig| {
        let card = rig.insert(token(rig, Custody::Unnoted));
        let key = "42".repeat(24);
        for command in [
            "pivctl object read printed",
            "pivctl object write printed /dev/null --force",
            "PIV_PIN= pivctl object write printed /dev/null --force",
            "PIV_PIN= pivctl management-key change --generate",
        ] {
            let ran = try_pivctl(rig, &format!("export PIV_MANAGEMENT_KEY={key}; {command}"));
            assert!(
                ran.code == Some(1)
                    && ran.stderr.contains("management key")
                    && ran.stdout.is_empty(),
                "{ran:?}"
            );
        }
        let module = rig.module();
        let session = module.session();
        session.login(CKU_SO, &key).unwrap();
        let template = [
            class(CKO_DATA),
            bytes(CKA_LABEL, "Printed Information"),
            bytes(CKA_VALUE, [1, 0]),
        ];
        fails(session.create(&template), CKR_ACTION_PROHIBITED);
        assert_eq!(writes(&card), 0);
    });
}

#[test]
fn a_key_file_in_printed_information_is_shown() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let after_noise = [&[0xFF; 5][..], &kept(&[7; 24])].concat();
        for (content, is_shown) in [
            ((0..64).map(|n| 255 - n * 3).collect(), true),
            (vec![0x88, 2, 1, 0], true),
            (after_noise, false),
        ] {
            card.wire().card.contents.objects.insert(PRINTED, content);
            let module = rig.module();
            let session = module.user();
            let object = session
                .find(&[bytes(CKA_LABEL, "Printed Information")])
                .unwrap()[0];
            assert_eq!(session.get(object, CKA_VALUE).is_ok(), is_shown);
            assert_eq!(
                try_pivctl(rig, "pivctl object read printed /dev/null").code == Some(0),
                is_shown
            );
        }
    });
}

#[test]
fn a_missed_touch_is_not_taken_for_a_stale_salt() {
    isolated(|rig| {
        let mut old_token = model("yubikey-4", token(rig, Custody::Derived).contents);
        (old_token.management_needs_touch, old_token.touched) = (true, false);
        let card = rig.insert(old_token);
        fails(
            rig.module().session().set_pin(PIN, "654321"),
            CKR_ACTION_PROHIBITED,
        );
        assert!(
            card.wire()
                .card
                .contents
                .pin
                .value
                .starts_with(PIN.as_bytes())
        );
    });
}

#[test]
fn a_kept_key_can_be_changed_to_need_a_touch_and_stays_within_reach() {
    isolated(|rig| {
        let with_pin = |command: &str| rig.try_sh(&format!("PIV_PIN={PIN} pivctl {command}"));
        for custody in [Custody::Noted, Custody::Unnoted, Custody::Derived] {
            let card = rig.insert(token(rig, custody));
            // The second change keeps the policy.
            for options in ["--generate --touch", "--generate"] {
                let (old, ran) = (
                    key_of(&card),
                    with_pin(&format!("management-key change {options}")),
                );
                assert_eq!(ran.code, Some(0), "{custody:?}: {ran:?}");
                let new = key_of(&card);
                assert!(new != old && card.wire().card.management_needs_touch);
                assert_eq!(card.wire().card.contents.objects[&PRINTED], kept(&new));
            }
            for is_touched in [false, true] {
                card.wire().card.touched = is_touched;
                let ran = with_pin("key generate 82");
                assert_eq!(ran.code == Some(0), is_touched, "{custody:?}: {ran:?}");
                contains(&ran.stderr, "Touch");
            }
            rig.remove(card);
        }
    });
}
