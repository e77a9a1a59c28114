//! A SoftHSM token with a card's keys and certificates.

use cryptoki_sys::*;
use piv_sim::tlv::{split, tlv, unwrap};
use piv_sim::{Algorithm, Contents, PrivateKey};
use pkcs11_tests::cards::PIN;
use pkcs11_tests::client::Module;
use pkcs11_tests::paths;
use pkcs11_tests::rig::Rig;
use pkcs11_tests::template::{Attribute, bytes, class, flag, id, number};

pub fn with_keys(rig: &Rig, contents: &Contents) -> Module {
    let tokens = rig.home.join("tokens");
    rig.write(
        "softhsm2.conf",
        format!(
            "directories.tokendir = {}\nlog.level = ERROR\n",
            tokens.display()
        ),
    );
    rig.sh(&format!(
        "mkdir tokens; softhsm2-util --init-token --free --label peer --pin {PIN} --so-pin 12345678"
    ));

    let module = Module::start(&paths::system_module("softhsm/libsofthsm2.so"));
    let session = module.user();
    for (&slot, key) in &contents.keys {
        let [public, private] = key_attributes(&key.private);
        for mut template in [
            public,
            private,
            certificate(contents.certificate(slot).unwrap()),
        ] {
            template.extend([flag(CKA_TOKEN, true), id(slot)]);
            session.create(&template).unwrap();
        }
    }
    session.close().unwrap();
    module
}

fn certificate(der: &[u8]) -> Vec<Attribute> {
    let fields = split(inside(der)[0]).unwrap();
    let field = |kind, index: usize| bytes(kind, tlv(fields[index].0, &[fields[index].1]));
    vec![
        class(CKO_CERTIFICATE),
        number(CKA_CERTIFICATE_TYPE, CKC_X_509),
        bytes(CKA_VALUE, der),
        field(CKA_SERIAL_NUMBER, 1),
        field(CKA_ISSUER, 3),
        field(CKA_SUBJECT, 5),
    ]
}

/// The templates of the public and of the private key.
fn key_attributes(key: &PrivateKey) -> [Vec<Attribute>; 2] {
    let (algorithm, pkcs8) = (key.algorithm(), key.to_pkcs8().unwrap());
    let secret = inside(&pkcs8)[2];
    let (rsa, signs) = (algorithm.is_rsa(), algorithm != Algorithm::X25519);
    let derives = !rsa && algorithm != Algorithm::Ed25519;
    let mut public = vec![
        class(CKO_PUBLIC_KEY),
        flag(CKA_VERIFY, signs),
        flag(CKA_ENCRYPT, rsa),
        flag(CKA_WRAP, rsa),
    ];
    let mut private = vec![
        class(CKO_PRIVATE_KEY),
        flag(CKA_SIGN, signs),
        flag(CKA_DECRYPT, rsa),
        flag(CKA_UNWRAP, rsa),
        flag(CKA_SENSITIVE, true),
    ];
    let mut both = vec![flag(CKA_DERIVE, derives)];

    if rsa {
        let kinds = [
            CKA_MODULUS,
            CKA_PUBLIC_EXPONENT,
            CKA_PRIVATE_EXPONENT,
            CKA_PRIME_1,
            CKA_PRIME_2,
            CKA_EXPONENT_1,
            CKA_EXPONENT_2,
            CKA_COEFFICIENT,
        ];
        let numbers = kinds.into_iter().zip(inside(secret).into_iter().skip(1));
        let mut numbers =
            numbers.map(|(kind, value)| bytes(kind, value.strip_prefix(&[0]).unwrap_or(value)));
        both.extend(
            numbers
                .by_ref()
                .take(2)
                .chain([number(CKA_KEY_TYPE, CKK_RSA)]),
        );
        private.extend(numbers);
    } else {
        // SoftHSM has one key type for both 25519 curves.
        let (key_type, scalar) = match unwrap(4, secret) {
            Some(scalar) => (CKK_EC_EDWARDS, scalar),
            None => (CKK_EC, inside(secret)[1]),
        };
        both.extend([
            number(CKA_KEY_TYPE, key_type),
            bytes(CKA_EC_PARAMS, algorithm.oid()),
        ]);
        public.push(bytes(CKA_EC_POINT, tlv(4, &[&key.public_value()])));
        private.push(bytes(CKA_VALUE, scalar));
    }
    [public, private].map(|own| [own, both.clone()].concat())
}

/// The values inside a SEQUENCE.
fn inside(sequence: &[u8]) -> Vec<&[u8]> {
    let elements = split(unwrap(0x30, sequence).unwrap()).unwrap();
    elements.into_iter().map(|(_, value)| value).collect()
}
