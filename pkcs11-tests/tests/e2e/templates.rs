//! A template is obeyed or refused.

use pkcs11_tests::template::Attribute;

use crate::common::*;

pub const TOUCH: CK_ATTRIBUTE_TYPE = 0xD955_4201;
pub const PIN_POLICY: CK_ATTRIBUTE_TYPE = 0xD955_4202;

fn curve() -> Attribute {
    bytes(CKA_EC_PARAMS, Algorithm::P256.oid())
}

fn generate_with(session: Session<'_>, slot: u8, wishes: &[Attribute]) -> Result<CK_OBJECT_HANDLE> {
    session.generate(
        CKM_EC_KEY_PAIR_GEN,
        &[curve()],
        &[&[id(slot)], wishes].concat(),
    )
}

fn import_with(session: Session<'_>, slot: u8, wishes: &[Attribute]) -> Result<CK_OBJECT_HANDLE> {
    let key = [
        class(CKO_PRIVATE_KEY),
        number(CKA_KEY_TYPE, CKK_EC),
        curve(),
        bytes(CKA_VALUE, [slot; 32]),
        id(slot),
    ];
    session.create(&[&key, wishes].concat())
}

#[test]
fn a_token_gives_a_key_the_protection_that_is_asked_for() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        let module = rig.module();
        let session = officer(&module);
        for make in [generate_with, import_with] {
            for (slot, wishes, pin, touch) in [
                (0x9A, vec![flag(CKA_ALWAYS_AUTHENTICATE, true)], 3, 1),
                (0x9A, vec![bytes(PIN_POLICY, [3]), bytes(TOUCH, [3])], 3, 3),
                (
                    0x9A,
                    vec![bytes(PIN_POLICY, [1]), flag(CKA_PRIVATE, false)],
                    1,
                    1,
                ),
                (
                    0x9C,
                    vec![
                        bytes(PIN_POLICY, [0]),
                        bytes(TOUCH, [2]),
                        flag(CKA_PRIVATE, true),
                    ],
                    3,
                    2,
                ),
                (0x9C, vec![flag(CKA_ALWAYS_AUTHENTICATE, false)], 2, 1),
                (0x9E, vec![flag(CKA_PRIVATE, true)], 2, 1),
                (
                    0x9E,
                    vec![
                        flag(CKA_PRIVATE, false),
                        flag(CKA_SIGN, false),
                        bytes(CKA_LABEL, "any"),
                    ],
                    1,
                    1,
                ),
            ] {
                let key = make(session, slot, &wishes).unwrap();
                let made = card.wire().card.contents.keys[&slot].clone();
                assert_eq!((made.pin as u8, made.touch), (pin, touch > 1), "{wishes:?}");
                let read =
                    [PIN_POLICY, TOUCH, CKA_PRIVATE].map(|kind| session.get(key, kind).unwrap());
                assert_eq!(read, [[pin], [touch], [u8::from(pin > 1)]]);
                session.destroy(key).unwrap();
            }
        }
    });
}

