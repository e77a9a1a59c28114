//! The card's side of secure messaging (Part 2, section 4).

use rand::Rng;
use sha2::{Digest, Sha256, Sha384};

use super::{Application, Card, pin};
use crate::Algorithm;
use crate::apdu::{Answer, Apdu, status};
use crate::cipher::{cbc, cmac, ecb};
use crate::tlv::{self, tlv};

pub(super) struct Session {
    mac: Vec<u8>,
    enc: Vec<u8>,
    rmac: Vec<u8>,
    counter: u128,
    command_mac: Vec<u8>,
    response_mac: Vec<u8>,
}

impl Card {
    pub(super) fn suite(&self) -> Option<u8> {
        let key = &self.contents.secure_messaging.as_ref()?.key;
        Some(if key.algorithm() == Algorithm::P384 {
            CS7
        } else {
            CS2
        })
    }

    /// Answers the host's control byte, name and ephemeral key.
    pub(super) fn establish_keys(&mut self, suite: u8, offer: &[u8]) -> Answer {
        self.end_session();
        let own = self.contents.secure_messaging.as_ref();
        let own = own
            .filter(|_| self.suite() == Some(suite))
            .ok_or(status::BAD_P1_P2)?;
        let Some(([control @ 0..=0x0F, host @ ..], point)) = offer.split_first_chunk::<9>() else {
            return Err(status::BAD_DATA);
        };
        let z = own.key.agree(point).ok_or(status::BAD_DATA)?;
        let (key_len, nonce_len, key_id) = if suite == CS7 {
            (32, 24, 0x0D)
        } else {
            (16, 16, 0x09)
        };
        let mut nonce = vec![0; nonce_len];
        self.rng.fill_bytes(&mut nonce);
        let card = &Sha256::digest(&own.cvc)[..8];

        let other_info = [
            &[4, key_id, key_id, key_id, key_id, 8][..],
            host,
            &[1, *control, 16],
            &point[1..17],
            &[8],
            card,
            &[nonce_len as u8],
            &nonce,
            &[1, 0],
        ]
        .concat();
        let round = |n: u32| {
            let input = [&n.to_be_bytes()[..], &z, &other_info].concat();
            match suite {
                CS7 => Sha384::digest(input).to_vec(),
                _ => Sha256::digest(input).to_vec(),
            }
        };
        let material = [round(1), round(2), round(3)].concat();
        let key = |index: usize| material[index * key_len..][..key_len].to_vec();

        let confirmed = [b"KC_1_V", card, host, &point[1..]].concat();
        let cryptogram = cmac(&key(0), &confirmed).ok_or(status::BAD_DATA)?;
        self.volatile.session = Some(Session {
            mac: key(1),
            enc: key(2),
            rmac: key(3),
            counter: 1,
            command_mac: vec![0; 16],
            response_mac: vec![0; 16],
        });
        Ok([&[0][..], &nonce, &cryptogram, &own.cvc].concat())
    }

    pub(super) fn execute_wrapped(&mut self, apdu: &Apdu) -> Answer {
        if self.volatile.selected != Application::Piv {
            return Err(status::BAD_CLA);
        }
        self.suite().ok_or(status::NO_SECURE_MESSAGING)?;
        let mut session = self.volatile.session.take().ok_or(status::DENIED)?;
        let inner = session.unwrap(apdu).inspect_err(|_| self.end_session())?;
        let answer = match (inner.ins, inner.p2) {
            (0x87, 0x04) => Err(status::BAD_P1_P2),
            (0xCB | 0x20 | 0x24 | 0x87, _) => self.execute(&inner, true),
            _ => Err(status::NO_SECURE_MESSAGING),
        };
        let wrapped = match answer {
            Ok(data) => session.wrap(&data, status::OK),
            Err(status) => session.wrap(&[], status),
        };
        self.volatile.session = Some(session);
        wrapped.ok_or(status::SM_WRONG)
    }

    pub(super) fn end_session(&mut self) {
        self.volatile.session = None;
        self.volatile.verified.remove(&pin::PAIRING_CODE);
    }
}

impl Session {
    fn unwrap(&mut self, apdu: &Apdu) -> Result<Apdu, u16> {
        let elements = tlv::split(&apdu.data).ok_or(status::SM_WRONG)?;
        let Some(((0x8E, mac), covered)) = elements.split_last() else {
            return Err(status::SM_MISSING);
        };
        let mut header = vec![0x0C, apdu.ins, apdu.p1, apdu.p2, 0x80];
        header.resize(16, 0);
        let body = &apdu.data[..apdu.data.len() - mac.len() - 2];
        let message = [&self.command_mac, &header, body].concat();
        self.command_mac = cmac(&self.mac, &message).ok_or(status::SM_WRONG)?;
        if self.command_mac[..8] != **mac {
            return Err(status::SM_WRONG);
        }
        let data = match covered {
            [] | [(0x97, [0])] => Some(Vec::new()),
            [(0x87, [1, data @ ..])] | [(0x87, [1, data @ ..]), (0x97, [0])] => self.decrypt(data),
            _ => None,
        };
        Ok(Apdu {
            data: data.ok_or(status::SM_WRONG)?,
            ..apdu.clone()
        })
    }

    fn decrypt(&self, data: &[u8]) -> Option<Vec<u8>> {
        let iv = ecb(&self.enc, &self.counter.to_be_bytes(), true)?;
        let mut plain = cbc(&self.enc, &iv, data, false)?;
        let end = plain.iter().rposition(|byte| *byte != 0)?;
        let is_padding = plain[end] == 0x80 && plain.len() - end <= 16;
        plain.truncate(end);
        is_padding.then_some(plain)
    }

    fn wrap(&mut self, data: &[u8], status: u16) -> Option<Vec<u8>> {
        let mut body = Vec::new();
        if !data.is_empty() {
            let mut counter = self.counter.to_be_bytes();
            counter[0] = 0x80;
            let mut padded = [data, &[0x80]].concat();
            padded.resize(padded.len().next_multiple_of(16), 0);
            let iv = ecb(&self.enc, &counter, true)?;
            body = tlv(0x87, &[&[1], &cbc(&self.enc, &iv, &padded, true)?]);
        }
        body.extend(tlv(0x99, &[&status.to_be_bytes()]));
        self.response_mac = cmac(&self.rmac, &[&self.response_mac[..], &body].concat())?;
        body.extend(tlv(0x8E, &[&self.response_mac[..8]]));
        self.counter += 1;
        Some(body)
    }
}

const CS2: u8 = 0x27;
const CS7: u8 = 0x2E;
