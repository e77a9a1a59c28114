use piv_core::data::{CardIdentifiers, Content};
use piv_core::{Certificate, KeySlot, tlv};

use super::{Judge, NO_CHUID, date};
use crate::trust::day;
use crate::{Outcome, Role};

impl Judge<'_> {
    /// Not the retired ones, which are expected to have expired.
    pub(super) fn certificates(&mut self) {
        let has_symmetric_key = matches!(self.evidence.symmetric_key, Some(Outcome::Passed(_)));
        for (slot, role, mandatory) in [
            (KeySlot::AUTHENTICATION, Role::Authentication, true),
            (
                KeySlot::CARD_AUTHENTICATION,
                Role::CardAuthentication,
                !has_symmetric_key,
            ),
            (KeySlot::DIGITAL_SIGNATURE, Role::Signature, false),
            (KeySlot::KEY_MANAGEMENT, Role::KeyManagement, false),
        ] {
            let name = slot.certificate().short_name();
            let Some(Content::Certificate(certificate)) =
                self.parsed(&name, slot.certificate(), mandatory)
            else {
                continue;
            };
            self.certificate(&name, &certificate, role);
            if matches!(role, Role::Authentication | Role::CardAuthentication) {
                let not_asked = Outcome::NotChecked("no card to challenge".into());
                let possession = self.evidence.possession.get(&slot).cloned();
                self.note(format!("{name}.lifetime"), self.lifetime(&certificate));
                self.note(format!("{name}.binding"), self.binding(&certificate));
                self.note(
                    format!("{name}.possession"),
                    possession.unwrap_or(not_asked),
                );
            }
        }
        if let Some(outcome) = self.evidence.symmetric_key.clone() {
            self.note("symmetric-9e.possession", outcome);
        }
    }

    /// FIPS 201 has the authentication certificates expire no later than the card.
    fn lifetime(&self, certificate: &Certificate) -> Outcome {
        match (certificate.validity(), self.card.last_day) {
            (Some((_, end)), Some(last_day)) if date(end) > date(last_day) => {
                Outcome::Failed(format!("it expires on {}, after the card", day(end)))
            }
            (Some(_), Some(_)) => Outcome::Passed("it does not outlast the card".into()),
            _ => Outcome::NotChecked("a date is missing".into()),
        }
    }

    /// Older PIV cards name only the FASC-N, and PIV-I cards only the UUID.
    fn binding(&self, certificate: &Certificate) -> Outcome {
        let Some(CardIdentifiers { fascn, uuid }) = self.card.identifiers else {
            return Outcome::NotChecked(NO_CHUID.into());
        };
        let (named_fascn, named_uuids) = alternative_names(certificate);
        let is_federal = fascn.is_some_and(|fascn| fascn.is_federal());
        let fascn_agrees = named_fascn
            .filter(|_| is_federal)
            .map(|named| fascn.is_some_and(|own| own.0 == named));
        let urn = uuid.map(|uuid| format!("urn:uuid:{uuid}"));
        // The holder's UUID can stand beside the card's.
        let uuid_agrees =
            (!named_uuids.is_empty()).then(|| urn.is_some_and(|urn| named_uuids.contains(&urn)));
        // Before SP 800-73-4 the CHUID's GUID need not have been a UUID, nor have been used.
        let has_real_uuid = uuid.is_some_and(|uuid| uuid.0[8] >> 6 == 2);

        match (fascn_agrees, uuid_agrees) {
            (Some(false), _) => Err("its FASC-N differs from the CHUID's"),
            (Some(true), Some(true)) => Ok("its FASC-N and card UUID are the CHUID's"),
            (None, Some(true)) => Ok("its card UUID is the CHUID's"),
            (Some(true), named) if named.is_none() || !has_real_uuid => {
                Ok("its FASC-N is the CHUID's")
            }
            (_, Some(false)) => Err("its card UUID differs from the CHUID's"),
            (_, None) => Err("it names no FASC-N or card UUID that identifies a card"),
        }
        .map(String::from)
        .map_err(String::from)
        .into()
    }
}

/// pivFASC-N, as an otherName and as a signed attribute.
pub(super) const FASCN: &[u8] = b"\x60\x86\x48\x01\x65\x03\x06\x06";

/// The FASC-N and the `urn:uuid:` URIs in the subjectAltName.
fn alternative_names(certificate: &Certificate) -> (Option<&[u8]>, Vec<String>) {
    let names = certificate
        .extension(b"\x55\x1D\x11")
        .and_then(|names| tlv::find(names, 0x30));
    let names = || tlv::Reader::new(names.unwrap_or_default()).flatten();
    let fascn = names()
        .filter(|name| name.tag == 0xA0 && tlv::find(name.value, 0x06) == Some(FASCN))
        .find_map(|name| tlv::find(tlv::find(name.value, 0xA0)?, 0x04));
    let uris = names().filter(|name| name.tag == 0x86);
    let uris = uris.map(|name| String::from_utf8_lossy(name.value).to_ascii_lowercase());
    (
        fascn,
        uris.filter(|uri| uri.starts_with("urn:uuid:")).collect(),
    )
}
