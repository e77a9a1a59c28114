//! Names, and having a key on the card sign a request for one.

use std::str::FromStr;

use der::Encode;
use piv_core::{Algorithm, KeySlot, Pin, tlv};
use piv_token::{Error, Key, Token};
use piv_verify::SignatureAlgorithm;

use crate::failure::{Failure, Result};

/// A distinguished name in DER.
#[derive(Clone)]
pub struct Subject(pub Vec<u8>);

impl FromStr for Subject {
    type Err = &'static str;

    /// As RFC 4514 or OpenSSL writes a name, or a common name alone.
    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let text = text.trim();
        let parts: Vec<String> = match text.strip_prefix('/') {
            _ if !text.contains('=') => vec![format!("CN={}", escape(text))],
            Some(rest) => rest
                .rsplit('/')
                .filter(|part| !part.is_empty())
                .map(escape)
                .collect(),
            None => text
                .replace(r"\,", r"\2C")
                .split(',')
                .map(String::from)
                .collect(),
        };
        let tidy = |part: &String| {
            part.split_once('=')
                .map(|(kind, value)| format!("{}={}", kind.trim(), value.trim()))
        };
        let parts = parts
            .iter()
            .map(tidy)
            .collect::<Option<Vec<_>>>()
            .filter(|_| !text.is_empty());
        let name = parts.and_then(|parts| x509_cert::name::Name::from_str(&parts.join(",")).ok());
        name.and_then(|name| name.to_der().ok())
            .map(Self)
            .ok_or("write it as CN=Name,O=Organisation")
    }
}

/// The AlgorithmIdentifier of the key's signatures.
pub fn identifier(key: &Key) -> Result<Vec<u8>> {
    let usual = SignatureAlgorithm::usual_for(&key.public);
    Ok(usual.ok_or(Error::CannotSign(key.public.algorithm()))?.1)
}

/// A PKCS#10 request (RFC 2986).
pub fn request(
    token: &mut Token,
    key: &Key,
    pin: Option<&Pin>,
    Subject(subject): &Subject,
) -> Result<Vec<u8>> {
    let information = tlv::nest(
        0x30,
        &[&[2, 1, 0], subject, &key.public.to_spki()?, &[0xA0, 0]],
    );
    let signature = token.sign_with_pin(key, &information, pin);
    let signature = tlv::nest(
        0x03,
        &[
            &[0],
            &signature.map_err(|error| failure(key.slot, key.public.algorithm(), error))?,
        ],
    );
    Ok(tlv::nest(
        0x30,
        &[&information, &identifier(key)?, &signature],
    ))
}

/// Why the key in `slot` gave no result.
pub fn failure(slot: KeySlot, algorithm: Algorithm, error: Error) -> Failure {
    use piv_core::Error::{Refused, SecurityStatus};
    match error {
        Error::NotTouched(_) => Failure::refusal("the token was not touched in time"),
        Error::Card(Refused { .. } | SecurityStatus) => {
            let cause = Failure::from(error);
            Failure::refusal(format!(
                "the key in slot {slot} does not work: {}",
                cause.message()
            ))
        }
        Error::Misfit(_) if algorithm == Algorithm::ED25519 => Failure::refusal(
            "the token's Ed25519 signature is wrong. CanoKey 3 has this fault for every message that has not 32 bytes; choose P-256",
        ),
        _ => error.into(),
    }
}

fn escape(text: &str) -> String {
    let escape = |c: char| {
        if r#",+"\<>;#"#.contains(c) {
            format!("\\{c}")
        } else {
            c.into()
        }
    };
    text.chars().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_writing_a_name_gives_the_same() {
        let der = |text: &str| text.parse::<Subject>().map(|subject| subject.0);
        let expected = der(r"CN=Token\, spare,O=Example").unwrap();
        for text in [
            r"cn = Token\, spare, o=Example",
            "/O=Example/CN=Token, spare/",
        ] {
            assert_eq!(der(text), Ok(expected.clone()), "{text}");
        }
        assert_eq!(der("Zoë, spare"), der(r"CN=Zoë\, spare"));
        assert!(der("").is_err() && der("XX=1").is_err() && der("CN=a,b").is_err());
    }
}
