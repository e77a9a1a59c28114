//! The worked examples of SP 800-73 Part 2, Appendix A. Where it leaves bytes out, we fill them in.

use piv_core::{Algorithm, Input, KeyReference};
use piv_sim::Icc;

use crate::support::{connect, hex};

struct Script(std::vec::IntoIter<(Vec<u8>, Vec<u8>)>);

impl Icc for Script {
    fn atr(&self) -> Vec<u8> {
        Vec::new()
    }

    fn reset(&mut self) {}

    fn transmit(&mut self, apdu: &[u8]) -> Vec<u8> {
        let (command, answer) = self.0.next().unwrap();
        assert_eq!(hex::encode(apdu), hex::encode(command));
        answer
    }
}

/// pivCrypt, which must send exactly the commands of `script`. Returns its output.
fn crypt(algorithm: Algorithm, key: u8, input: Input<'_>, script: &[(&str, &str)]) -> Vec<u8> {
    let script: Vec<_> = script
        .iter()
        .map(|(command, answer)| (hex(command), hex(answer)))
        .collect();
    let (mut card, wire) = connect(Script(script.into_iter()));
    let output = card.crypt(algorithm, KeyReference(key), input).unwrap();
    assert_eq!(wire.lock().unwrap().card.0.len(), 0);
    output.to_vec()
}

#[test]
fn a_1_authentication_of_the_administrator() {
    // The example omits Le, which the command's syntax asks for when data is expected.
    let script = [("0087009B 04 7C028100 00", "7C0A8108 0102030405060708 9000")];
    assert_eq!(
        crypt(
            Algorithm::TDES_LEGACY,
            0x9B,
            Input::RequestChallenge,
            &script
        ),
        hex("0102030405060708")
    );
    let script = [("0087009B 0C 7C0A8208 8877665544332211", "9000")];
    assert!(
        crypt(
            Algorithm::TDES_LEGACY,
            0x9B,
            Input::Response(&hex("8877665544332211")),
            &script
        )
        .is_empty()
    );
}

#[test]
fn a_2_validation_of_the_card_with_rsa_1024() {
    let (block, signed) = (
        format!("0001FF{}58EAC3", "FF".repeat(122)),
        format!("880EBA{}41E6EE", "5A".repeat(122)),
    );
    let (command, answer) = (
        format!("0087069A 88 7C8185 8200 818180 {block} 00"),
        format!("7C8183 828180 {signed} 9000"),
    );
    assert_eq!(
        crypt(
            Algorithm::RSA_1024,
            0x9A,
            Input::Challenge(&hex(&block)),
            &[(&command, &answer)]
        ),
        hex(&signed)
    );
}

#[test]
fn a_3_1_and_a_4_1_rsa_2048_is_chained_and_fetched() {
    for key in [0x9C, 0x9D] {
        let script = [
            (
                format!(
                    "108707{key:X} FF 7C820106 8200 81820100 {}",
                    "11".repeat(245)
                ),
                "9000".into(),
            ),
            (
                format!("008707{key:X} 0B {} 00", "11".repeat(11)),
                format!("7C820104 82820100 {} 6108", "22".repeat(248)),
            ),
            ("00C00000 08".into(), format!("{} 9000", "22".repeat(8))),
        ];
        let script = script
            .each_ref()
            .map(|(command, answer)| (command.as_str(), answer.as_str()));
        assert_eq!(
            crypt(
                Algorithm::RSA_2048,
                key,
                Input::Challenge(&[0x11; 256]),
                &script
            ),
            [0x22; 256]
        );
    }
}

#[test]
fn a_3_2_ecdsa() {
    let command = format!("0087119C 26 7C24 8200 8120 {} 00", "11".repeat(32));
    let script = [(command.as_str(), "7C0A 8208 3006020101020102 9000")];
    assert_eq!(
        crypt(
            Algorithm::P256,
            0x9C,
            Input::Challenge(&[0x11; 32]),
            &script
        ),
        hex("3006020101020102")
    );
}

#[test]
fn a_4_2_ecdh() {
    let point = format!("04{}", "11".repeat(64));
    let (command, answer) = (
        format!("0087119D 47 7C45 8200 8541 {point} 00"),
        format!("7C22 8220 {} 9000", "22".repeat(32)),
    );
    assert_eq!(
        crypt(
            Algorithm::P256,
            0x9D,
            Input::PeerPoint(&hex(&point)),
            &[(&command, &answer)]
        ),
        [0x22; 32]
    );
}
