//! GENERAL AUTHENTICATE (Part 2, section 3.2.4 and Appendix A).

use super::administrator::Challenge;
use super::{Card, Reach};
use crate::apdu::{Answer, Apdu, status};
use crate::tlv::{self, tlv};
use crate::{Algorithm, Habit, Key, PinRule};

/// The elements of a dynamic authentication template.
pub(super) struct Template<'a> {
    pub witness: Option<&'a [u8]>,
    pub challenge: Option<&'a [u8]>,
    pub response: Option<&'a [u8]>,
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
        let found = self.key_for(apdu.p2, apdu.p1).cloned();
        let pin_suffices = match found
            .as_ref()
            .map_or(Key::usual_rule(apdu.p2), |key| key.pin)
        {
            PinRule::Never => true,
            PinRule::Once => self.holder_is_verified() && !self.volatile.keys_are_locked,
            PinRule::Always => pin_is_fresh,
        };
        let firmware = self.firmware();
        let could_hold = firmware.algorithms.iter().any(|a| *a as u8 == apdu.p1);
        let asks_first =
            self.has(Habit::AsksPinFirstOfAll) || self.has(Habit::AsksPinFirst) && could_hold;
        let key = match found {
            None if asks_first && firmware.has_slot(apdu.p2) && !pin_suffices => {
                return Err(status::DENIED);
            }
            found => found.ok_or(status::BAD_P1_P2)?,
        };
        if !pin_suffices || apdu.p2 != 0x9E && reach < Reach::VirtualContact {
            return Err(status::DENIED);
        } else if key.touch {
            self.await_touch()?;
        }
        let cuts =
            self.has(Habit::SignsOnly32Bytes) && key.private.algorithm() == Algorithm::Ed25519;
        // The standard gives an elliptic curve key one use; tokens allow both.
        let any_use = self.profile.is_yubico() || key.private.algorithm().is_rsa();
        let manages_keys = apdu.p2 == 0x9D || apdu.p2 < 0x9A;
        let result = match (
            template.witness,
            template.response,
            template.challenge,
            template.point,
        ) {
            (None, Some([]), Some(input), None) if any_use || !manages_keys => key.private.sign(
                &input[..if cuts {
                    input.len().min(32)
                } else {
                    input.len()
                }],
            ),
            _ if template.point.is_some() && self.has(Habit::NoKeyAgreement) => None,
            (None, Some([]), None, Some(point)) if any_use || manages_keys => {
                key.private.agree(point)
            }
            _ => None,
        };
        let result = result.ok_or(status::BAD_DATA)?;
        self.key_operations += 1;
        Ok(answer(0x82, &result))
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

pub(super) fn answer(tag: u32, value: &[u8]) -> Vec<u8> {
    tlv(0x7C, &[&tlv(tag, &[value])])
}
