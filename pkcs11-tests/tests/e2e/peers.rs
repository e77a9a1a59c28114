//! OpenSC and ykcs11 on piv-sim, which shows that it is a fair judge; and our names against theirs.

use crate::common::*;

fn signs_with_every_key(rig: &Rig, module: &Module, card: &Inserted<Card>) {
    let session = module.user();
    for slot in [0x9A, 0x9C, 0x9E] {
        assert_eq!(
            session
                .get(session.object(CKO_CERTIFICATE, slot), CKA_VALUE)
                .unwrap(),
            card.wire().card.contents.certificate(slot).unwrap()
        );
        let key = card.wire().card.contents.keys[&slot].private.clone();
        let mechanism = if key.algorithm().is_rsa() {
            CKM_SHA256_RSA_PKCS
        } else {
            CKM_ECDSA_SHA256
        };
        session
            .init(Family::Sign, mechanism, session.key(slot))
            .unwrap();
        if slot == 0x9C {
            session.login(CKU_CONTEXT_SPECIFIC, PIN).unwrap();
        }
        let (result, _, signature) = session.finish_into(Family::Sign, Some(MESSAGE), Some(512));
        result.unwrap();
        verify(rig, &key, MESSAGE, &signature, "-rawin -digest sha256");
    }
}

/// The token's names, and the class, id and label of each key and certificate.
fn names(module: &Module) -> Vec<String> {
    let token = module.token_info(module.slots(true)[0]).unwrap();
    let fields = [
        &token.label[..],
        &token.manufacturerID,
        &token.model,
        &token.serialNumber,
    ];
    let mut names: Vec<_> = fields.map(|field| text(field).to_owned()).into();
    let session = module.user();
    for kind in [CKO_CERTIFICATE, CKO_PUBLIC_KEY, CKO_PRIVATE_KEY] {
        for object in session.find(&[class(kind)]).unwrap() {
            let label = String::from_utf8(session.get(object, CKA_LABEL).unwrap()).unwrap();
            names.push(format!(
                "{kind} {:02x?} {label}",
                session.get(object, CKA_ID).unwrap()
            ));
        }
    }
    // We show no attestation key, and ykcs11 tells the model from an ATR that piv-sim lacks.
    names.retain(|name| {
        !name.contains("Attestation") && !["YubiKey XXX", "YubiKey YK5"].contains(&&**name)
    });
    names.sort();
    names
}

fn chuid(module: &Module) -> Vec<u8> {
    let session = module.session();
    let found = session.find(&[
        class(CKO_DATA),
        bytes(CKA_LABEL, "Card Holder Unique Identifier"),
    ]);
    session.get(found.unwrap()[0], CKA_VALUE).unwrap()
}

fn opensc() -> Module {
    Module::start(&paths::system_module("opensc-pkcs11.so"))
}

fn ykcs11() -> Module {
    Module::start(&paths::system_module("libykcs11.so"))
}

#[test]
fn opensc_lists_and_signs_on_t1_and_t0() {
    isolated(|rig| {
        for t0 in [false, true] {
            let card = rig.insert(Card::new(
                Profile {
                    t0,
                    ..Profile::standard()
                },
                cards::usual(),
            ));
            signs_with_every_key(rig, &opensc(), &card);
            rig.remove(card);
        }
    });
}

#[test]
fn ykcs11_lists_and_signs() {
    isolated(|rig| {
        let card = rig.insert(cards::token(cards::usual()));
        signs_with_every_key(rig, &ykcs11(), &card);
    });
}

#[test]
fn yubicos_tool_provisions_the_token() {
    isolated(|rig| {
        let card = rig.insert(cards::token(Contents::blank()));
        rig.sh(&format!(
            "yubico-piv-tool -r sim -a generate -s 9a -A ECCP256 -o public.pem
             openssl genrsa -out rsa.pem 2048
             openssl x509 -new -subj /CN=theirs -key rsa.pem -force_pubkey public.pem -out own.pem
             yubico-piv-tool -r sim -a import-certificate -s 9a -i own.pem
             yubico-piv-tool -r sim -a import-key -s 82 -i rsa.pem
             yubico-piv-tool -r sim -a change-pin -P {PIN} -N 654321
             yubico-piv-tool -r sim -a unblock-pin -P 12345678 -N {PIN}"
        ));
        let module = rig.module();
        let session = module.user();
        signs(rig, session, &card, 0x9A);
        signs(rig, session, &card, 0x82);
    });
}

#[test]
fn names_are_opensc_s() {
    isolated(|rig| {
        let mut contents = cards::usual();
        cards::add_retired(&mut contents, 20);
        let _card = rig.insert(cards::standard(contents));
        let view = |module: Module| (names(&module), chuid(&module));
        assert_eq!(view(rig.module()), view(opensc()));
    });
}

#[test]
fn names_are_opensc_s_on_government_cards() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        for number in [1, 2, 37, 39] {
            let card = rig.insert(cards::standard(cards::gsa(&data, number)));
            let theirs = names(&opensc());
            assert_eq!(names(&rig.module()), theirs, "card {number}");
            rig.remove(card);
        }
    });
}

#[test]
fn names_are_ykcs11_s_on_request() {
    isolated(|rig| {
        rig.settings("names = 'ykcs11'");
        let mut contents = cards::usual();
        cards::add_retired(&mut contents, 20);
        let _card = rig.insert(cards::token(contents));
        let view = |module: Module| (names(&module), chuid(&module));
        assert_eq!(view(rig.module()), view(ykcs11()));
    });
}
