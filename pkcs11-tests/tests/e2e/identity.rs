//! Which card this is.

use crate::common::*;

/// Changes the card with no event, as during a suspend. Its holder logs in through another program.
fn swap_unseen(card: &Inserted<Card>, other: Card) {
    let pin = String::from_utf8_lossy(&other.contents.pin.value[..6]).into_owned();
    card.wire().card = other;
    assert_eq!(Intruder::shared().verify(&pin), 0x9000);
    card.wire().card.presented.clear();
}

/// Pairs of cards that differ in as little as can be seen.
fn pairs() -> Vec<(Card, Card)> {
    let spare = Profile {
        yubico_serial: Some(2),
        ..Profile::token()
    };
    let mut reissued = cards::elliptic();
    reissued.objects.get_mut(&0x5FC102).unwrap()[40] ^= 1;
    let shy = || Profile::standard().with(Quirk::CertificatesNeedPin);
    vec![
        (
            cards::standard(cards::elliptic()),
            cards::standard(look_alike()),
        ),
        (cards::token(cards::elliptic()), cards::token(look_alike())),
        (
            cards::token(cards::elliptic()),
            Card::new(spare, cards::elliptic()),
        ),
        (
            cards::standard(cards::elliptic()),
            cards::standard(reissued),
        ),
        (
            Card::new(shy(), cards::elliptic()),
            Card::new(shy(), look_alike()),
        ),
    ]
}

#[test]
fn the_kept_pin_goes_to_no_other_card_even_one_that_is_unlocked() {
    isolated(|rig| {
        for (first, second) in pairs() {
            let card = rig.insert(first);
            let module = rig.module();
            let session = module.user();
            let key = session.key(0x9C);
            swap_unseen(&card, second);
            Intruder::shared().send("00CB3FFF 03 5C017E");
            fails(sign(session, key), CKR_DEVICE_REMOVED);
            assert_eq!(card.wire().card.presented, []);
            fails(session.state(), CKR_SESSION_HANDLE_INVALID);
            rig.remove(card);
        }
    });
}

#[test]
fn a_login_is_shown_no_key_of_another_card() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        swap_unseen(&card, cards::standard(look_alike()));
        fails(session.find(&[class(CKO_PRIVATE_KEY)]), CKR_DEVICE_REMOVED);
    });
}

#[test]
fn the_next_key_stands_for_the_card_when_the_first_is_destroyed() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.session();
        session.login(CKU_SO, Contents::MANAGEMENT_KEY).unwrap();
        session.destroy(session.key(0x9A)).unwrap();
        session.logout().unwrap();
        session.login(CKU_USER, PIN).unwrap();
        let (key, mut other) = (session.key(0x9C), look_alike());
        other.objects.remove(&0x5FC105);
        swap_unseen(&card, cards::standard(other));
        fails(sign(session, key), CKR_DEVICE_REMOVED);
        assert_eq!(card.wire().card.presented, []);
    });
}

#[test]
fn a_spare_token_with_the_same_keys_gets_no_pin_that_was_typed_for_the_first() {
    isolated(|rig| {
        for (reopens, replugs) in [(false, false), (true, false), (true, true)] {
            let card = rig.insert(cards::token(cards::elliptic()));
            let module = rig.module();
            let mut session = module.session();
            if reopens {
                session.close().unwrap();
                session = module.session();
            }
            if reopens && !replugs {
                // The time at a prompt.
                std::thread::sleep(std::time::Duration::from_millis(1100));
            }
            let (mut profile, mut contents) = (Profile::token(), cards::elliptic());
            profile.yubico_serial = Some(2);
            if replugs {
                card.reader().replug();
            } else {
                contents.objects.remove(&0x5FC102);
            }
            card.wire().card = Card::new(profile, contents);
            fails(session.login(CKU_USER, PIN), CKR_DEVICE_REMOVED);
            assert_eq!(card.wire().card.presented, []);
            rig.remove(card);
        }
    });
}

#[test]
fn a_token_with_a_new_chuid_is_the_same_token() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        card.wire()
            .card
            .contents
            .objects
            .get_mut(&0x5FC102)
            .unwrap()[40] ^= 1;
        Intruder::shared().reset();
        signs(rig, session, &card, 0x9A);
    });
}

