//! A whole card drives the module. The fuzzer chooses its kind, edits its objects, and replaces
//! any of its answers. The module must not panic, loop, spend a PIN try or touch a key.
#![no_main]

#[path = "../edits.rs"]
mod edits;
mod reader;

use std::sync::{LazyLock, Once};

use cryptoki_sys::*;
use piv_pkcs11 as _;
use piv_sim::{Algorithm, Card, Contents, Icc, Interface, Lengths, Profile, Quirk};
use pkcs11_tests::cards;
use pkcs11_tests::client::{Family, Module, Result};
use pkcs11_tests::mechanism::Mechanism;
use pkcs11_tests::template::class;

use edits::Edits;
use reader::Mischief;

libfuzzer_sys::fuzz_target!(|input: (u8, u8, Vec<(u8, Edits)>, Vec<(u8, Mischief)>)| {
    let (kind, key, object_edits, mischief) = input;
    let is_honest = object_edits.is_empty() && mischief.is_empty();
    let mut contents = CONTENTS[usize::from(kind >> 7)].clone();
    for (index, edits) in &object_edits {
        let index = usize::from(*index) % contents.objects.len();
        let content = contents.objects.values_mut().nth(index).unwrap();
        *content = edits::edited(content, edits);
    }
    reader::insert(Card::new(profile(kind), contents).seeded(1), mischief);

    let _ = use_card(&start(), key);

    let card = reader::remove();
    let reaches_keys = card.profile.interface != Interface::Contactless
        || card.contents.secure_messaging.is_some();
    assert!(!(is_honest && reaches_keys) || card.key_operations() >= 1);
    assert_eq!(card.contents.pin.tries_left, 3);
    assert_eq!(card.contents.keys.len(), CONTENTS[0].keys.len());
});

/// Without secure messaging, and with it.
static CONTENTS: LazyLock<[Contents; 2]> = LazyLock::new(|| {
    use Algorithm::{Ed25519, P256, Rsa1024};
    let mut plain = cards::with_keys(&[(0x9A, Ed25519), (0x9C, P256), (0x9D, Rsa1024)]);
    cards::add_retired(&mut plain, 1);
    let certificate = plain.certificate(0x9C).unwrap().to_vec();
    plain.set_compressed_certificate(0x9C, &certificate);
    let secure = cards::contactless(plain.clone()).contents;
    [plain, secure]
});

fn profile(kind: u8) -> Profile {
    let standard = Profile::standard();
    match kind % 8 {
        0 => standard,
        1 => Profile::token(),
        2 => Profile::token().over(Interface::Nfc),
        3 => Profile {
            t0: true,
            ..standard
        },
        4 => Profile {
            lengths: Lengths::FalsePromise,
            ..standard
        },
        5 => standard.over(Interface::Contactless),
        6 => standard
            .with(Quirk::CertificatesNeedPin)
            .with(Quirk::NoLogout),
        _ => standard
            .with(Quirk::SelectLogsOut)
            .with(Quirk::BlocksEndInSuccess),
    }
}

fn start() -> Module {
    unsafe extern "C" {
        fn C_GetFunctionList(list: *mut *mut CK_FUNCTION_LIST) -> CK_RV;
    }
    let mut list = std::ptr::null_mut();
    // SAFETY: the function is the linked module's, and gives a list that is static.
    let functions = unsafe {
        C_GetFunctionList(&mut list);
        *list
    };
    let library = libloading::os::unix::Library::this().into();
    let module = Module { functions, library };

    static FIRST: Once = Once::new();
    FIRST.call_once(|| {
        // SAFETY: no other thread reads the environment.
        unsafe {
            std::env::set_var("PIV_PKCS11_CACHE", "false");
            std::env::set_var("PIV_PKCS11_PAIRING_CODE", Contents::PAIRING_CODE);
        }
        // The module catches its panics, and installs a quiet hook once. The fuzzer's must stay.
        let hook = std::panic::take_hook();
        module
            .initialize()
            .and_then(|()| module.finalize())
            .unwrap();
        std::panic::set_hook(hook);
    });
    module.initialize().unwrap();
    module
}

/// Reads every object, and uses one key: the arithmetic is most of a run's time.
fn use_card(module: &Module, key: u8) -> Result<()> {
    let slot = module.slots(false)[0];
    module.token_info(slot)?;
    let session = module.open(slot, CKF_SERIAL_SESSION)?;
    let _ = session.find(&[class(CKO_CERTIFICATE)]);
    let _ = session.login(CKU_USER, cards::PIN);
    for object in session.find(&[])? {
        for attribute in [CKA_LABEL, CKA_VALUE, CKA_SUBJECT, CKA_PUBLIC_KEY_INFO] {
            let _ = session.get(object, attribute);
        }
    }
    static PEER: LazyLock<Vec<u8>> =
        LazyLock::new(|| cards::key(Algorithm::P256, 1).public_value());
    let keys = session.find(&[class(CKO_PRIVATE_KEY)])?;
    if let Some(&key) = keys.get(usize::from(key) % keys.len().max(1)) {
        for mechanism in [CKM_ECDSA, CKM_EDDSA, CKM_RSA_PKCS] {
            let _ = session.sign(mechanism, key, &[1; 32]);
        }
        let _ = session.run(Family::Decrypt, CKM_RSA_PKCS, key, &[1; 128]);
        let _ = session.derive(&Mechanism::ecdh(&PEER), key, &[]);
    }
    session.logout()
}
