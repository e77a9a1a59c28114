//! Replays of NIST's physical test cards (Special Database 33), with the recorded ephemeral keys.

use serde_json::Value;

use super::*;
use crate::transaction::CardState;
use crate::transport::{Link, Protocol};
use crate::{Algorithm, Authenticator, Bytes, Input, PairingCode, Pin, PinReference};

/// A recording, which insists on the recorded commands.
struct Replay {
    exchanges: Vec<(Vec<u8>, Vec<u8>)>,
    next: usize,
}

impl Link for Replay {
    fn atr(&self) -> &[u8] {
        &[]
    }

    fn protocol(&self) -> Protocol {
        Protocol::T1
    }

    fn transmit(&mut self, apdu: &[u8]) -> Result<Bytes> {
        let (command, answer) = &self.exchanges[self.next];
        assert_eq!(
            hex::encode(apdu),
            hex::encode(command),
            "exchange {}",
            self.next
        );
        self.next += 1;
        Ok(answer.clone().into())
    }

    fn reset(&mut self) -> Result<()> {
        unreachable!()
    }
}

fn captures() -> Vec<Value> {
    let folder = piv_sim::samples::public_data("../..".as_ref())
        .map(|data| data.join("nist").read_dir().unwrap());
    let paths = folder
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let files = paths.filter(|path| path.extension().is_some_and(|end| end == "json"));
    let load = |path| {
        let mut capture: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        // The recording host sometimes began with a look at the CHUID's first 80 bytes.
        let exchanges = capture["apdu_exchanges"].as_array_mut().unwrap();
        exchanges.retain(|exchange| exchange["command"] != "00CB3FFF055C035FC10250");
        capture
    };
    files.map(load).collect()
}

/// For the recordings that do not read it. Cards 4 and 12 have the same signer.
fn known_signer(capture: &Value) -> SmSigner {
    let card = if capture["label"] == "sd33-03" {
        "card03"
    } else {
        "card04"
    };
    let data = piv_sim::samples::public_data("../..".as_ref()).unwrap();
    let object = std::fs::read(data.join("nist").join(card).join("5FC122.bin")).unwrap();
    SmSigner::parse(tlv::find(&object, 0x53).unwrap()).unwrap()
}

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap_or_default()).unwrap()
}

fn recording(capture: &Value) -> Replay {
    let exchange = |e: &Value| {
        (
            bytes(&e["command"]),
            [bytes(&e["response"]), bytes(&e["sw"])].concat(),
        )
    };
    Replay {
        exchanges: capture["apdu_exchanges"]
            .as_array()
            .unwrap()
            .iter()
            .map(exchange)
            .collect(),
        next: 0,
    }
}

