//! Doubt counts as occupied.

use piv_sim::Habit;

use crate::common::*;

type Arrange = fn(&Inserted<Card>);

/// Blank models whose slot 9A then holds a key that nothing shows plainly.
const HIDDEN_KEYS: [(&str, Arrange); 8] = [
    ("openfips201", |card| put_key(card, Algorithm::Rsa2048)),
    ("openphysical", |card| put_key(card, Algorithm::P256)),
    ("yubikey-4", |card| put_key(card, Algorithm::P384)),
    ("pivapplet", |card| put_key(card, Algorithm::P256)),
    ("canokey-3", |card| {
        _ = card.wire().card.foreign_keys.insert(0x9A, 0x54)
    }),
    ("federal", |card| {
        put_key(card, Algorithm::P256);
        answer_with(
            card,
            |apdu| matches!(apdu, [_, 0x87, 0x11, 0x9A, ..]),
            0x6F00,
        );
    }),
    ("federal", |card| {
        put_key(card, Algorithm::P256);
        answer_with(
            card,
            |apdu| matches!(apdu, [_, 0x87, 0x11, 0x9A, ..]),
            0x6985,
        );
    }),
    ("yubikey-5.7", |card| {
        card.wire().card.foreign_keys.insert(0x9A, 0xE2);
        answer_with(card, |apdu| matches!(apdu, [_, 0xF7, _, 0x9A, ..]), 0x6581);
    }),
];

fn put_key(card: &Inserted<Card>, algorithm: Algorithm) {
    card.wire()
        .card
        .contents
        .set_key(0x9A, cards::key(algorithm, 0x9A));
}

#[test]
fn a_key_that_nothing_shows_is_replaced_only_on_request() {
    isolated(|rig| {
        for (name, arrange) in HIDDEN_KEYS {
            let card = rig.insert(model(name, Contents::blank()));
            arrange(&card);
            fails(
                generate(officer(&rig.module()), 0x9A),
                CKR_ACTION_PROHIBITED,
            );
            for command in ["pivctl", "PIV_PIN= pivctl"] {
                let ran = try_pivctl(rig, &format!("{command} key generate 9a --algorithm p256"));
                assert_ne!(ran.code, Some(0), "{name}");
            }
            assert_eq!(writes(&card), 0, "{name}");
            pivctl(rig, "pivctl key generate 9a --force");
            assert!(card.wire().card.contents.keys[&0x9A].generated, "{name}");
            rig.remove(card);
        }
    });
}

#[test]
fn the_officer_needs_a_setting_where_only_the_pin_shows_an_empty_slot() {
    isolated(|rig| {
        let card = rig.insert(model("openfips201", Contents::blank()));
        put_key(&card, Algorithm::Rsa2048);
        fails(
            generate(officer(&rig.module()), 0x9C),
            CKR_ACTION_PROHIBITED,
        );
        contains(&rig.log(), "overwrite_unknown");
        rig.settings("overwrite_unknown = true");
        generate(officer(&rig.module()), 0x9A).unwrap();
        assert!(!still_holds(&card, &cards::key(Algorithm::Rsa2048, 0x9A)));
        signs(rig, rig.module().user(), &card, 0x9A);
        fails(
            generate(officer(&rig.module()), 0x9A),
            CKR_ACTION_PROHIBITED,
        );
    });
}

#[test]
fn a_slot_that_the_card_shows_to_be_empty_is_filled_without_any_setting() {
    isolated(|rig| {
        for name in [
            "federal",
            "yubikey-neo",
            "yubikey-5.2",
            "pivapplet",
            "canokey-2",
            "canokey-3",
        ] {
            let card = rig.insert(model(name, Contents::blank()));
            generate(officer(&rig.module()), 0x9A).unwrap();
            signs(rig, rig.module().user(), &card, 0x9A);
            rig.remove(card);
        }
    });
}

#[test]
fn a_key_of_an_unknown_algorithm_is_shown_as_such() {
    isolated(|rig| {
        let card = rig.insert(model("canokey-3", Contents::blank()));
        card.wire().card.foreign_keys.insert(0x9A, 0x53);
        contains(&rig.sh("pivctl status"), "unknown (53)");
        assert!(
            !rig.sh("pivctl status; pivctl doctor")
                .contains("key generate")
        );
        rig.settings("overwrite_unknown = true");
        fails(
            generate(officer(&rig.module()), 0x9A),
            CKR_ACTION_PROHIBITED,
        );
    });
}

#[test]
fn a_certificate_is_not_overwritten_by_a_new_key_or_while_it_cannot_be_read() {
    isolated(|rig| {
        let mut contents = Contents::blank();
        contents.set_certificate(0x82, cards::authority().certificate());
        contents.objects.insert(0x5FC105, b"not a container".into());
        contents.set_certificate(0x9C, cards::authority().certificate());
        let card = rig.insert(cards::token(contents));
        answer_with(
            &card,
            |apdu| apdu[1] == 0xCB && apdu.windows(3).any(|tag| tag == [0x5F, 0xC1, 0x0A]),
            0x6F00,
        );
        rig.write("new.der", cards::elliptic().certificate(0x9A).unwrap());
        for slot in [0x82, 0x9A, 0x9C] {
            let module = rig.module();
            let session = officer(&module);
            fails(generate(session, slot), CKR_ACTION_PROHIBITED);
            let template = [
                class(CKO_CERTIFICATE),
                id(slot),
                bytes(CKA_VALUE, rig.read("new.der")),
            ];
            assert!(session.create(&template).is_err());
            for command in [
                format!("key generate {slot:x}"),
                format!("cert import {slot:x} new.der"),
            ] {
                contains(
                    &try_pivctl(rig, &format!("pivctl {command}")).stderr,
                    "--force",
                );
            }
        }
        assert_eq!(writes(&card), 0);
    });
}

#[test]
fn a_slot_that_says_nothing_does_not_turn_metadata_off() {
    isolated(|rig| {
        let mut card = cards::token(Contents::blank());
        card.firmware = model("canokey-2", Contents::blank()).firmware;
        card.habits.push(Habit::EmptySlotIsError);
        card.contents
            .set_key(0x83, cards::key(Algorithm::P256, 0x83));
        card.contents
            .objects
            .extend(cards::with_keys(&[(0x9A, Algorithm::P256)]).objects);
        let _card = rig.insert(card);
        let module = rig.module();
        let session = module.user();
        assert_eq!(session.find(&[id(0x84)]), Ok(vec![]));
        assert_eq!(session.ids(CKO_PRIVATE_KEY), [0x9A, 0x83].map(cards::id));
    });
}
