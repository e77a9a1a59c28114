//! `pivctl cert show`.

use piv_core::{Error, KeySlot, text, tlv};
use piv_verify::Hash;
use serde_json::json;

use crate::card::Choice;
use crate::failure::Result;
use crate::names::{expiry_warning, spelled, subject_of};
use crate::{card, extensions, terminal};

pub fn show(choice: &Choice, slot: KeySlot, as_json: bool) -> Result<()> {
    let found = card::open(choice)?.examine(slot)?;
    let missing = || {
        found
            .trouble
            .clone()
            .unwrap_or(Error::NotFound(slot.certificate()))
    };
    let certificate = found.certificate.as_ref().ok_or_else(missing)?;
    let (subject, issuer) = (subject_of(certificate), spelled(certificate.issuer()));
    let serial = text::hex(tlv::trim_zeros(tlv::strip(certificate.serial(), 0x02)));
    let (start, end) = certificate
        .validity()
        .map(|(start, end)| (start.to_string(), end.to_string()))
        .unzip();
    let algorithm = certificate
        .public_key()
        .ok()
        .map(|key| key.algorithm().to_string());
    let (names, usages, purposes) = (
        extensions::alternative_names(certificate),
        extensions::usages(certificate),
        extensions::purposes(certificate),
    );
    let (fingerprint, expiry) = (
        text::hex(&Hash::Sha256.digest(&[certificate.der()])),
        expiry_warning(certificate),
    );
    if as_json {
        return terminal::json(&json!({
            "slot": slot.to_string().to_lowercase(),
            "subject": subject,
            "issuer": issuer,
            "serial": serial,
            "not_before": start,
            "not_after": end,
            "algorithm": algorithm,
            "alternative_names": names,
            "key_usage": usages,
            "extended_key_usage": purposes,
            "sha256": fingerprint,
            "signed": !certificate.is_unsigned(),
        }));
    }

    let list = |items: Vec<String>| (!items.is_empty()).then(|| items.join(", "));
    let rows = [
        ("Subject", Some(subject)),
        (
            "Issuer",
            if certificate.is_unsigned() {
                Some("none; it only keeps the public key".into())
            } else {
                issuer
            },
        ),
        ("Serial", Some(serial)),
        ("Valid from", start),
        ("Valid until", end),
        ("Key", algorithm),
        ("Other names", list(names)),
        ("Key usage", list(usages)),
        ("Purposes", list(purposes)),
        ("SHA-256", Some(fingerprint)),
    ];
    for (name, value) in rows {
        value.map_or(Ok(()), |value| terminal::line(&format!("{name:13}{value}")))?;
    }
    let misfit = found
        .is_misfit()
        .then(|| "it is not for the key in this slot".into());
    expiry.into_iter().chain(misfit).try_for_each(|warning| {
        terminal::styled(terminal::WARNING, &format!("{:13}{warning}", "Warning"))
    })
}
