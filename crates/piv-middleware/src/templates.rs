//! The connection description and the authenticator template (Part 3, Tables 2 and 3).

use piv_core::tlv::{self, Reader};
use piv_core::{Authenticator, Finger, PairingCode, Pin, PinReference};

use crate::status::{Result, Status};

/// The reader's name, which is empty in a request for the list.
pub fn parse_description(bytes: &[u8]) -> Result<String> {
    const MALFORMED: Status = Status::ConnectionDescriptionMalformed;
    let mut outer = Reader::new(bytes);
    let (mut device, mut node) = (None, None);
    for element in Reader::new(outer.required(0x7F21).map_err(|_| MALFORMED)?.value) {
        let element = element.map_err(|_| MALFORMED)?;
        let place = match (element.tag, element.value) {
            (0x81..=0x86, _) => &mut device,
            (0x90, []) | (0x91..=0x93, _) => &mut node,
            _ => return Err(MALFORMED),
        };
        if place.replace(element).is_some() {
            return Err(MALFORMED);
        }
    }
    // Callers give the description's length, or that of the buffer around it.
    let lists = device.is_some_and(|device| device.value.is_empty());
    if device.or(node).is_none() || !lists && outer.rest().iter().any(|byte| *byte != 0) {
        return Err(MALFORMED);
    }
    let is_local = node.is_none_or(|node| node.tag == 0x90);
    let name = device
        .filter(|device| device.tag == 0x81 && is_local)
        .ok_or(Status::ConnectionFailure)?;
    match String::from_utf8_lossy(name.value).trim_end_matches('\0') {
        "" if !lists => Err(Status::ConnectionFailure),
        name => Ok(name.into()),
    }
}

pub fn describe(reader: &str) -> Vec<u8> {
    tlv::nest(0x7F21, &[&tlv::encode(0x81, reader.as_bytes()), &[0x90, 0]])
}

/// An [`Authenticator`] that owns its secret.
pub enum Presented<'a> {
    Pin(PinReference, Pin),
    PairingCode(PairingCode),
    Fingerprint(Finger, &'a [u8]),
}

impl<'a> Presented<'a> {
    pub fn parse_all(bytes: &'a [u8]) -> Result<Vec<Self>> {
        let all = Reader::new(bytes).map(|template| Self::parse(template.ok()?));
        all.collect::<Option<_>>()
            .ok_or(Status::AuthenticatorMalformed)
    }

    pub fn authenticator(&self) -> Authenticator<'_> {
        match self {
            Self::Pin(reference, pin) => Authenticator::Pin(*reference, pin),
            Self::PairingCode(code) => Authenticator::PairingCode(code),
            Self::Fingerprint(finger, minutiae) => Authenticator::Fingerprint(*finger, minutiae),
        }
    }

    fn parse(template: tlv::Tlv<'a>) -> Option<Self> {
        let elements = Reader::new(template.value)
            .collect::<piv_core::Result<Vec<_>>>()
            .ok()?;
        let data = tlv::find(template.value, 0x81)
            .filter(|_| template.tag == 0x67 && elements.len() == 2)?;
        let pin = || Pin::from_card_format(data).ok();
        Some(match tlv::find(template.value, 0x83)? {
            [0x80] => Self::Pin(PinReference::Application, pin()?),
            [0x00] => Self::Pin(PinReference::Global, pin()?),
            [0x96] => Self::Fingerprint(Finger::Primary, data),
            [0x97] => Self::Fingerprint(Finger::Secondary, data),
            [0x98] => Self::PairingCode(PairingCode::new(data).ok()?),
            _ => return None,
        })
    }
}