#[test]
fn neither_a_typed_secret_nor_a_write_goes_to_another_card() {
    isolated(|rig| {
        type Step = fn(Session<'_>) -> Result<()>;
        let cases: [(Step, Step); 4] = [
            (|_| Ok(()), |session| session.login(CKU_USER, PIN)),
            (|_| Ok(()), |session| session.set_pin(PIN, "654321")),
            (
                |session| session.login(CKU_SO, Contents::PUK),
                |session| session.init_pin("654321"),
            ),
            (
                |session| session.login(CKU_SO, Contents::MANAGEMENT_KEY),
                |session| session.destroy(session.key(0x9A)),
            ),
        ];
        for (before, after) in cases {
            let card = rig.insert(cards::token(cards::elliptic()));
            let module = rig.module();
            let session = module.session();
            before(session).unwrap();
            swap_unseen(&card, cards::token(look_alike()));
            fails(after(session), CKR_DEVICE_REMOVED);
            assert_eq!(card.wire().card.presented, []);
            assert_eq!(card.wire().card.contents.keys.len(), 4);
            rig.remove(card);
        }
    });
}

#[test]
fn a_card_known_by_the_start_of_a_certificate_is_compared_before_the_first_pin() {
    isolated(|rig| {
        rig.settings("cache = false");
        let other_rsa = || {
            let mut contents = cards::usual();
            cards::rekey(&mut contents, 0x9A, cards::key(Algorithm::Rsa2048, 0x9C));
            contents
        };
        let reads: [fn(Session<'_>); 3] = [
            |_| {},
            |session| _ = session.object(CKO_PUBLIC_KEY, 0x9A),
            |session| _ = session.object(CKO_CERTIFICATE, 0x9A),
        ];
        for read in reads {
            for (first, second) in [
                (cards::elliptic(), look_alike()),
                (cards::usual(), other_rsa()),
            ] {
                let card = rig.insert(cards::standard(first));
                let module = rig.module();
                let session = module.session();
                read(session);
                swap_unseen(&card, cards::standard(second));
                fails(session.login(CKU_USER, PIN), CKR_DEVICE_REMOVED);
                assert_eq!(card.wire().card.presented, []);
                rig.remove(card);
            }
        }
    });
}

#[test]
fn a_card_that_shows_nothing_of_its_own_gets_no_replay() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(Contents::blank()));
        let module = rig.module();
        let session = module.user();
        let printed = session
            .find(&[bytes(CKA_LABEL, "Printed Information")])
            .unwrap()[0];
        card.wire().card = cards::standard(Contents::blank());
        fails(session.get(printed, CKA_VALUE), CKR_USER_NOT_LOGGED_IN);
        assert_eq!(card.wire().card.presented, []);
    });
}

#[test]
fn a_renewed_certificate_is_the_same_card() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let subject = piv_sim::Subject::new("Renewed", 7);
        let renewed = cards::authority().certify(&subject, &cards::key(Algorithm::P256, 0x9A));
        card.wire().card.contents.set_certificate(0x9A, &renewed);
        Intruder::shared().reset();
        signs(rig, session, &card, 0x9A);
    });
}

#[test]
fn a_secret_is_never_agreed_with_another_key_than_the_one_shown() {
    isolated(|rig| {
        for profile in [
            Profile::token(),
            Profile::standard().with(Quirk::NoStatusQuery),
        ] {
            let is_token = profile.yubico_serial.is_some();
            let card = rig.insert(Card::new(profile, cards::elliptic()));
            let module = rig.module();
            let session = module.user();
            let (key, peer) = (session.key(0x9D), cards::key(Algorithm::P256, 1));
            // Only a token shows a new key beside the old certificate.
            match is_token {
                true => card.wire().card.contents.set_key(0x9D, peer.clone()),
                false => cards::rekey(&mut card.wire().card.contents, 0x9D, peer.clone()),
            }
            let mechanism = Mechanism::ecdh(&peer.public_value());
            fails(session.derive(&mechanism, key, &[]), CKR_DEVICE_ERROR);
            rig.remove(card);
        }
    });
}

#[test]
fn a_replug_is_seen_by_whichever_call_comes_first() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        let module = rig.module();
        let firsts: [fn(Session<'_>); 4] = [
            |old| fails(old.state(), CKR_SESSION_HANDLE_INVALID),
            |old| assert_eq!(old.module.token_info(0).unwrap().ulSessionCount, 0),
            |old| _ = old.module.session(),
            |old| fails(old.set_pin(PIN, "654321"), CKR_DEVICE_REMOVED),
        ];
        for (first, logs_in) in firsts
            .into_iter()
            .flat_map(|first| [(first, false), (first, true)])
        {
            let old = if logs_in {
                module.user()
            } else {
                module.session()
            };
            card.reader().replug();
            first(old);
            fails(old.find(&[]), CKR_SESSION_HANDLE_INVALID);
        }
    });
}

#[test]
fn a_token_in_place_of_a_stranger_is_asked_after_a_replug() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::elliptic()));
        card.wire().intercept(|_, _| vec![0x6A, 0x82]);
        let module = rig.module();
        fails(module.token_info(0), CKR_TOKEN_NOT_RECOGNIZED);
        card.wire().intercept(Card::transmit);
        card.reader().replug();
        module.token_info(0).unwrap();
    });
}

#[test]
fn one_fault_does_not_make_a_token_one_without_a_serial() {
    isolated(|rig| {
        for instruction in [0xFD, 0xF8] {
            let card = rig.insert(cards::token(cards::elliptic()));
            let mut has_failed = false;
            card.wire().intercept(move |card, apdu| {
                match apdu[1] == instruction && !std::mem::replace(&mut has_failed, true) {
                    true => vec![0x6F, 0x00],
                    false => card.transmit(apdu),
                }
            });
            let module = rig.module();
            let session = module.user();
            let (key, mut spare) = (session.key(0x9C), cards::token(cards::elliptic()));
            spare.profile.yubico_serial = Some(2);
            swap_unseen(&card, spare);
            Intruder::shared().log_out();
            fails(sign(session, key), CKR_DEVICE_REMOVED);
            assert_eq!(card.wire().card.presented, []);
            rig.remove(card);
        }
    });
}
