//! How a secret is sent: the settings bind every secret in every program, and none is sent in a loop.

use piv_sim::Habit;

use crate::common::*;

fn with_secure_messaging(mut contents: Contents) -> Contents {
    contents.add_secure_messaging(
        &cards::authority(),
        Algorithm::P256,
        None,
        &mut cards::rng(1),
    );
    contents
}

fn by_nfc() -> Card {
    Card::new(Profile::token().over(Interface::Nfc), cards::elliptic())
}

/// Tries every way in which the module and pivctl send a secret, and returns those sent in plain.
fn plain_secrets(rig: &Rig, card: &Inserted<Card>) -> usize {
    let module = rig.module();
    if let Ok(session) = module.open(0, CKF_SERIAL_SESSION | CKF_RW_SESSION) {
        let _ = session.set_pin(PIN, PIN);
        for (user, secret) in [
            (CKU_USER, PIN),
            (CKU_SO, Contents::PUK),
            (CKU_SO, Contents::MANAGEMENT_KEY),
        ] {
            let _ = (
                session.login(user, secret),
                session.init_pin(PIN),
                session.logout(),
            );
        }
    }
    rig.write("anchors/ca.der", cards::authority().certificate());
    rig.write(
        "key.der",
        cards::key(Algorithm::P256, 1).to_pkcs8().unwrap(),
    );
    try_pivctl(rig, "set +e; export PIV_NEW_PIN=$PIV_PIN PIV_NEW_PUK=$PIV_PUK PIV_NEW_MANAGEMENT_KEY=$PIV_MANAGEMENT_KEY
        for command in 'pin change' 'pin unblock' 'puk change' 'management-key change' 'verify --trust anchors' 'cert request 9a' \
            'object read printed' 'init --force' 'key generate 9c --force' 'key import 9d key.der --force'; do pivctl $command; done");
    let is_secret = |apdu: &[u8]| {
        matches!(
            apdu,
            [0, 0x20 | 0x24 | 0x2C, _, _, _, _, ..] | [0, 0x87, _, 0x9B, ..] | [0, 0xFE | 0xFF, ..]
        )
    };
    card.wire()
        .log
        .iter()
        .filter(|exchange| is_secret(&exchange.command))
        .count()
}

#[test]
fn no_secret_goes_in_plain_against_the_settings() {
    isolated(|rig| {
        rig.write(
            "trust/other.der",
            piv_sim::Issuer::root("Other CA", cards::key(Algorithm::P256, 1)).certificate(),
        );
        let trust = format!("trust = '{}/trust'", rig.home.display());
        for (card, settings, is_allowed) in [
            (by_nfc(), "", true),
            (by_nfc(), "nfc_pin = false", false),
            (by_nfc(), &trust, false),
            (by_nfc(), &format!("{trust}\nnfc_pin = true"), true),
            (
                cards::token(cards::elliptic()),
                "secure_messaging = 'always'",
                false,
            ),
            (
                cards::token(with_secure_messaging(cards::elliptic())),
                "secure_messaging = 'always'",
                false,
            ),
        ] {
            rig.settings(settings);
            let card = rig.insert(card);
            assert_eq!(plain_secrets(rig, &card) > 0, is_allowed, "{settings}");
            rig.remove(card);
        }
    });
}

#[test]
fn a_card_with_an_untrusted_signer_gets_no_secret_even_wrapped() {
    isolated(|rig| {
        rig.write(
            "trust/other.der",
            piv_sim::Issuer::root("Other CA", cards::key(Algorithm::P256, 1)).certificate(),
        );
        rig.settings(format!(
            "pairing_code = '24681357'\ntrust = '{}/trust'",
            rig.home.display()
        ));
        let card = rig.insert(cards::contactless(cards::elliptic()));
        plain_secrets(rig, &card);
        assert!(
            card.wire()
                .log
                .iter()
                .all(|exchange| exchange.command[1] != 0x20)
        );
        let ran = try_pivctl(rig, "pivctl verify --trust anchors");
        contains(&ran.stderr, "signer is not trusted");
        contains(&ran.stdout, "Verdict");
    });
}

#[test]
fn verify_wraps_the_pin_where_the_settings_demand_it() {
    isolated(|rig| {
        rig.settings("secure_messaging = 'always'");
        rig.write("anchors/ca.der", cards::authority().certificate());
        let card = rig.insert(cards::standard(with_secure_messaging(cards::elliptic())));
        let report = try_pivctl(rig, "pivctl verify --trust anchors").stdout;
        for check in ["certificate-9a.possession", "secure-messaging.key"] {
            assert!(
                report
                    .lines()
                    .any(|line| line.starts_with("passed") && line.contains(check)),
                "{report}"
            );
        }
        assert_eq!(card.wire().card.presented.len(), 1);
        assert!(!card.wire().card.is_unlocked());
    });
}

#[test]
fn every_program_works_by_radio_on_a_card_whose_select_ends_secure_messaging() {
    isolated(|rig| {
        rig.settings("pairing_code = '24681357'");
        rig.write("anchors/ca.der", cards::authority().certificate());
        let mut card = cards::contactless(cards::elliptic());
        card.habits.push(Habit::SelectEndsSecureMessaging);
        let card = rig.insert(card);
        signs(rig, rig.module().user(), &card, 0x9C);
        let said = pivctl(
            rig,
            "pivctl status; pivctl doctor; pivctl cert request 9c; pivctl object read printed
            PIV_NEW_PIN=123456 pivctl pin change; pivctl verify --trust anchors || true",
        );
        for words in ["9d    P-256", "CERTIFICATE REQUEST", "Printed name"] {
            contains(&said, words);
        }
        assert!(!card.wire().card.is_unlocked());
    });
}

#[test]
fn a_refused_secret_that_comes_again_at_once_is_not_sent() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.session();
        for (user, secret) in [
            (CKU_USER, "000000"),
            (CKU_USER, ""),
            (CKU_USER, "abcdef"),
            (CKU_SO, &"11".repeat(24)),
            (CKU_SO, "x"),
        ] {
            fails(session.login(user, secret), CKR_PIN_INCORRECT);
            assert_eq!(
                apdus(&card, || fails(
                    session.login(user, secret),
                    CKR_FUNCTION_FAILED
                )),
                0
            );
        }
        assert_eq!(tries(&card), 2);
        session.login(CKU_USER, PIN).and(session.logout()).unwrap();

        // Nor does another function, or a new session, make it a new secret.
        fails(session.login(CKU_USER, "000001"), CKR_PIN_INCORRECT);
        session.close().unwrap();
        let session = module.session();
        fails(session.set_pin("000001", "654321"), CKR_FUNCTION_FAILED);
        for expected in [CKR_PIN_INCORRECT, CKR_FUNCTION_FAILED] {
            session.login(CKU_SO, "00000000").unwrap();
            fails(session.init_pin("654321"), expected);
        }
        assert_eq!(
            (tries(&card), card.wire().card.contents.puk.tries_left),
            (2, 2)
        );

        std::thread::sleep(std::time::Duration::from_secs(1));
        fails(session.login(CKU_USER, "000001"), CKR_PIN_INCORRECT);
    });
}

