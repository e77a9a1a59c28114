//! Having a key on the card sign a request.

use piv_core::{Algorithm, KeySlot, Pin, tlv};
use piv_token::{Error, Key, Token};
use piv_verify::SignatureAlgorithm;

use crate::failure::{Failure, Result};
use crate::subject::Subject;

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
    extensions: &[u8],
) -> Result<Vec<u8>> {
    const EXTENSION_REQUEST: &[u8] = b"\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x09\x0E";
    let attribute = tlv::nest(
        0x30,
        &[
            EXTENSION_REQUEST,
            &tlv::encode(0x31, &tlv::encode(0x30, extensions)),
        ],
    );
    let attributes = tlv::encode(
        0xA0,
        if extensions.is_empty() {
            &[]
        } else {
            &attribute
        },
    );
    let information = tlv::nest(
        0x30,
        &[&[2, 1, 0], subject, &key.public.to_spki()?, &attributes],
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
