//! GENERAL AUTHENTICATE (Part 2, section 3.2.4 and Appendix A).

use rand::Rng;

use super::{Card, Reach};
use crate::apdu::{Answer, Apdu, status};
use crate::tlv::{self, tlv};
use crate::{ManagementKey, PinRule, cipher};

/// The random block of a 9B authentication, which only the next command can answer.
pub(super) enum Challenge {
    OneWay(Vec<u8>),
    Mutual(Vec<u8>),
}

/// The elements of a dynamic authentication template.
struct Template<'a> {
    witness: Option<&'a [u8]>,
    challenge: Option<&'a [u8]>,
    response: Option<&'a [u8]>,
    point: Option<&'a [u8]>,
}

impl Card {
    pub(super) fn authenticate(
        &mut self,
        apdu: &Apdu,
        reach: Reach,
        pin_is_fresh: bool,
        open: Option<Challenge>,
    ) -> Answer {
        let template = Template::parse(&apdu.data).ok_or(status::BAD_DATA)?;
        match (apdu.p2, &self.contents.symmetric_card_key) {
            (0x04, _) => {
                let offer = template.challenge.ok_or(status::BAD_DATA)?;
                Ok(answer(0x82, &self.establish_keys(apdu.p1, offer)?))
            }
            (0x9B, _) if reach != Reach::Contact => Err(status::DENIED),
            (0x9B, _) => self.authenticate_administrator(apdu.p1, &template, open),
            (0x9E, Some(key)) if key.is(apdu.p1) => {
                let challenge = template.challenge.ok_or(status::BAD_DATA)?;
                Ok(answer(0x82, &key.encrypt(challenge)?))
            }
            _ => self.use_private_key(apdu, &template, reach, pin_is_fresh),
        }
    }

    fn use_private_key(
        &mut self,
        apdu: &Apdu,
        template: &Template<'_>,
        reach: Reach,
        pin_is_fresh: bool,
    ) -> Answer {
        let key = self.contents.keys.get(&apdu.p2).ok_or(status::BAD_P1_P2)?;
        let pin_suffices = match key.pin {
            PinRule::Never => true,
            PinRule::Once => self.holder_is_verified() && !self.volatile.keys_are_locked,
            PinRule::Always => pin_is_fresh,
        };
        if key.private.algorithm() as u8 != apdu.p1 {
            return Err(status::BAD_P1_P2);
        } else if !pin_suffices
            || apdu.p2 != 0x9E && reach < Reach::VirtualContact
            || key.touch && !self.touched
        {
            return Err(status::DENIED);
        }
        // The standard gives an elliptic curve key one use; tokens allow both.
        let any_use = self.profile.is_yubico() || key.private.algorithm().is_rsa();
        let manages_keys = apdu.p2 == 0x9D || apdu.p2 < 0x9A;
        let result = match (
            template.witness,
            template.response,
            template.challenge,
            template.point,
        ) {
            (None, Some([]), Some(input), None) if any_use || !manages_keys => {
                key.private.sign(input)
            }
            (None, Some([]), None, Some(point)) if any_use || manages_keys => {
                key.private.agree(point)
            }
            _ => None,
        };
        let result = result.ok_or(status::BAD_DATA)?;
        self.key_operations += 1;
        Ok(answer(0x82, &result))
    }

    fn authenticate_administrator(
        &mut self,
        algorithm: u8,
        template: &Template<'_>,
        open: Option<Challenge>,
    ) -> Answer {
        self.volatile.verified.remove(&0x9B);
        let key = self.contents.management_key.clone();
        let sizes = cipher::sizes(algorithm).filter(|_| key.is(algorithm));
        let mut random = vec![0; sizes.ok_or(status::BAD_P1_P2)?.1];
        self.rng.fill_bytes(&mut random);

        let (proved, reply) = match (
            template.witness,
            template.challenge,
            template.response,
            open,
        ) {
            (None, Some([]), None, _) => {
                self.volatile.challenge = Some(Challenge::OneWay(random.clone()));
                return Ok(answer(0x81, &random));
            }
            (Some([]), None, None, _) => {
                self.volatile.challenge = Some(Challenge::Mutual(random.clone()));
                return Ok(answer(0x80, &key.encrypt(&random)?));
            }
            (None, None, Some(response), Some(Challenge::OneWay(sent))) => {
                (response == key.encrypt(&sent)?, Vec::new())
            }
            (Some(witness), Some(challenge), None | Some([]), Some(Challenge::Mutual(sent))) => {
                (witness == sent, answer(0x82, &key.encrypt(challenge)?))
            }
            _ => (false, Vec::new()),
        };
        if !proved {
            return Err(status::DENIED);
        }
        self.volatile.verified.insert(0x9B);
        Ok(reply)
    }
}

impl<'a> Template<'a> {
    fn parse(data: &'a [u8]) -> Option<Self> {
        let elements = tlv::split(tlv::unwrap(0x7C, data)?)?;
        let found = [0x80, 0x81, 0x82, 0x85].map(|tag| tlv::get(&elements, tag));
        let [witness, challenge, response, point] = found;
        (found.iter().flatten().count() == elements.len()).then_some(Self {
            witness,
            challenge,
            response,
            point,
        })
    }
}

impl ManagementKey {
    /// 00 and 03 both name Triple DES.
    fn is(&self, algorithm: u8) -> bool {
        self.algorithm.max(3) == algorithm.max(3) && cipher::sizes(algorithm).is_some()
    }

    fn encrypt(&self, block: &[u8]) -> Answer {
        cipher::sizes(self.algorithm)
            .filter(|(_, block_len)| *block_len == block.len())
            .and_then(|_| cipher::ecb(&self.value, block, true))
            .ok_or(status::BAD_DATA)
    }
}

fn answer(tag: u32, value: &[u8]) -> Vec<u8> {
    tlv(0x7C, &[&tlv(tag, &[value])])
}
