//! GET DATA and PUT DATA (Part 2, sections 3.1.2 and 3.3.1).

use super::{Card, Reach, pin};
use crate::apdu::{Answer, Apdu, status};
use crate::tlv::{self, tlv};
use crate::{Contents, Habit, Quirk};

impl Card {
    pub(super) fn get_data(&self, apdu: &Apdu, reach: Reach) -> Answer {
        if (apdu.p1, apdu.p2) != (0x3F, 0xFF) {
            return Err(status::BAD_P1_P2);
        }
        let tag = tlv::unwrap(0x5C, &apdu.data).filter(|tag| (1..=3).contains(&tag.len()));
        let tag = tlv::number(tag.ok_or(status::BAD_DATA)?);

        let by_radio = [0x5FC101, 0x5FC102, 0x5FC122, 0x7E, 0x7F61].contains(&tag);
        let by_pin = self.is_verified(pin::PIN) || self.is_verified(pin::GLOBAL_PIN);
        let is_certificate = (0..=255).any(|key| Contents::certificate_tag(key) == Some(tag));
        let allowed = match tag {
            0x5FC103 | 0x5FC108 | 0x5FC121 => by_pin,
            0x5FC109 | 0x5FC123 => self.holder_is_verified(),
            _ => by_pin || !is_certificate || !self.profile.has(Quirk::CertificatesNeedPin),
        };
        if !allowed || !by_radio && reach < Reach::VirtualContact {
            return Err(status::DENIED);
        }
        let content = match self.contents.objects.get(&tag) {
            None if tag == 0x5FFF01 && self.profile.is_yubico() => &self.issuer_object(),
            None if is_certificate && self.has(Habit::EmptyContainersExist) => &Vec::new(),
            content => content.ok_or(status::NOT_FOUND)?,
        };
        Ok(tlv(if tag > 0xFFFF { 0x53 } else { tag }, &[content]))
    }

    pub(super) fn put_data(&mut self, apdu: &Apdu) -> Answer {
        if (apdu.p1, apdu.p2) != (0x3F, 0xFF) {
            return Err(status::BAD_P1_P2);
        }
        self.require_administrator()?;
        let (tag, content) = match tlv::split(&apdu.data).as_deref() {
            Some(&[(0x5C, tag @ [_, _, _]), (0x53, content)]) => (tlv::number(tag), content),
            Some(&[(tag @ (0x7E | 0x7F61), content)]) => (tag, content),
            _ => return Err(status::BAD_DATA),
        };
        let is_standard = matches!(tag, 0x5FC101..=0x5FC123 | 0x7E | 0x7F61) && tag != 0x5FC104;
        let is_token = self.profile.is_yubico();
        if tag == 0x5FC10C && self.has(Habit::NoKeyHistory) {
            return Err(status::NOT_FOUND);
        } else if !is_standard && !is_token {
            return Err(status::BAD_DATA);
        } else if is_token && content.len() > TOKEN_OBJECT_LEN {
            return Err(status::NO_SPACE);
        } else if is_token && content.is_empty() {
            self.contents.objects.remove(&tag);
        } else {
            self.contents.objects.insert(tag, content.to_vec());
        }
        Ok(Vec::new())
    }
}

/// What a YubiKey 4 or 5 stores in one object.
const TOKEN_OBJECT_LEN: usize = 3049;
