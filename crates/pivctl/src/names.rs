//! A certificate in a few words.

use der::Decode;
use piv_core::Certificate;
use piv_core::yubico::SlotMetadata;
use piv_token::Slot;

/// The subject as RFC 4514 writes it, or the common name of one that breaks the rules.
pub fn subject_of(certificate: &Certificate) -> String {
    spelled(certificate.subject())
        .or_else(|| certificate.common_name())
        .unwrap_or_default()
}

pub fn spelled(name: &[u8]) -> Option<String> {
    Some(x509_cert::name::Name::from_der(name).ok()?.to_string())
}

/// That it has expired, or will within 30 days.
pub fn expiry_warning(certificate: &Certificate) -> Option<String> {
    let left = certificate
        .validity()?
        .1
        .to_system_time()
        .duration_since(std::time::SystemTime::now());
    match left.map(|left| left.as_secs().div_ceil(86_400)) {
        Err(_) => Some("expired".into()),
        Ok(..=1) => Some("expires within a day".into()),
        Ok(days @ ..=30) => Some(format!("expires in {days} days")),
        Ok(_) => None,
    }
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
