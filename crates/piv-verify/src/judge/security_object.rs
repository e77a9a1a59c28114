use piv_core::DataObject;
use piv_core::data::{Content, SecurityObject};
use piv_core::tlv::{self, Reader};

use super::{Judge, NO_CHUID};
use crate::cms::SignedData;
use crate::evidence::Reading;
use crate::signature::hash_named;
use crate::{Hash, Outcome, Reason};

/// The signed list of hashes: an LDSSecurityObject of ICAO 9303.
struct Hashes<'a> {
    hash: Hash,
    by_group: Vec<(u8, &'a [u8])>,
}

impl Judge<'_> {
    pub(super) fn security_object(&mut self) {
        const SIGNATURE: &str = "security-object.signature";
        let parsed = self.parsed("security-object", DataObject::SECURITY_OBJECT, true);
        let Some(Content::SecurityObject(object)) = parsed else {
            return;
        };
        let Some(signer) = self.card.signer.clone() else {
            return self.note(SIGNATURE, Outcome::NotChecked(NO_CHUID.into()));
        };
        let hashes = SignedData::parse(&object.signed_data).and_then(|signed| {
            let content = signed.content.ok_or("it encloses no hashes")?;
            signed.verify(&signer, &LDS_SECURITY_OBJECT, content)?;
            Hashes::parse(content).ok_or_else(|| Reason::from("its list of hashes is malformed"))
        });
        match hashes {
            Ok(hashes) => {
                self.note(SIGNATURE, Ok("signed by the CHUID's signer".into()));
                self.compare(&object, &hashes);
            }
            Err(reason) => self.note(SIGNATURE, Err(reason)),
        }
    }

    /// The map from groups to containers is not signed, so every signed hash must be accounted for.
    fn compare(&mut self, object: &SecurityObject, hashes: &Hashes<'_>) {
        let mut covered = Vec::new();
        for (group, expected) in &hashes.by_group {
            let container = object.groups.iter().find(|(number, _)| number == group);
            let Some(listed) = container.and_then(|(_, id)| DataObject::from_container_id(*id))
            else {
                let reason = format!("its map names no PIV object for data group {group}");
                self.note(format!("security-object.group-{group}"), Err(reason));
                continue;
            };
            let matches = |content| *hashes.hash.digest(&[content]) == *expected;
            let outcome = match self.evidence.reading(listed) {
                Reading::Content(content) if matches(content) => {
                    Outcome::Passed(format!("the hash of {listed} is as signed"))
                }
                Reading::Content(_) => Outcome::Failed(format!("the hash of {listed} differs")),
                Reading::Absent if matches(&[]) => {
                    Outcome::Passed(format!("{listed} is empty, as signed"))
                }
                Reading::Absent => Outcome::Failed(format!("{listed} is listed and missing")),
                Reading::Withheld(reason) => Outcome::NotChecked(reason.into()),
                Reading::Failed(error) => Outcome::Failed(error.to_string()),
            };
            self.note(check_name(listed), outcome);
            covered.push(listed);
        }
        for unsigned in UNSIGNED_OBJECTS
            .into_iter()
            .filter(|object| !covered.contains(object))
        {
            if let Reading::Content(_) = self.evidence.reading(unsigned) {
                self.note(
                    check_name(unsigned),
                    Outcome::NotChecked(format!("{unsigned} is not covered")),
                );
            }
        }
    }
}

impl<'a> Hashes<'a> {
    fn parse(content: &'a [u8]) -> Option<Self> {
        let mut fields = Reader::new(tlv::find(content, 0x30)?);
        fields.required(0x02).ok()?;
        let hash =
            hash_named(fields.required(0x30).ok()?.value).filter(|hash| *hash != Hash::Sha1)?;
        let by_group = Reader::new(fields.required(0x30).ok()?.value).map(|entry| {
            let entry = entry.ok()?.value;
            Some((*tlv::find(entry, 0x02)?.last()?, tlv::find(entry, 0x04)?))
        });
        Some(Self {
            hash,
            by_group: by_group.collect::<Option<_>>()?,
        })
    }
}

/// 1.3.27.1.1.1, and the OID that passports have for the same structure.
const LDS_SECURITY_OBJECT: [&[u8]; 2] = [b"\x2B\x1B\x01\x01\x01", b"\x67\x81\x08\x01\x01\x01"];

/// The objects that have no signature of their own.
const UNSIGNED_OBJECTS: [DataObject; 4] = [
    DataObject::CCC,
    DataObject::PRINTED_INFORMATION,
    DataObject::DISCOVERY,
    DataObject::KEY_HISTORY,
];

fn check_name(object: DataObject) -> String {
    format!("security-object.{}", object.short_name())
}