#[test]
fn pdfsig_with_a_wrong_pin_or_none_ends_and_costs_one_try() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        rig.write("in.pdf", "%PDF-1.4\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n\
            3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 99 99]>>endobj\ntrailer<</Root 1 0 R/Size 4>>\n");
        rig.sh("mkdir nss; certutil -N -d sql:nss --empty-password; modutil -dbdir sql:nss -add piv -libfile $MODULE -force
                pdftocairo -pdf in.pdf plain.pdf");
        let pdfsig = |options: &str| {
            let nick = format!("{}:Certificate for PIV Authentication", Contents::HOLDER);
            rig.try_sh(&format!("timeout 60 pdfsig -nssdir sql:nss {options} -add-signature -nick '{nick}' plain.pdf signed.pdf"))
        };
        for (options, left) in [("-nss-pwd 000000 -kpw 000000", 2), ("", 2)] {
            let ran = pdfsig(options);
            assert_eq!(
                (ran.code != Some(124), tries(&card)),
                (true, left),
                "{ran:?}"
            );
        }
        assert_eq!(card.wire().card.key_operations(), 0);
        assert_eq!(pdfsig(&format!("-nss-pwd {PIN} -kpw {PIN}")).code, Some(0));
        contains(
            &rig.try_sh("pdfsig -nssdir sql:nss signed.pdf").stdout,
            "Signature is Valid",
        );
        assert!(!card.wire().card.is_unlocked());
    });
}

#[test]
fn the_time_that_a_slow_card_takes_lets_no_loop_through() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let round = || {
            let session = module.session();
            let result = session.login(CKU_USER, "000000");
            session.close().unwrap();
            result
        };
        fails(round(), CKR_PIN_INCORRECT);
        card.wire().intercept(|card, apdu| {
            std::thread::sleep(std::time::Duration::from_millis(150));
            card.transmit(apdu)
        });
        fails(round(), CKR_FUNCTION_FAILED);
        assert_eq!(tries(&card), 2);
    });
}
