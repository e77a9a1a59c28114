//! piv-token, as a Rust program uses it.

use crate::common::*;

#[test]
fn the_example_lists_signs_decrypts_and_leaves_the_card_locked() {
    paths::build_examples();
    isolated(|rig| {
        rig.write("message", MESSAGE);
        for (algorithm, hash) in [(Algorithm::Rsa2048, "sha256"), (Algorithm::P384, "sha384")] {
            let contents = cards::with_keys(&[(0x9A, algorithm), (0x9D, Algorithm::Rsa2048)]);
            for slot in [0x9A, 0x9D] {
                rig.write(
                    &format!("{slot:x}.der"),
                    contents.keys[&slot].private.spki(),
                );
            }
            let card = rig.insert(Card::new(
                Profile::standard().with(Quirk::SelectLogsOut),
                contents,
            ));
            let listed = pivctl(rig, &format!(
                "openssl pkeyutl -encrypt -pubin -keyform der -inkey 9d.der -in message -out ciphertext
                 $ARTIFACTS/examples/sign_and_decrypt
                 openssl dgst -{hash} -keyform der -verify 9a.der -signature signature message"
            ));
            contains(&listed, "9D: RSA-2048");
            assert_eq!(rig.read("plaintext"), MESSAGE);
            assert!(!card.wire().card.is_unlocked());
            rig.remove(card);
        }
    });
}
