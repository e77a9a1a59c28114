//! Every mechanism that both modules have, with every key that it takes.

use cryptoki_sys::*;
use piv_sim::Algorithm;
use pkcs11_tests::cards;
use pkcs11_tests::client::Family;
use pkcs11_tests::mechanism::Mechanism;
use pkcs11_tests::template::{class, flag, number};

use super::KEYS;
use super::pair::{Pair, Side};

/// One valid operation.
#[derive(Clone)]
pub struct Case {
    pub family: Family,
    pub mechanism: Mechanism,
    pub slot: u8,
    pub algorithm: Algorithm,
    pub input: Vec<u8>,
    /// For a verification.
    pub signature: Vec<u8>,
    /// Whether the mechanism hashes its data, and so takes any amount in any number of parts.
    pub hashes: bool,
    pub randomised: bool,
}

impl Case {
    pub fn key(&self, side: Side<'_, '_>) -> CK_OBJECT_HANDLE {
        match self.family {
            Family::Sign | Family::Decrypt => side.object(CKO_PRIVATE_KEY, self.slot),
            _ => side.object(CKO_PUBLIC_KEY, self.slot),
        }
    }

    /// Deterministic outputs are equal, and randomised ones satisfy the other module.
    pub fn compare_outputs(&self, pair: &mut Pair<'_>, what: &str, outputs: &[Vec<u8>; 2]) {
        if !self.randomised {
            pair.equal(what, outputs);
            return;
        }
        pair.cross(what, outputs, |side, output| match self.family {
            Family::Sign => {
                let public = side.object(CKO_PUBLIC_KEY, self.slot);
                side.session
                    .verify(&self.mechanism, public, &self.input, output)
                    .is_ok()
            }
            _ => {
                let private = side.object(CKO_PRIVATE_KEY, self.slot);
                side.session
                    .run(Family::Decrypt, &self.mechanism, private, output)
                    .as_ref()
                    == Ok(&self.input)
            }
        });
    }
}

/// Runs each case, and returns them with the verifications and decryptions that they yield.
pub fn every_mechanism(pair: &mut Pair<'_>) -> Vec<Case> {
    let shared = pair
        .modules
        .map(|module| module.mechanisms(module.slots(true)[0]));
    let mut pending = forward_cases();
    let exercised: Vec<_> = pending.iter().map(|case| case.mechanism.id()).collect();
    let elsewhere = [
        CKM_ECDH1_DERIVE,
        CKM_AES_KEY_WRAP,
        CKM_RSA_PKCS_KEY_PAIR_GEN,
        CKM_EC_KEY_PAIR_GEN,
        CKM_EC_EDWARDS_KEY_PAIR_GEN,
    ];
    for mechanism in shared[0]
        .iter()
        .filter(|mechanism| shared[1].contains(mechanism))
    {
        assert!(
            exercised.contains(mechanism) || elsewhere.contains(mechanism),
            "no case for {mechanism:#X}"
        );
    }

    let mut done = Vec::new();
    while let Some(case) = pending.pop() {
        let what = format!(
            "{:?} {:#X} with {:?}",
            case.family,
            case.mechanism.id(),
            case.algorithm
        );
        let run = |side: Side<'_, '_>| match case.family {
            Family::Verify => side
                .session
                .verify(
                    &case.mechanism,
                    case.key(side),
                    &case.input,
                    &case.signature,
                )
                .map(|()| vec![]),
            _ => side
                .session
                .run(case.family, &case.mechanism, case.key(side), &case.input),
        };
        let Some(results) = pair.both(&what, run) else {
            continue;
        };
        let outputs = results.map(|result| result.unwrap_or_else(|rv| panic!("{what}: {rv:?}")));
        case.compare_outputs(pair, &what, &outputs);
        let [_, theirs] = outputs;
        let back = Case {
            randomised: false,
            ..case.clone()
        };
        pending.extend(match case.family {
            Family::Sign => Some(Case {
                family: Family::Verify,
                signature: theirs,
                ..back
            }),
            Family::Encrypt => Some(Case {
                family: Family::Decrypt,
                input: theirs,
                ..back
            }),
            _ => None,
        });
        done.push(case);
    }
    done
}

pub fn key_agreement(pair: &mut Pair<'_>) {
    use Algorithm::{P256, P384, X25519};
    for (slot, algorithm) in KEYS
        .into_iter()
        .filter(|(_, a)| [P256, P384, X25519].contains(a))
    {
        let raw = cards::key(algorithm, 1).public_value();
        for point in [piv_sim::tlv::tlv(4, &[&raw]), raw] {
            for (key_type, len) in [
                (CKK_GENERIC_SECRET, algorithm.size()),
                (CKK_GENERIC_SECRET, 20),
                (CKK_AES, 16),
                (CKK_AES, 32),
            ] {
                let template = [
                    class(CKO_SECRET_KEY),
                    number(CKA_KEY_TYPE, key_type),
                    number(CKA_VALUE_LEN, len as CK_ULONG),
                    flag(CKA_SENSITIVE, false),
                    flag(CKA_EXTRACTABLE, true),
                ];
                let result = pair.same(&format!("Derive with {algorithm:?}"), |side| {
                    let key = side.object(CKO_PRIVATE_KEY, slot);
                    let secret = side
                        .session
                        .derive(&Mechanism::ecdh(&point), key, &template)?;
                    let value = side.session.get(secret, CKA_VALUE);
                    side.session.destroy(secret).and(value)
                });
                assert!(result.is_none_or(|result| result.is_ok()));
            }
        }
        let with_kdf = Mechanism::Kdf(
            CKD_SHA256_KDF,
            cards::key(algorithm, 1).public_value(),
            vec![],
        );
        pair.both("Derive with a KDF", |side| {
            let template = [
                class(CKO_SECRET_KEY),
                number(CKA_KEY_TYPE, CKK_GENERIC_SECRET),
            ];
            side.session.destroy(side.session.derive(
                &with_kdf,
                side.object(CKO_PRIVATE_KEY, slot),
                &template,
            )?)
        });
    }
}

