//! What most tests need.

pub use cryptoki_sys::*;
pub use piv_sim::{
    Algorithm, Card, Contents, Fault, Icc, Inserted, Interface, Lengths, PinRule, Profile, Quirk,
};
pub use pkcs11_tests::cards::{self, PIN};
pub use pkcs11_tests::client::{Family, Module, Result, Rv, Session, text};
pub use pkcs11_tests::mechanism::Mechanism;
pub use pkcs11_tests::rig::{Intruder, Rig, eventually, isolated, isolated_as_root};
pub use pkcs11_tests::servers::{SSH, sshd, tls_server};
pub use pkcs11_tests::template::{bytes, class, flag, id, number};
pub use pkcs11_tests::{call, paths};

pub const MESSAGE: &[u8] = b"a message to sign";

/// Asserts that a call fails with exactly this return value.
#[track_caller]
pub fn fails<T>(result: Result<T>, expected: CK_RV) {
    assert_eq!(result.err(), Some(Rv(expected)));
}

#[track_caller]
pub fn contains(haystack: &str, needle: &str) {
    assert!(haystack.contains(needle), "no {needle:?} in:\n{haystack}");
}

/// Signs [`MESSAGE`] with SHA-256 and whichever mechanism suits the key.
pub fn sign(session: Session<'_>, key: CK_OBJECT_HANDLE) -> Result<Vec<u8>> {
    match session.sign(CKM_SHA256_RSA_PKCS, key, MESSAGE) {
        Err(Rv(CKR_KEY_TYPE_INCONSISTENT)) => session.sign(CKM_ECDSA_SHA256, key, MESSAGE),
        result => result,
    }
}

/// Signs with the key in `slot`, and has OpenSSL check the result against the card's own key.
#[track_caller]
pub fn signs(rig: &Rig, session: Session<'_>, card: &Inserted<Card>, slot: u8) {
    let signature = sign(session, session.key(slot)).unwrap();
    let key = card.wire().card.contents.keys[&slot].private.clone();
    verify(rig, &key, MESSAGE, &signature, "-rawin -digest sha256");
}

/// Has `openssl pkeyutl` with `options` check a signature in PKCS#11's format.
#[track_caller]
pub fn verify(rig: &Rig, key: &piv_sim::PrivateKey, data: &[u8], signature: &[u8], options: &str) {
    use piv_sim::tlv::tlv;
    let integer = |number: &[u8]| {
        let number = &number[number.iter().take_while(|byte| **byte == 0).count()..];
        tlv(2, &[&[0][..usize::from(number[0] >> 7)], number])
    };
    let (r, s) = signature.split_at(signature.len() / 2);
    match key.algorithm() {
        Algorithm::P256 | Algorithm::P384 => {
            rig.write("signature", tlv(0x30, &[&integer(r), &integer(s)]))
        }
        _ => rig.write("signature", signature),
    }
    rig.write("public.der", key.spki());
    rig.write("data", data);
    rig.sh(&format!("openssl pkeyutl -verify -pubin -keyform der -inkey public.der -in data -sigfile signature {options}"));
}

/// The APDUs that `action` sends.
pub fn apdus<C: Icc>(card: &Inserted<C>, action: impl FnOnce()) -> usize {
    let before = card.wire().log.len();
    action();
    card.wire().log.len() - before
}

/// How many PINs the card has been sent, in plain or wrapped.
pub fn pins_sent<C: Icc>(card: &Inserted<C>) -> usize {
    let has_pin = |apdu: &[u8]| {
        matches!(
            apdu,
            [0, 0x20, 0, 0 | 0x80, 8, ..] | [0x0C, 0x20, 0, 0 | 0x80, _, 0x87, ..]
        )
    };
    card.wire()
        .log
        .iter()
        .filter(|exchange| has_pin(&exchange.command))
        .count()
}

pub fn tries(card: &Inserted<Card>) -> u8 {
    card.wire().card.contents.pin.tries_left
}

/// The same card, to be inserted again.
pub fn copy_of(card: &Inserted<Card>) -> Card {
    let wire = card.wire();
    Card::new(wire.card.profile.clone(), wire.card.contents.clone())
}

/// Runs a script with the factory's secrets in pivctl's variables.
pub fn try_pivctl(rig: &Rig, script: &str) -> pkcs11_tests::rig::Ran {
    let (puk, key) = (Contents::PUK, Contents::MANAGEMENT_KEY);
    rig.try_sh(&format!(
        "export PIV_PIN={PIN} PIV_PUK={puk} PIV_MANAGEMENT_KEY={key}\n{script}"
    ))
}