/// Makes the API call behind each recorded command. At a failure of secure messaging it checks
/// that nothing more is sent, and returns the index of the exchange.
fn replay(capture: &Value, link: &mut Replay) -> std::result::Result<(), usize> {
    let mut state = CardState::default();
    let mut card = Transaction::new(link, &mut state);
    let mut signer = None;
    for (index, exchange) in capture["apdu_exchanges"]
        .as_array()
        .unwrap()
        .iter()
        .enumerate()
    {
        let wrapped = exchange.get("plain_command").is_some();
        let [command, answer] = ["command", "response"].map(|name| match wrapped {
            true => bytes(&exchange[format!("plain_{name}")]),
            false => bytes(&exchange[name]),
        });
        let data = match command[4..] {
            [0, high, low, ..] => &command[7..][..usize::from(u16::from_be_bytes([high, low]))],
            _ => &command[5..][..usize::from(command[4])],
        };
        let inside = |path: &[u32]| path.iter().copied().try_fold(&answer[..], tlv::find);
        let result = match command[..4] {
            [0x1C, ..] => continue,
            [_, 0xA4, ..] => card.select_card_application(data).map(|_| {
                // The recording host used no extended APDUs.
                card.channel.state.max_command_len = None;
            }),
            [_, 0xCB, ..] => {
                let object = DataObject::all()
                    .find(|object| read::tag_list(*object) == data)
                    .unwrap();
                card.get_data(object).map(|content| {
                    assert_eq!(inside(&[object.wrapper()]), Some(&content[..]));
                    if object == DataObject::SM_SIGNER {
                        signer = Some(SmSigner::parse(&content).unwrap());
                    }
                })
            }
            [_, 0x20, _, 0x98] => card.log_into_card_application(&[Authenticator::PairingCode(
                &PairingCode::new(data).unwrap(),
            )]),
            [_, 0x20, _, reference] => {
                let reference = if reference == 0 {
                    PinReference::Global
                } else {
                    PinReference::Application
                };
                card.log_into_card_application(&[Authenticator::Pin(
                    reference,
                    &Pin::from_card_format(data).unwrap(),
                )])
            }
            [_, 0x87, _, 0x04] => {
                let key = bytes(&capture["opacity"]["ephemeral_private_key_d"]);
                let handshake = Handshake::recorded(card.suite().unwrap(), &key);
                let signer = signer.take().unwrap_or_else(|| known_signer(capture));
                card.shake_hands(handshake, &signer).map(drop)
            }
            [_, 0x87, algorithm, key] => {
                let input =
                    Input::Challenge([0x7C, 0x81].into_iter().try_fold(data, tlv::find).unwrap());
                let output = card.crypt(
                    Algorithm::from_id(algorithm).unwrap(),
                    KeyReference(key),
                    input,
                );
                output.map(|output| assert_eq!(inside(&[0x7C, 0x82]), Some(&output[..])))
            }
            _ => panic!("exchange {index} is of an unknown kind"),
        };
        match result {
            Ok(()) => {}
            Err(Error::SecurityStatus | Error::NotFound(_)) => assert!(answer.len() <= 2),
            Err(error) => {
                assert!(matches!(error, Error::SecureMessaging { .. }), "{error}");
                assert!(card.is_secure() && !card.has_session_keys());
                assert!(card.get_data(DataObject::CHUID).is_err());
                return Err(index);
            }
        }
    }
    Ok(())
}

#[test]
fn our_commands_equal_the_recorded_ones_and_the_answers_unwrap() {
    for capture in captures() {
        let mut link = recording(&capture);
        assert_eq!(replay(&capture, &mut link), Ok(()), "{}", capture["label"]);
        assert_eq!(link.next, link.exchanges.len());
    }
}

#[test]
fn each_flipped_byte_of_a_cryptogram_a_cvc_or_a_mac_is_refused() {
    for capture in captures() {
        let exchanges = recording(&capture).exchanges;
        let establishment = exchanges
            .iter()
            .position(|(command, _)| command[1] == 0x87)
            .unwrap();
        for (index, (command, answer)) in exchanges.iter().enumerate().skip(establishment) {
            // All of the key establishment; of later answers the last block, the status and the MAC.
            let start = if index == establishment {
                0
            } else {
                answer.len().saturating_sub(32)
            };
            for position in (start..answer.len() - 2).filter(|_| command[0] != 0x1C) {
                let mut link = recording(&capture);
                link.exchanges[index].1[position] ^= 1 << (position % 8);
                assert_eq!(replay(&capture, &mut link), Err(index), "byte {position}");
                assert_eq!(link.next, index + 1);
            }
        }
    }
}

#[test]
fn each_flipped_byte_of_an_intermediate_cvc_is_refused() {
    let Some(data) = piv_sim::samples::public_data("../..".as_ref()) else {
        return;
    };
    let read = |name| std::fs::read(data.join("nist/card-3-intermediate").join(name)).unwrap();
    let (object, intermediate) = (read("smcs-5fc122.bin"), read("intermediate-cvc-7f21.bin"));
    let mut signer = SmSigner::parse(tlv::find(&object, 0x53).unwrap_or(&object)).unwrap();
    let cvc = Cvc::parse(&read("secure-messaging-cvc-7f21.bin")).unwrap();
    assert_eq!(cvc.check_against(&signer), Ok(()));
    for position in 0..intermediate.len() {
        let mut changed = intermediate.clone();
        changed[position] ^= 1;
        signer.intermediate = Cvc::parse(&changed).ok();
        assert!(cvc.check_against(&signer).is_err(), "byte {position}");
    }
}