/// The attributes that come from the keys and certificates, and those that both must refuse.
pub const ATTRIBUTES: [CK_ATTRIBUTE_TYPE; 22] = [
    CKA_WRAP,
    CKA_UNWRAP,
    CKA_CLASS,
    CKA_TOKEN,
    CKA_PRIVATE,
    CKA_ID,
    CKA_VALUE,
    CKA_ISSUER,
    CKA_SERIAL_NUMBER,
    CKA_CHECK_VALUE,
    CKA_KEY_TYPE,
    CKA_MODULUS,
    CKA_PUBLIC_EXPONENT,
    CKA_PRIME_1,
    CKA_EC_PARAMS,
    CKA_SIGN,
    CKA_VERIFY,
    CKA_DECRYPT,
    CKA_DERIVE,
    CKA_SENSITIVE,
    CKA_EXTRACTABLE,
    CKA_VENDOR_DEFINED,
];

pub fn attributes(pair: &mut Pair<'_>) {
    for (slot, algorithm) in KEYS {
        for kind in [CKO_CERTIFICATE, CKO_PUBLIC_KEY, CKO_PRIVATE_KEY] {
            for attribute in ATTRIBUTES
                .into_iter()
                .chain([CKA_EC_POINT, CKA_MODULUS_BITS])
            {
                let what = format!("Attribute {attribute:#X} of class {kind} with {algorithm:?}");
                pair.same(&what, |side| {
                    side.session.get(side.object(kind, slot), attribute)
                });
            }
        }
    }
}

/// The digest, its length, MGF1, PKCS#1 and PSS.
#[rustfmt::skip]
const HASHES: [[CK_ULONG; 5]; 5] = [
    [CKM_SHA_1, 20, CKG_MGF1_SHA1, CKM_SHA1_RSA_PKCS, CKM_SHA1_RSA_PKCS_PSS],
    [CKM_SHA224, 28, CKG_MGF1_SHA224, CKM_SHA224_RSA_PKCS, CKM_SHA224_RSA_PKCS_PSS],
    [CKM_SHA256, 32, CKG_MGF1_SHA256, CKM_SHA256_RSA_PKCS, CKM_SHA256_RSA_PKCS_PSS],
    [CKM_SHA384, 48, CKG_MGF1_SHA384, CKM_SHA384_RSA_PKCS, CKM_SHA384_RSA_PKCS_PSS],
    [CKM_SHA512, 64, CKG_MGF1_SHA512, CKM_SHA512_RSA_PKCS, CKM_SHA512_RSA_PKCS_PSS],
];

fn forward_cases() -> Vec<Case> {
    use Family::{Digest, Encrypt, Sign};
    let mut cases = Vec::new();
    for (slot, algorithm) in KEYS {
        let mut add = |family, mechanism: Mechanism, len: CK_ULONG, hashes, randomised| {
            let input = (0..len).map(|i| (1 + i * 7) as u8).collect();
            cases.push(Case {
                family,
                mechanism,
                slot,
                algorithm,
                input,
                signature: vec![],
                hashes,
                randomised,
            });
        };
        let size = algorithm.size() as CK_ULONG;
        match algorithm {
            Algorithm::X25519 => HASHES
                .iter()
                .for_each(|[hash, ..]| add(Digest, (*hash).into(), 1000, true, false)),
            Algorithm::Ed25519 => [1, 32, 1000]
                .into_iter()
                .for_each(|len| add(Sign, CKM_EDDSA.into(), len, false, false)),
            Algorithm::P256 | Algorithm::P384 => HASHES
                .iter()
                .for_each(|[_, len, ..]| add(Sign, CKM_ECDSA.into(), *len, false, true)),
            _ => {
                for (family, randomised) in [(Sign, false), (Encrypt, true)] {
                    add(family, CKM_RSA_X_509.into(), size, false, false);
                    add(family, CKM_RSA_PKCS.into(), size - 11, false, randomised);
                    add(family, CKM_RSA_PKCS.into(), 20, false, randomised);
                }
                add(
                    Encrypt,
                    Mechanism::Oaep(CKM_SHA_1, CKG_MGF1_SHA1, vec![]),
                    size - 42,
                    false,
                    true,
                );
                for [hash, len, mgf, pkcs1, pss] in HASHES {
                    add(Sign, pkcs1.into(), 300, true, false);
                    for salt in [0, size - len - 2] {
                        add(
                            Sign,
                            Mechanism::Pss(pss, hash, mgf, salt),
                            300,
                            true,
                            salt > 0,
                        );
                        add(
                            Sign,
                            Mechanism::Pss(CKM_RSA_PKCS_PSS, hash, mgf, salt),
                            len,
                            false,
                            salt > 0,
                        );
                    }
                }
            }
        }
    }
    cases
}
