//! Headless Firefox, driven by Marionette.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::common::*;

/// Without the first, Firefox ends by `_exit`, and the module cannot lock the card.
const PREFERENCES: &str = r#"
user_pref("toolkit.shutdown.fastShutdownStage", 0);
user_pref("security.default_personal_cert", "Select Automatically");
user_pref("security.osclientcerts.autoload", false);
user_pref("network.manage-offline-status", false);
"#;

/// Answers each PIN prompt, and counts them.
const ANSWER_PROMPTS: &str = r#"
window.prompts = 0;
Services.obs.addObserver(dialog => {
    window.prompts += 1;
    dialog.document.getElementById("password1Textbox").value = "123456";
    dialog.document.querySelector("dialog").acceptDialog();
}, "common-dialog-loaded");
"#;

struct Marionette(BufReader<TcpStream>);

impl Marionette {
    fn connect() -> Self {
        let mut marionette = Self(BufReader::new(
            TcpStream::connect("127.0.0.1:2828").unwrap(),
        ));
        marionette.receive();
        let capabilities = json!({"acceptInsecureCerts": true, "timeouts": {"script": 120_000}, "unhandledPromptBehavior": "ignore"});
        marionette.call("WebDriver:NewSession", capabilities);
        marionette.call("Marionette:SetContext", json!({"value": "chrome"}));
        marionette
    }

    fn call(&mut self, command: &str, parameters: Value) -> Value {
        let answer = self.try_call(command, parameters);
        assert_eq!(answer[2], Value::Null, "{command}");
        answer[3]["value"].clone()
    }

    fn try_call(&mut self, command: &str, parameters: Value) -> Value {
        let message = json!([0, 1, command, parameters]).to_string();
        write!(self.0.get_mut(), "{}:{message}", message.len()).unwrap();
        self.receive()
    }

    fn receive(&mut self) -> Value {
        let mut len = Vec::new();
        self.0.read_until(b':', &mut len).unwrap();
        let mut message = vec![0; text(&len).trim_end_matches(':').parse().unwrap()];
        self.0.read_exact(&mut message).unwrap();
        serde_json::from_slice(&message).unwrap()
    }
}

fn authenticates_with(rig: &Rig, card: Card) {
    let (card, _power) = (rig.insert(card), Intruder::keeping_the_power_on());
    let _server = tls_server(rig);
    rig.write("profile/user.js", PREFERENCES);
    rig.sh("certutil -N -d sql:profile --empty-password
            certutil -A -d sql:profile -n authority -t C,, -i ca.pem
            modutil -force -dbdir sql:profile -add piv -libfile $MODULE");
    let _firefox = rig.serve(
        "firefox-esr --headless --no-remote --marionette --remote-allow-system-access --profile profile",
        "test -s profile/MarionetteActivePort",
    );

    let mut browser = Marionette::connect();
    browser.call(
        "WebDriver:ExecuteScript",
        json!({"script": ANSWER_PROMPTS, "args": []}),
    );
    browser.call("Marionette:SetContext", json!({"value": "content"}));
    browser.call(
        "WebDriver:Navigate",
        json!({"url": "https://127.0.0.1:4433/"}),
    );
    // The prompt ends Marionette's wait, and a page that is still loading has no source.
    let mut page = || {
        browser
            .try_call("WebDriver:GetPageSource", json!({}))
            .to_string()
    };
    eventually(|| page().contains("CN=PIV Demo Card"));
    contains(&page(), "TLSv1.3");
    browser.call("Marionette:SetContext", json!({"value": "chrome"}));
    let prompts = browser.call(
        "WebDriver:ExecuteScript",
        json!({"script": "return window.prompts", "args": []}),
    );
    assert_eq!((prompts, pins_sent(&card)), (json!(1), 1));

    browser.call("Marionette:Quit", json!({}));
    eventually(|| !card.wire().card.is_unlocked());
}

#[test]
fn authenticates_with_rsa_after_one_prompt() {
    isolated(|rig| {
        authenticates_with(
            rig,
            cards::standard(cards::with_keys(&[(0x9A, Algorithm::Rsa2048)])),
        )
    });
}

#[test]
fn authenticates_with_ecdsa_after_one_prompt() {
    isolated(|rig| {
        authenticates_with(
            rig,
            cards::standard(cards::with_keys(&[(0x9A, Algorithm::P256)])),
        )
    });
}

#[test]
fn authenticates_by_radio() {
    isolated(|rig| {
        rig.settings("pairing_code = '24681357'");
        authenticates_with(
            rig,
            cards::contactless(cards::with_keys(&[(0x9A, Algorithm::Rsa2048)])),
        );
    });
}
