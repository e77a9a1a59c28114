//! What programs that were written for ykcs11 do, under the setting for its names.

use crate::common::*;
use crate::templates::{PIN_POLICY, TOUCH};

fn token() -> Card {
    let mut contents = cards::usual();
    for slot in [0x9A, 0x9E] {
        contents.keys.get_mut(&slot).unwrap().generated = true;
    }
    cards::token(with_kept_key(contents))
}

/// What both modules show of attestations, data objects and an elliptic key's size.
fn view(module: &Module) -> Vec<(String, Vec<Result<Vec<u8>>>)> {
    let session = module.user();
    let row = |label: &str, kind, attributes: &[_]| {
        let found = session
            .find(&[class(kind), bytes(CKA_LABEL, label)])
            .unwrap();
        let values = found
            .iter()
            .flat_map(|object| attributes.iter().map(|kind| session.get(*object, *kind)));
        (label.to_owned(), values.collect())
    };
    let mut rows: Vec<_> = ["", " 9a", " 9c", " 9e"]
        .map(|end| {
            row(
                &format!("X.509 Certificate for PIV Attestation{end}"),
                CKO_CERTIFICATE,
                &[CKA_ID, CKA_TOKEN, CKA_VALUE],
            )
        })
        .into();
    for label in [
        "Card Holder Unique Identifier",
        "Card Capability Container",
        "X.509 Certificate for Key Management",
    ] {
        rows.push(row(label, CKO_DATA, &[CKA_ID]));
    }
    rows.push(row(
        "Public key for Card Authentication",
        CKO_PUBLIC_KEY,
        &[CKA_MODULUS_BITS],
    ));
    rows
}

fn is_lax(session: Session<'_>) -> [bool; 3] {
    [
        (
            Family::Sign,
            Mechanism::Pss(CKM_RSA_PKCS_PSS, CKM_SHA256, CKM_SHA256, 32),
            32,
        ),
        (
            Family::Decrypt,
            Mechanism::Oaep(CKG_MGF1_SHA256, CKM_SHA256, vec![]),
            0,
        ),
        (Family::Sign, Mechanism::With(CKM_RSA_PKCS, vec![0; 40]), 32),
    ]
    .map(|(family, mechanism, len)| {
        let session = session.module.session();
        let key = session.key(0x9D);
        match family {
            Family::Sign => session.sign(mechanism, key, &vec![1; len]).is_ok(),
            _ => session.init(family, mechanism, key).is_ok(),
        }
    })
}

#[test]
fn attestations_ids_sizes_and_lax_parameters_are_ykcs11_s() {
    isolated(|rig| {
        let _card = rig.insert(token());
        assert_eq!(is_lax(rig.module().user()), [false; 3]);
        assert_eq!(rig.module().session().ids(CKO_CERTIFICATE), [1, 2, 3, 4]);

        rig.settings("names = 'ykcs11'");
        let look = |module: Module| {
            (view(&module), {
                let session = module.session();
                is_lax(session)
            })
        };
        let ours = look(rig.module());
        let counts: Vec<_> = ours.0.iter().map(|(_, values)| values.len()).collect();
        assert_eq!((counts, ours.1), (vec![3, 3, 0, 3, 1, 1, 1, 1], [true; 3]));
        assert_eq!(
            ours,
            look(Module::start(&paths::system_module("libykcs11.so")))
        );
    });
}

#[test]
fn the_officer_makes_a_25519_key_with_the_pin_and_finds_its_attestation() {
    isolated(|rig| {
        rig.settings("names = 'ykcs11'");
        let _card = rig.insert(token());
        let module = rig.module();
        let session = module.session();
        session.login(CKU_SO, PIN).unwrap();
        let attestation = [bytes(CKA_LABEL, "X.509 Certificate for PIV Attestation 82")];
        assert_eq!(session.find(&attestation), Ok(vec![]));
        let wishes = [
            id(0x82),
            flag(CKA_PRIVATE, true),
            bytes(PIN_POLICY, [1]),
            bytes(TOUCH, [3]),
        ];
        let key = session
            .generate(CKM_EC_EDWARDS_KEY_PAIR_GEN, &[], &wishes)
            .unwrap();
        assert_eq!(
            [PIN_POLICY, TOUCH].map(|kind| session.get(key, kind).unwrap()),
            [[1], [3]]
        );
        let found = session.find(&attestation).unwrap()[0];
        assert_eq!(
            session.get(found, CKA_PUBLIC_KEY_INFO),
            session.get(key, CKA_PUBLIC_KEY_INFO)
        );
        session.destroy(key).unwrap();
        assert_eq!(session.find(&attestation), Ok(vec![]));
    });
}
