//! Secrets and public keys as session objects, and wrapping.

use cryptoki_sys::*;
use pkcs11_tests::client::Family;
use pkcs11_tests::mechanism::Mechanism;
use pkcs11_tests::template::{Attribute, bytes, class, flag, number};

use super::KEYS;
use super::cases::Case;
use super::pair::{Pair, Side};

/// Each verification and encryption again, with a copy of the public key in the session.
pub fn public_keys(pair: &mut Pair<'_>, cases: &[Case]) {
    for case in cases
        .iter()
        .filter(|case| matches!(case.family, Family::Verify | Family::Encrypt))
    {
        let what = format!(
            "{:?} {:#X} with a session key",
            case.family,
            case.mechanism.id()
        );
        let run = |side: Side<'_, '_>| {
            let kinds = [
                CKA_CLASS,
                CKA_KEY_TYPE,
                CKA_MODULUS,
                CKA_PUBLIC_EXPONENT,
                CKA_EC_PARAMS,
                CKA_EC_POINT,
            ];
            let copy = |kind| Some((kind, side.session.get(case.key(side), kind).ok()?));
            let key = side
                .session
                .create(&kinds.into_iter().filter_map(copy).collect::<Vec<_>>())?;
            let output = match case.family {
                Family::Verify => side
                    .session
                    .verify(&case.mechanism, key, &case.input, &case.signature)
                    .map(|()| vec![]),
                _ => side
                    .session
                    .run(case.family, &case.mechanism, key, &case.input),
            };
            side.session.destroy(key).and(output)
        };
        if let Some(outputs) = pair.both(&what, run) {
            case.compare_outputs(pair, &what, &outputs.map(Result::unwrap));
        }
    }
}

/// Each module unwraps what the other has wrapped.
pub fn wrapping(pair: &mut Pair<'_>) {
    let rsa = KEYS.into_iter().filter(|(_, algorithm)| algorithm.is_rsa());
    let paddings = [
        CKM_RSA_PKCS.into(),
        Mechanism::Oaep(CKM_SHA_1, CKG_MGF1_SHA1, vec![]),
    ];
    let ways = rsa.flat_map(|(slot, _)| paddings.clone().map(|padding| (padding, Some(slot))));
    for (mechanism, slot) in ways.chain([(CKM_AES_KEY_WRAP.into(), None)]) {
        let key = |side: Side<'_, '_>, class| match slot {
            Some(slot) => side.object(class, slot),
            None => {
                let uses = [
                    bytes(CKA_VALUE, [9; 32]),
                    flag(CKA_WRAP, true),
                    flag(CKA_UNWRAP, true),
                ];
                side.session.create(&secret(CKK_AES, true, &uses)).unwrap()
            }
        };
        let unwrap = |side: Side<'_, '_>, key_type, wrapped: &[u8]| {
            let secret = side.session.unwrap(
                &mechanism,
                key(side, CKO_PRIVATE_KEY),
                wrapped,
                &secret(key_type, true, &[]),
            )?;
            side.session.get(secret, CKA_VALUE)
        };
        for (key_type, len, is_extractable) in [
            (CKK_AES, 16, true),
            (CKK_AES, 32, true),
            (CKK_GENERIC_SECRET, 48, true),
            (CKK_AES, 16, false),
        ] {
            let (what, value) = (
                format!("Wrap {len} bytes with {:#X}", mechanism.id()),
                vec![7; len],
            );
            let wrapped = pair.both(&what, |side| {
                let secret = side.session.create(&secret(
                    key_type,
                    is_extractable,
                    &[bytes(CKA_VALUE, &value)],
                ))?;
                side.session
                    .wrap(&mechanism, key(side, CKO_PUBLIC_KEY), secret)
            });
            if let Some([Ok(ours), Ok(theirs)]) = wrapped {
                let mut wrong = ours.clone();
                wrong[20] ^= 1;
                pair.same("Unwrap a wrong key", |side| unwrap(side, key_type, &wrong));
                pair.cross(&what, &[ours, theirs], |side, wrapped| {
                    unwrap(side, key_type, wrapped).as_ref() == Ok(&value)
                });
            }
        }
    }
    pair.start_afresh();
}

fn secret(key_type: CK_KEY_TYPE, is_extractable: bool, more: &[Attribute]) -> Vec<Attribute> {
    let own = [
        class(CKO_SECRET_KEY),
        number(CKA_KEY_TYPE, key_type),
        flag(CKA_SENSITIVE, false),
        flag(CKA_EXTRACTABLE, is_extractable),
    ];
    [&own, more].concat()
}
