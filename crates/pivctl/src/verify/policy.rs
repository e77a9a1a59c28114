//! Certificate policies by name.

use std::collections::HashMap;
use std::str::FromStr;

use piv_core::KeySlot;

/// The OIDs that one `--policy` allows in 9A, and in 9E.
#[derive(Clone)]
pub struct Policy([Vec<String>; 2]);

pub fn by_slot(policies: &[Policy]) -> HashMap<KeySlot, Vec<String>> {
    let mut all = HashMap::<_, Vec<_>>::new();
    for Policy(oids) in policies {
        for (slot, oids) in [KeySlot::AUTHENTICATION, KeySlot::CARD_AUTHENTICATION]
            .into_iter()
            .zip(oids)
        {
            all.entry(slot).or_default().extend_from_slice(oids);
        }
    }
    all
}

pub fn name_of(oid: &str) -> Option<&'static str> {
    let number: u8 = oid.strip_prefix(FEDERAL)?.parse().ok()?;
    NAMES
        .iter()
        .find(|(own, _)| *own == number)
        .map(|(_, name)| *name)
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = |name: &str| {
            name.to_lowercase()
                .replace(['-', '_', ' '], "")
                .replace("idfpki", "")
        };
        let federal = |numbers: &[u8]| {
            numbers
                .iter()
                .map(|number| format!("{FEDERAL}{number}"))
                .collect::<Vec<_>>()
        };
        let oids = match (
            plain(text).as_str(),
            NAMES.iter().find(|(_, name)| plain(name) == plain(text)),
        ) {
            ("piv", _) => return Ok(Self([federal(&[13]), federal(&[17])])),
            ("pivi", _) => return Ok(Self([federal(&[18, 45]), federal(&[19, 46])])),
            (_, Some((number, _))) => federal(&[*number]),
            _ if is_oid(text.trim()) => vec![text.trim().into()],
            _ => {
                return Err(format!(
                    "give a dotted OID, piv, piv-i, or one of {}",
                    NAMES.map(|(_, name)| name).join(", ")
                ));
            }
        };
        Ok(Self([oids.clone(), oids]))
    }
}

/// NIST's arc for the policies of the Federal PKI.
const FEDERAL: &str = "2.16.840.1.101.3.2.1.3.";

const NAMES: [(u8, &str); 14] = [
    (6, "common-policy"),
    (7, "common-hardware"),
    (13, "common-authentication"),
    (16, "common-high"),
    (17, "common-cardAuth"),
    (18, "certpcy-pivi-hardware"),
    (19, "certpcy-pivi-cardAuth"),
    (20, "certpcy-pivi-contentSigning"),
    (39, "common-piv-contentSigning"),
    (40, "common-derived-pivAuth"),
    (41, "common-derived-pivAuth-hardware"),
    (45, "common-pivi-authentication"),
    (46, "common-pivi-cardAuth"),
    (47, "common-pivi-contentSigning"),
];

fn is_oid(text: &str) -> bool {
    let is_arc = |arc: &str| {
        arc.parse::<u128>()
            .is_ok_and(|number| number.to_string() == arc)
    };
    ["0.", "1.", "2."].iter().any(|top| text.starts_with(top)) && text.split('.').all(is_arc)
}
