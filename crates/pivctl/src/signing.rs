//! Having a key on the card sign a certificate, a request or a challenge.

use std::str::FromStr;

use der::Encode;
use piv_core::yubico::TouchPolicy;
use piv_core::{Error, Family, Input, KeySlot, Pin, PrivateKey, PublicKey, Transaction, tlv};
use piv_verify::SignatureAlgorithm;

use crate::failure::{Failure, Result};
use crate::{card, terminal};

/// A distinguished name in DER.
#[derive(Clone)]
pub struct Subject(pub Vec<u8>);

/// A key that can sign, with what it takes to use it.
pub struct Signer<'a> {
    pub slot: KeySlot,
    pub key: &'a PublicKey,
    pub pin: Option<&'a Pin>,
    pub touch: Option<TouchPolicy>,
}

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

impl Signer<'_> {
    /// The AlgorithmIdentifier of its signatures.
    pub fn identifier(&self) -> Result<Vec<u8>> {
        self.algorithm().map(|(_, identifier)| identifier)
    }

    pub fn sign(&self, card: &mut Transaction<'_>, message: &[u8]) -> Result<Vec<u8>> {
        let (algorithm, _) = self.algorithm()?;
        self.pin.map(|pin| card::verify(card, pin)).transpose()?;
        let wants_touch = self.touch.is_some_and(|touch| touch != TouchPolicy::Never);
        if wants_touch {
            terminal::note("Touch the token now.");
        }
        match algorithm.sign(card, self.slot, self.key, message) {
            Ok(Some(signature)) => Ok(signature),
            Ok(None) => Err(Failure::refusal(format!(
                "the key in slot {} does not fit its certificate",
                self.slot
            ))),
            Err(Error::SecurityStatus) if wants_touch => {
                Err(Failure::refusal("the token was not touched in time"))
            }
            Err(error) => Err(Failure::refusal(format!(
                "the key in slot {} does not sign: {error}",
                self.slot
            ))),
        }
    }

    /// A PKCS#10 request (RFC 2986).
    pub fn request(
        &self,
        card: &mut Transaction<'_>,
        Subject(subject): &Subject,
    ) -> Result<Vec<u8>> {
        let information = tlv::nest(
            0x30,
            &[&[2, 1, 0], subject, &self.key.to_spki()?, &[0xA0, 0]],
        );
        let signature = tlv::nest(0x03, &[&[0], &self.sign(card, &information)?]);
        Ok(tlv::nest(
            0x30,
            &[&information, &self.identifier()?, &signature],
        ))
    }

    fn algorithm(&self) -> Result<(SignatureAlgorithm, Vec<u8>)> {
        let cannot = || Failure::refusal(format!("an {} key cannot sign", self.key.algorithm()));
        SignatureAlgorithm::usual_for(self.key).ok_or_else(cannot)
    }
}

/// Whether `slot` holds the private half of `key`, by a signature or else by a key agreement.
/// `None` if the card wants a PIN or a touch that it did not get.
pub fn holds(
    card: &mut Transaction<'_>,
    slot: KeySlot,
    key: &PublicKey,
    pin: Option<&Pin>,
) -> Result<Option<bool>> {
    let mut random = vec![0; key.algorithm().block_len()];
    getrandom::fill(&mut random).map_err(Error::from)?;
    let mut outcome = Ok(false);
    if let Some((algorithm, _)) = SignatureAlgorithm::usual_for(key) {
        pin.map(|pin| card::verify(card, pin)).transpose()?;
        outcome = algorithm
            .sign(card, slot, key, &random)
            .map(|signature| signature.is_some());
    }
    if outcome != Ok(true) && matches!(key.algorithm().family(), Family::Ecc | Family::Montgomery) {
        // The secret shared with the generator is the card's own public value.
        let generator = generator(key)?;
        pin.map(|pin| card::verify(card, pin)).transpose()?;
        let shared = card.crypt(
            key.algorithm(),
            slot.reference(),
            Input::PeerPoint(&generator),
        );
        let coordinate = key.value().get(key.value().len() % 2..).unwrap_or_default();
        outcome =
            shared.map(|shared| shared.len() == random.len() && coordinate.starts_with(&shared));
    }
    match outcome {
        Err(Error::SecurityStatus) => Ok(None),
        Err(error) if error.breaks_channel() => Err(error.into()),
        outcome => Ok(Some(outcome == Ok(true))),
    }
}

fn generator(key: &PublicKey) -> Result<Vec<u8>> {
    Ok(match key.algorithm().family() {
        Family::Ecc => PrivateKey::from_scalar(key.algorithm(), &[1])?
            .public_key()
            .value()
            .to_vec(),
        _ => [&[9], &[0; 31][..]].concat(),
    })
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