/// The same, and requires success. Returns the output.
#[track_caller]
pub fn pivctl(rig: &Rig, script: &str) -> String {
    let ran = try_pivctl(rig, script);
    assert_eq!(ran.code, Some(0), "{script}\n{}", ran.stderr);
    ran.stdout
}

/// Requires that exit status, and these words among the errors.
#[track_caller]
pub fn refused(rig: &Rig, script: &str, code: i32, words: &str) {
    let ran = try_pivctl(rig, script);
    assert!(
        ran.code == Some(code) && ran.stderr.contains(words),
        "{script}: {ran:?}"
    );
}

/// A script that succeeds once a socket in the home folder listens. Its file is there before that.
pub fn listens_at(name: &str) -> String {
    format!("grep -q ' 00010000 .*[ /]{name}$' /proc/net/unix")
}

/// Compiles one of the host programs into the home folder.
pub fn compile(rig: &Rig, name: &str) {
    rig.sh(&format!("cc -O1 -Wall -Wextra -Werror $(pkg-config --cflags p11-kit-1) $PROGRAMS/{name}.c -o {name} -pthread -ldl"));
}

/// Compiles `spy.c`, and returns the words that put it in front of a command.
pub fn spy(rig: &Rig) -> &'static str {
    rig.sh("cc -shared -fPIC -Wall -Werror $PROGRAMS/spy.c -o spy.so -Wl,--no-as-needed $(pkg-config --cflags --libs libpcsclite)");
    "LD_PRELOAD=$PWD/spy.so"
}

/// The same names and CHUID as [`cards::elliptic`], other keys, and the PIN 222222.
pub fn look_alike() -> Contents {
    let mut contents = cards::elliptic();
    for slot in [0x9A, 0x9C, 0x9D, 0x9E] {
        cards::rekey(
            &mut contents,
            slot,
            cards::key(Algorithm::P256, slot - 0x70),
        );
    }
    contents.pin = piv_sim::Secret::new("222222");
    contents
}

pub fn officer(module: &Module) -> Session<'_> {
    let session = module.session();
    session.login(CKU_SO, Contents::MANAGEMENT_KEY).unwrap();
    session
}

/// Into a reader with a pad, at which the usual PIN is typed.
pub fn insert_with_pad(rig: &Rig, card: Card) -> Inserted<Card> {
    let card = rig.insert(card);
    card.reader().add_pad(PIN.into());
    card
}

/// A token whose management key is kept behind the PIN, as ykman does it.
pub fn with_kept_key(mut contents: Contents) -> Contents {
    contents.management_key.value = vec![0x5A; 24];
    contents
        .objects
        .insert(0x5FC109, [&[0x88, 26, 0x89, 24], &[0x5A; 24][..]].concat());
    contents.objects.insert(0x5FFF00, vec![0x80, 3, 0x81, 1, 2]);
    contents
}

/// A P-256 key.
pub fn generate(session: Session<'_>, slot: u8) -> Result<CK_OBJECT_HANDLE> {
    session.generate(
        CKM_EC_KEY_PAIR_GEN,
        &[bytes(CKA_EC_PARAMS, Algorithm::P256.oid())],
        &[id(slot)],
    )
}

pub fn model(name: &str, contents: Contents) -> Card {
    piv_sim::Model::named(name).unwrap().card(contents)
}

/// How many commands that write the card has been sent.
pub fn writes(card: &Inserted<Card>) -> usize {
    let is_write = |ins| [0xDB, 0x47, 0xFE, 0xF6, 0xFF].contains(&ins);
    card.wire()
        .log
        .iter()
        .filter(|e| is_write(e.command[1]))
        .count()
}

pub fn still_holds(card: &Inserted<Card>, key: &piv_sim::PrivateKey) -> bool {
    let card = &card.wire().card;
    let lingering = card.lingering_keys.iter().map(|(_, key)| key);
    card.contents
        .keys
        .values()
        .chain(lingering)
        .any(|held| held.private.spki() == key.spki())
}

/// Has the card give `status` to some commands, and not carry them out.
pub fn answer_with(card: &Inserted<Card>, is_meant: fn(&[u8]) -> bool, status: u16) {
    card.wire()
        .intercept(move |card, apdu| match is_meant(apdu) {
            true => status.to_be_bytes().into(),
            false => card.transmit(apdu),
        });
}
