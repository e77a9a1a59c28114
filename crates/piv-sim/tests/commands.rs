//! The card against the status words of Part 2.

use piv_sim::{Algorithm, Card, Contents, Icc, Interface, Issuer, Lengths, PrivateKey, Profile};
use rand::SeedableRng;

const PIN: &str = "00200080 08 313233343536FFFF";
const WRONG_PIN: &str = "00200080 08 303030303030FFFF";
const STATUS: &str = "00200080";

/// Sends each command to a new card, and checks each status. `SIGN9A` is ECDSA with that key.
#[track_caller]
fn expect(profile: Profile, script: &[(&str, u16)]) {
    let mut rng = rand::rngs::StdRng::seed_from_u64(1);
    let key = PrivateKey::generate(Algorithm::P256, &mut rng);
    let keys = [0x9A, 0x9C, 0x9D, 0x9E].map(|slot| (slot, key.clone()));
    let mut card = Card::new(
        profile,
        Contents::issue(&Issuer::root("CA", key), keys, &mut rng),
    );
    for (step, (command, status)) in script.iter().enumerate() {
        let command = match command.strip_prefix("SIGN") {
            Some(slot) => format!("008711{slot} 26 7C2482008120 {} 00", "11".repeat(32)),
            None => command.to_string(),
        };
        let answer = card.transmit(&hex::decode(command.replace(' ', "")).unwrap());
        assert_eq!(
            answer[answer.len() - 2..],
            status.to_be_bytes(),
            "step {step}: {command}"
        );
    }
}

#[test]
#[rustfmt::skip]
fn the_retry_counter() {
    expect(Profile::standard(), &[
        (STATUS, 0x63C3), ("00200080 08 3132FFFFFFFFFFFF", 0x6A80), (WRONG_PIN, 0x63C2), (PIN, 0x9000), (STATUS, 0x9000),
        (WRONG_PIN, 0x63C2), (STATUS, 0x63C2), (WRONG_PIN, 0x63C1), (WRONG_PIN, 0x63C0), (PIN, 0x6983),
        ("002C0080 10 3030303030303030 313233343536FFFF", 0x63C2),
        ("002C0080 10 3132333435363738 3132FFFFFFFFFFFF", 0x6A80),
        ("002C0080 10 3132333435363738 313233343536FFFF", 0x9000), (STATUS, 0x63C3),
        ("00240080 10 313233343536FFFF 303030303030FFFF", 0x9000), (WRONG_PIN, 0x9000),
        ("00200000 08 313233343536FFFF", 0x6A88), ("00200180", 0x6A86),
    ]);
}

#[test]
#[rustfmt::skip]
fn the_access_rules() {
    expect(Profile::standard(), &[
        ("SIGN9E", 0x9000), ("SIGN9A", 0x6982), ("00CB3FFF 05 5C035FC109 00", 0x6982),
        (PIN, 0x9000), ("SIGN9C", 0x9000), ("SIGN9C", 0x6982), ("SIGN9A", 0x9000), ("SIGN9D", 0x6A80), ("SIGN82", 0x6A86),
        (PIN, 0x9000), (STATUS, 0x9000), ("SIGN9C", 0x6982),
        ("00DB3FFF 07 5C035FC1095300", 0x6982), ("0047009A 05 AC03800111 00", 0x6982),
        ("00A40400 05 A000000001", 0x6A82), ("00A40400 09 A00000030800001000 00", 0x9000), ("SIGN9A", 0x9000),
        ("0020FF80", 0x9000), ("SIGN9A", 0x6982),
    ]);
}

#[test]
#[rustfmt::skip]
fn by_radio_only_9e_and_its_objects() {
    expect(Profile::standard().over(Interface::Contactless), &[
        ("SIGN9E", 0x9000), ("00CB3FFF 05 5C035FC101 00", 0x6100), ("00CB3FFF 05 5C035FC105 00", 0x6982), (PIN, 0x6982),
        ("00DB3FFF 07 5C035FC1095300", 0x6A81), ("0087039B 04 7C028100 00", 0x6982),
    ]);
}

#[test]
#[rustfmt::skip]
fn lengths_chains_and_t0() {
    let (short, extended) = ("00CB3FFF 03 5C017E 00", "00CB3FFF 000003 5C017E 0000");
    expect(Profile::standard(), &[
        (short, 0x9000), (extended, 0x6700), ("00CB3FFF 04 5C017E", 0x6700), ("00C00000 00", 0x6985), ("00FD0000", 0x6D00),
        ("80CB3FFF 03 5C017E 00", 0x6E00), ("10CB3FFF 03 5C017E", 0x6884), ("0CCB3FFF 03 5C017E 00", 0x6882),
        ("1087119E 02 7C24", 0x9000), (short, 0x9000), ("SIGN9E", 0x9000),
    ]);
    expect(Profile { lengths: Lengths::Extended, ..Profile::standard() }, &[(extended, 0x9000)]);
    expect(Profile { t0: true, ..Profile::standard() }, &[
        (short, 0x6700), ("00CB3FFF 03 5C017E", 0x6114), ("00C00000 00", 0x6C14), ("00C00000 14", 0x9000),
    ]);
}
