//! A certificate in a few words.

use der::Decode;
use piv_core::Certificate;
use piv_core::yubico::SlotMetadata;
use piv_token::Slot;

/// The subject as RFC 4514 writes it, or the common name of one that breaks the rules.
pub fn subject_of(certificate: &Certificate) -> String {
    let name = x509_cert::name::Name::from_der(certificate.subject()).map(|name| name.to_string());
    name.ok()
        .or_else(|| certificate.common_name())
        .unwrap_or_default()
}

/// The last day of validity.
pub fn expiry_of(certificate: &Certificate) -> Option<String> {
    certificate
        .validity()
        .map(|(_, end)| end.to_string().chars().take(10).collect())
}

/// The subject of the slot's certificate, in brackets to follow its mention.
pub fn owner(found: &Slot) -> String {
    found
        .signed_certificate()
        .map_or_else(String::new, |certificate| {
            format!(" ({})", subject_of(certificate))
        })
}

/// The algorithm of the slot's key, even one that is not known here.
pub fn algorithm_of(found: &Slot) -> Option<String> {
    let is_foreign = found.metadata == SlotMetadata::Unknown
        && found
            .certificate
            .as_ref()
            .is_some_and(|c| c.public_key().is_err());
    match (&found.key, found.other_algorithm) {
        (Some(key), _) => Some(key.public.algorithm().to_string()),
        (None, Some(id)) => Some(format!("unknown ({id:02X})")),
        (None, None) => is_foreign.then(|| "unknown".into()),
    }
}