#[test]
fn what_cannot_be_obeyed_is_refused_before_anything_is_written() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        let module = rig.module();
        let session = officer(&module);
        let inconsistent = [
            vec![flag(CKA_EXTRACTABLE, true)],
            vec![flag(CKA_SENSITIVE, false)],
            vec![flag(CKA_DESTROYABLE, false)],
            vec![flag(CKA_PRIVATE, false)],
            vec![class(CKO_SECRET_KEY)],
            vec![number(CKA_KEY_TYPE, CKK_RSA)],
            vec![bytes(CKA_MODULUS, [1])],
            vec![number(CKA_ALLOWED_MECHANISMS, CKM_ECDSA)],
            vec![bytes(PIN_POLICY, [1]), flag(CKA_PRIVATE, true)],
            vec![bytes(PIN_POLICY, [2]), flag(CKA_ALWAYS_AUTHENTICATE, true)],
            vec![bytes(TOUCH, [2]), bytes(TOUCH, [1])],
        ];
        let others = [
            (
                vec![bytes(CKA_VENDOR_DEFINED + 7, [1])],
                CKR_ATTRIBUTE_TYPE_INVALID,
            ),
            (
                vec![bytes(CKA_APPLICATION, "x")],
                CKR_ATTRIBUTE_TYPE_INVALID,
            ),
            (vec![flag(CKA_LOCAL, true)], CKR_ATTRIBUTE_READ_ONLY),
            (vec![bytes(TOUCH, [4])], CKR_ATTRIBUTE_VALUE_INVALID),
            (vec![number(PIN_POLICY, 3)], CKR_ATTRIBUTE_VALUE_INVALID),
            (vec![number(CKA_SIGN, 1)], CKR_ATTRIBUTE_VALUE_INVALID),
        ];
        for (wishes, expected) in inconsistent
            .map(|wishes| (wishes, CKR_TEMPLATE_INCONSISTENT))
            .into_iter()
            .chain(others)
        {
            for make in [generate_with, import_with] {
                assert_eq!(
                    make(session, 0x9A, &wishes),
                    Err(Rv(expected)),
                    "{wishes:?}"
                );
            }
        }
        for wish in [
            class(CKO_PRIVATE_KEY),
            flag(CKA_TRUSTED, true),
            flag(CKA_PRIVATE, true),
        ] {
            fails(
                session.generate(CKM_EC_KEY_PAIR_GEN, &[curve(), wish.clone()], &[id(0x9A)]),
                CKR_TEMPLATE_INCONSISTENT,
            );
            let certificate = bytes(CKA_VALUE, cards::authority().certificate());
            fails(
                session.create(&[class(CKO_CERTIFICATE), id(0x82), certificate, wish]),
                CKR_TEMPLATE_INCONSISTENT,
            );
        }
        let history = [
            class(CKO_DATA),
            bytes(CKA_LABEL, "Key History Object"),
            bytes(CKA_VALUE, [0xFE, 0]),
            flag(CKA_PRIVATE, true),
        ];
        fails(session.create(&history), CKR_TEMPLATE_INCONSISTENT);
        assert_eq!(writes(&card), 0);
    });
}

#[test]
fn a_card_without_policies_makes_no_weaker_key() {
    isolated(|rig| {
        for name in ["federal", "yubikey-neo"] {
            let card = rig.insert(model(name, Contents::blank()));
            let module = rig.module();
            let session = officer(&module);
            for (slot, wish) in [
                (0x9E, flag(CKA_PRIVATE, true)),
                (0x9A, bytes(TOUCH, [2])),
                (0x9A, bytes(PIN_POLICY, [3])),
            ] {
                fails(
                    generate_with(session, slot, &[wish]),
                    CKR_TEMPLATE_INCONSISTENT,
                );
            }
            assert_eq!(writes(&card), 0);
            generate_with(session, 0x9C, &[bytes(PIN_POLICY, [3]), bytes(TOUCH, [1])]).unwrap();
            drop(module);
            rig.remove(card);
        }
    });
}

#[test]
fn the_templates_of_pkcs11_tool_and_p11tool_are_accepted() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        rig.sh(&format!(
            "so() {{ pkcs11-tool --module $MODULE --login --login-type so --so-pin {0} --label name \"$@\"; }}
            gnutls() {{ GNUTLS_SO_PIN={0} p11tool --provider $MODULE --so-login --label name \"$@\" pkcs11:; }}
            openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -keyout key.pem -out cert.pem
            so --write-object key.pem --type privkey --id 01 --always-auth --usage-sign
            so --write-object cert.pem --type cert --id 01
            so --keypairgen --key-type EC:edwards25519 --id 02
            so --keypairgen --key-type EC:curve25519 --id 03 --usage-derive
            so --keypairgen --key-type EC:prime256v1 --id 04
            if so --keypairgen --key-type EC:prime256v1 --id 05 --extractable; then exit 1; fi
            gnutls --generate-privkey ecdsa --id 05
            gnutls --write --load-privkey key.pem --id 06
            gnutls --write --load-certificate cert.pem --id 06",
            Contents::MANAGEMENT_KEY
        ));
        let rules: Vec<_> = card
            .wire()
            .card
            .contents
            .keys
            .iter()
            .map(|(slot, key)| (*slot, key.pin as u8))
            .collect();
        assert_eq!(
            rules,
            [
                (0x82, 2),
                (0x83, 2),
                (0x9A, 3),
                (0x9C, 3),
                (0x9D, 2),
                (0x9E, 2)
            ]
        );
    });
}
