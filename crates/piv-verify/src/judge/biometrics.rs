use piv_core::DataObject;
use piv_core::data::{Biometric, CardIdentifiers, Content};

use super::certificates::FASCN;
use super::{Judge, NO_CHUID, date};
use crate::cms::SignedData;
use crate::trust::{day, name_of};
use crate::{Outcome, Reason, Role};

impl Judge<'_> {
    pub(super) fn biometrics(&mut self) {
        for (object, biometric_type, mandatory) in [
            (DataObject::FINGERPRINTS, 0x08, true),
            (DataObject::FACIAL_IMAGE, 0x02, true),
            (DataObject::IRIS_IMAGES, 0x10, false),
        ] {
            let name = object.short_name();
            let Some(Content::Biometric(biometric)) = self.parsed(&name, object, mandatory) else {
                continue;
            };
            let signed = SignedData::parse(&biometric.signature);
            let signature = match &signed {
                _ if biometric.biometric_type != biometric_type => {
                    Outcome::Failed("it is another kind of biometric".into())
                }
                Ok(signed) => self.biometric_signature(&name, &biometric, signed),
                Err(reason) => Outcome::Failed(reason.clone()),
            };
            self.note(format!("{name}.signature"), signature);
            self.note(format!("{name}.dates"), self.biometric_dates(&biometric));
            self.note(
                format!("{name}.binding"),
                self.biometric_binding(&biometric, signed.ok()),
            );
        }
    }

    /// A certificate is enclosed only if the signer is not the CHUID's.
    fn biometric_signature(
        &mut self,
        name: &str,
        biometric: &Biometric,
        signed: &SignedData<'_>,
    ) -> Outcome {
        let Some(signer) = signed.signer().or(self.card.signer.as_ref()).cloned() else {
            return Outcome::NotChecked(NO_CHUID.into());
        };
        if self.card.signer.as_ref() != Some(&signer) {
            self.certificate(&format!("{name}.signer"), &signer, Role::ContentSigner);
        }
        let verified = signed.verify(&signer, &[BIOMETRIC_CONTENT], biometric.signed_bytes());
        verified
            .map(|()| format!("signed by {}", name_of(&signer)))
            .into()
    }

    /// A biometric must last as long as its card.
    fn biometric_dates(&self, biometric: &Biometric) -> Result<String, Reason> {
        let period = biometric
            .valid_from
            .to_date_time()
            .zip(biometric.valid_until.to_date_time());
        let (start, end) = period.ok_or("its validity period is malformed")?;
        if self.time < start.to_system_time() {
            Err(format!("it is not valid yet; it starts on {}", day(start)))
        } else if self.time > end.to_system_time() {
            Err(format!("it expired on {}", day(end)))
        } else if self
            .card
            .last_day
            .is_some_and(|last_day| date(end) < date(last_day))
        {
            Err(format!("it expires on {}, before the card", day(end)))
        } else {
            Ok(format!("valid until {}", day(end)))
        }
    }

    /// Older cards have no entryUUID. A PIV-I card is bound by that alone: its FASC-N is all nines.
    fn biometric_binding(&self, biometric: &Biometric, signed: Option<SignedData<'_>>) -> Outcome {
        let Some(CardIdentifiers {
            fascn: Some(fascn),
            uuid,
        }) = self.card.identifiers
        else {
            return Outcome::NotChecked(NO_CHUID.into());
        };
        let attribute = |oid| signed.as_ref().and_then(|signed| signed.attribute(oid));
        let names_fascn =
            biometric.fascn == fascn && attribute(FASCN).is_none_or(|named| named == fascn.0);
        // Some PIV-I issuers put the UUID into the header's field for the FASC-N.
        let in_header = uuid
            .filter(|uuid| biometric.fascn.0.windows(16).any(|part| part == uuid.0))
            .map(|_| true);
        let names_uuid =
            attribute(ENTRY_UUID).map(|named| named == uuid.map_or([0; 16], |uuid| uuid.0));
        let (passed, failed) = (
            |text: &str| Outcome::Passed(text.into()),
            |text: &str| Outcome::Failed(text.into()),
        );
        match (fascn.is_federal(), names_fascn, names_uuid.or(in_header)) {
            (true, false, _) => failed("its FASC-N differs from the CHUID's"),
            (_, _, Some(false)) => failed("its card UUID (entryUUID) differs from the CHUID's"),
            (true, _, Some(true)) => passed("its FASC-N and card UUID are the CHUID's"),
            (true, _, None) => passed("its FASC-N is the CHUID's"),
            (false, _, Some(true)) => passed("its card UUID is the CHUID's"),
            (false, _, None) if biometric.fascn.is_federal() => {
                failed("it names no card UUID, and its FASC-N differs from the CHUID's")
            }
            (false, _, None) => Outcome::NotChecked(
                "it names no card UUID, and the FASC-N identifies no card".into(),
            ),
        }
    }
}

/// id-PIV-biometricObject.
const BIOMETRIC_CONTENT: &[u8] = b"\x60\x86\x48\x01\x65\x03\x06\x02";
const ENTRY_UUID: &[u8] = b"\x2B\x06\x01\x01\x10\x04";
