//! The commands without which a job's answer cannot be had. They are sent to the card, so that
//! the list is known to work and its bytes are counted as everybody else's are.

use std::time::Duration;

use piv_core::data::container;
use piv_sim::tlv::tlv;
use piv_sim::{Card, Contents, Delay, Icc, Traffic, Wire};

use super::{Cache, Job};

/// The traffic, and its time by the model alone.
pub fn of(job: Job, cache: Cache, card: Card, delay: Delay) -> (Traffic, Duration) {
    let mut floor = Floor {
        is_token: card.profile.yubico_serial.is_some(),
        wire: Wire::new(card),
    };
    floor.describe_token();
    match job {
        Job::List => floor.list(cache),
        Job::FirstSignature => {
            floor.read_certificate(0x9A, Cache::Filled);
            floor.log_in();
            floor.sign(0x07, 0x9A, &[1; 256]);
            floor.send(&[0, 0x20, 0xFF, 0x80]);
        }
        _ => {
            floor.log_in();
            floor.wire.log.clear();
            match job {
                Job::Rsa => floor.sign(0x07, 0x9A, &[1; 256]),
                Job::P256 => floor.sign(0x11, 0x9E, &[7; 32]),
                _ => {}
            }
        }
    }
    let traffic = floor.wire.traffic();
    let time = delay.of(
        traffic.apdus,
        traffic.bytes,
        floor.wire.card.key_operations(),
    );
    (traffic, time)
}

struct Floor {
    wire: Wire<Card>,
    /// It has extended APDUs, and no Key History that could be trusted.
    is_token: bool,
}

/// The header, the FASC-N and the UUID.
const CHUID_START: usize = 4 + 27 + 18;

impl Floor {
    fn describe_token(&mut self) {
        self.send(b"\x00\xA4\x04\x00\x09\xA0\x00\x00\x03\x08\x00\x00\x10\x00\x00");
        self.read(&[0x7E], 256);
        self.read(&[0x5F, 0xC1, 0x02], CHUID_START);
        self.wire.transmit(&[0, 0x20, 0, 0x80]);
    }

    fn list(&mut self, cache: Cache) {
        let slots: Vec<u8> = self.wire.card.contents.keys.keys().copied().collect();
        slots
            .into_iter()
            .for_each(|slot| self.read_certificate(slot, cache));
        match self.is_token {
            true => (0x82..=0x95).for_each(|slot| drop(self.wire.transmit(&[0, 0xF7, 0, slot, 0]))),
            false => drop(
                self.wire
                    .transmit(&[0, 0xCB, 0x3F, 0xFF, 5, 0x5C, 3, 0x5F, 0xC1, 0x0C, 0]),
            ),
        }
    }

    fn read_certificate(&mut self, slot: u8, cache: Cache) {
        let tag = Contents::certificate_tag(slot).unwrap();
        let content = &self.wire.card.contents.objects[&tag];
        let len = match cache {
            Cache::Empty => content.len(),
            Cache::Filled => container::len_through_key(content).unwrap(),
        };
        self.read(&tag.to_be_bytes()[1..], 4 + len);
    }

    fn log_in(&mut self) {
        self.send(
            &[
                b"\x00\x20\x00\x80\x08",
                Contents::PIN.as_bytes(),
                b"\xFF\xFF",
            ]
            .concat(),
        );
    }

    fn sign(&mut self, algorithm: u8, slot: u8, block: &[u8]) {
        let data = tlv(0x7C, &[&tlv(0x82, &[]), &tlv(0x81, &[block])]);
        self.command([0, 0x87, algorithm, slot], &data, block.len().max(128) + 8);
    }

    fn read(&mut self, tag: &[u8], len: usize) {
        self.command([0, 0xCB, 0x3F, 0xFF], &tlv(0x5C, &[tag]), len);
    }

    /// Fetches up to `len` bytes of the answer.
    fn command(&mut self, header: [u8; 4], mut data: &[u8], mut len: usize) {
        if self.is_token && len > 256 {
            let [lc, le] = [data.len(), len].map(|n| (n as u16).to_be_bytes());
            self.send(&[&header[..], &[0], &lc, data, &le].concat());
            return;
        }
        if let Some((first, rest)) = data.split_at_checked(255) {
            self.send(&[&[0x10], &header[1..], &[255], first].concat());
            data = rest;
        }
        let mut apdu = [&header[..], &[data.len() as u8], data].concat();
        loop {
            apdu.push(len.min(256) as u8);
            let (received, has_more) = self.send(&apdu);
            len -= received;
            if len == 0 || !has_more {
                return;
            }
            apdu = vec![0, 0xC0, 0, 0];
        }
    }

    fn send(&mut self, apdu: &[u8]) -> (usize, bool) {
        let answer = self.wire.transmit(apdu).unwrap();
        let (data, [status, _]) = answer.split_last_chunk().unwrap();
        assert!(
            matches!(status, 0x90 | 0x61),
            "{apdu:02X?} gave {answer:02X?}"
        );
        (data.len(), *status == 0x61)
    }
}
