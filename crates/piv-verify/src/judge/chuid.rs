use std::time::Duration;

use der::DateTime;
use piv_core::DataObject;
use piv_core::data::{Chuid, Content};

use super::Judge;
use crate::cms::SignedData;
use crate::trust::{day, name_of};
use crate::{Reason, Role};

impl Judge<'_> {
    pub(super) fn chuid(&mut self) {
        let Some(Content::Chuid(chuid)) = self.parsed("chuid", DataObject::CHUID, true) else {
            return;
        };
        self.card.identifiers = Some(chuid.identifiers);
        self.card.last_day = chuid.expiry.as_deref().and_then(parse_day);

        let signature = self.chuid_signature(&chuid);
        self.note("chuid.signature", signature);
        if let Some(signer) = self.card.signer.clone() {
            self.certificate("chuid.signer", &signer, Role::ContentSigner);
        }
        self.note("chuid.expiry", self.expiry());
        self.note("chuid.identifiers", identifiers(&chuid));
    }

    fn chuid_signature(&mut self, chuid: &Chuid) -> Result<String, Reason> {
        let signed = SignedData::parse(chuid.signature.as_ref().ok_or("the CHUID is not signed")?)?;
        let signer = signed
            .signer()
            .ok_or("the signer's certificate is not enclosed")?;
        self.card.signer = Some(signer.clone());
        signed.verify(signer, &[CHUID_CONTENT], &chuid.signed_bytes)?;
        Ok(format!("signed by {}", name_of(signer)))
    }

    fn expiry(&self) -> Result<String, Reason> {
        let last_day = self
            .card
            .last_day
            .ok_or("the expiry date is missing or malformed")?;
        match self.time < last_day.to_system_time() + Duration::from_secs(86_400) {
            true => Ok(format!("valid through {}", day(last_day))),
            false => Err(format!("the card expired on {}", day(last_day))),
        }
    }
}

/// id-PIV-CHUIDSecurityObject.
const CHUID_CONTENT: &[u8] = b"\x60\x86\x48\x01\x65\x03\x06\x01";

fn identifiers(chuid: &Chuid) -> Result<String, Reason> {
    let fascn = chuid.identifiers.fascn.ok_or("the FASC-N is missing")?;
    fascn.decode().map_err(|error| error.to_string())?;
    match chuid.identifiers.uuid {
        Some(uuid) => Ok(format!("FASC-N {fascn}, card UUID {uuid}")),
        None if fascn.is_federal() => Ok(format!("FASC-N {fascn}")),
        None => Err("a card that is not federal needs a card UUID".into()),
    }
}

fn parse_day(text: &str) -> Option<DateTime> {
    let (year, rest) = text.split_at_checked(4).filter(|_| text.len() == 8)?;
    let (month, day) = rest.split_at_checked(2)?;
    DateTime::new(
        year.parse().ok()?,
        month.parse().ok()?,
        day.parse().ok()?,
        0,
        0,
        0,
    )
    .ok()
}
