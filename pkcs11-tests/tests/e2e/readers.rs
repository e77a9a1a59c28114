//! Readers and services that are not perfect.

use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;

use piv_sim::{Habit, Loss, Mute, ReaderKind};

use crate::common::*;

fn extended_apdus(card: &Inserted<Card>) -> usize {
    let is_extended = |apdu: &[u8]| apdu.len() > 6 && apdu[4] == 0;
    card.wire()
        .log
        .iter()
        .filter(|exchange| is_extended(&exchange.command))
        .count()
}

#[test]
fn rsa_works_in_every_kind_of_short_reader() {
    use ReaderKind::*;
    isolated(|rig| {
        let announcing = |lengths| Profile {
            lengths,
            ..Profile::standard()
        };
        for profile in [
            Profile::token(),
            announcing(Lengths::Extended),
            announcing(Lengths::ExtendedBySelect),
        ] {
            for kind in [ShortCommands, ShortAnswers, ShortApdu] {
                let card = rig.insert(Card::new(profile.clone(), cards::usual()));
                card.reader().set_kind(kind);
                crate::odd_cards::works(rig, &card);
                contains(&pivctl(rig, "pivctl cert request 9c"), "REQUEST");
                rig.remove(card);
            }
        }
    });
}

#[test]
fn a_long_answer_proves_nothing_about_a_longer_one_or_one_that_is_cut() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()));
        let spoilers: [fn(Vec<u8>) -> Vec<u8>; 4] = [
            |answer| {
                if answer.len() > 600 {
                    Vec::new()
                } else {
                    answer
                }
            },
            |answer| answer.into_iter().take(261).collect(),
            |answer| {
                if answer.len() > 258 {
                    [&answer[..256], &[0x90, 0]].concat()
                } else {
                    answer
                }
            },
            |answer| {
                if answer.len() > 258 {
                    vec![0x6F, 0]
                } else {
                    answer
                }
            },
        ];
        for spoil in spoilers {
            rig.sh("rm -rf .cache");
            card.wire()
                .intercept(move |card, apdu| spoil(card.transmit(apdu)));
            crate::odd_cards::works(rig, &card);
        }
    });
}

#[test]
fn a_setting_turns_extended_lengths_off() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()));
        rig.settings("extended_lengths = false");
        crate::odd_cards::works(rig, &card);
        pivctl(rig, "pivctl cert request 9a");
        assert_eq!(extended_apdus(&card), 0);
        rig.settings("");
        rig.module().session();
        assert!(extended_apdus(&card) > 0);
    });
}

#[test]
fn a_failed_exchange_ends_neither_the_session_nor_the_login() {
    isolated(|rig| {
        for (profile, further) in [(Profile::standard(), 3), (Profile::token(), 1)] {
            let card = rig.insert(Card::new(profile, cards::usual()));
            let module = rig.module();
            let session = module.user();
            let key = session.key(0x9A);
            sign(session, key).unwrap();
            for (skip, loss) in (0..further).flat_map(|n| [(n, Loss::Command), (n, Loss::Answer)]) {
                card.reader().fail_exchanges(skip, 1, loss);
                signs(rig, session, &card, 0x9A);
                assert!(!card.reader().mend());
            }
            assert_eq!(apdus(&card, || drop(sign(session, key).unwrap())), further);

            card.reader().fail_exchanges(0, usize::MAX, Loss::Command);
            fails(sign(session, key), CKR_DEVICE_ERROR);
            card.reader().mend();
            signs(rig, session, &card, 0x9A);
            drop(module);
            rig.remove(card);
        }
    });
}

#[test]
fn a_mute_card_is_no_token_and_pcsc_sleeps_on_it_once_at_most() {
    isolated(|rig| {
        let (mute, _card) = (
            rig.insert(Mute),
            rig.insert_at(1, cards::standard(cards::elliptic())),
        );
        let spy = spy(rig);
        for (settings, sleeps) in [("hide_readers = '00 00'", 0), ("", 1)] {
            rig.settings(settings);
            let keys = rig.sh(&format!(": > asked; {spy} ssh-keygen -D $MODULE"));
            let asked = rig.sh("cat asked");
            assert_eq!(
                (keys.lines().count(), asked.matches("00 00").count()),
                (4, sleeps)
            );
        }
        contains(&rig.try_sh("pivctl doctor").stdout, "right way round");
        rig.sh("pivctl key public 9a");

        let module = rig.module();
        assert_eq!(module.slots(true), [1]);
        fails(module.token_info(0), CKR_TOKEN_NOT_PRESENT);
        rig.remove(mute);
        let _turned_round = rig.insert(cards::standard(cards::elliptic()));
        assert_eq!(
            (module.wait(CKF_DONT_BLOCK), module.slots(true)),
            (Ok(0), vec![0, 1])
        );
    });
}

#[test]
fn a_usb_token_with_a_contactless_atr_is_not_radio() {
    isolated(|rig| {
        rig.settings("nfc_pin = false");
        let mut token = cards::token(cards::elliptic());
        token.habits.push(Habit::ContactlessAtr);
        let card = rig.insert(token);
        signs(rig, rig.module().user(), &card, 0x9A);
        pivctl(rig, "pivctl cert request 9a");

        // A reader that does not know the UID is still a radio.
        card.wire().intercept(|card, apdu| match apdu {
            [0xFF, 0xCA, ..] => vec![0x6A, 0x81],
            _ => card.transmit(apdu),
        });
        fails(
            rig.module().session().login(CKU_USER, PIN),
            CKR_FUNCTION_FAILED,
        );
    });
}

/// Stands before the real pcscd, and lets `messages` of each client through, the first with this
/// minor version.
fn serve_as_other_pcscd(rig: &Rig, name: &str, minor: u32, messages: usize) {
    let listener = UnixListener::bind(rig.home.join(name)).unwrap();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let mut pcscd = UnixStream::connect("/run/pcscd/pcscd.comm").unwrap();
            // The greeting and the making of a context each have a header and twelve bytes.
            let _ = (0..messages).try_for_each(|number| {
                let mut message = [0; 20];
                client.read_exact(&mut message)?;
                if number == 0 {
                    message[12..16].copy_from_slice(&minor.to_ne_bytes());
                }
                pcscd.write_all(&message)?;
                pcscd.read_exact(&mut message[..12])?;
                client.write_all(&message[..12])
            });
        }
    });
}

#[test]
fn doctor_tells_another_protocol_version_from_a_denial() {
    isolated(|rig| {
        for (name, minor, messages, is_mismatch) in [
            ("refuses", 99, 1, true),
            ("gives-up-later", 4, 2, true),
            ("denies", 4, 0, false),
        ] {
            serve_as_other_pcscd(rig, name, minor, messages);
            for command in ["doctor", "status"] {
                let ran = rig.try_sh(&format!("PCSCLITE_CSOCK_NAME={name} pivctl {command} 2>&1"));
                let is_named = ran.stdout.contains("protocol version");
                assert_eq!(
                    (ran.code, is_named),
                    (Some(2), is_mismatch),
                    "{name}: {ran:?}"
                );
            }
        }
        rig.try_sh("PCSCLITE_CSOCK_NAME=refuses ssh-keygen -D $MODULE");
        contains(&rig.log(), "different protocol versions");
    });
}
