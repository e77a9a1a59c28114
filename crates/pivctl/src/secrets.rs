//! Secrets come from the environment, the reader's pad or a prompt, never from arguments. Where
//! there is no terminal, they can be lines of standard input.

use std::io::stdin;

use piv_core::{Bytes, PairingCode, Pin, Puk, SymmetricKey};
use piv_token::Token;
use zeroize::Zeroizing;

use crate::failure::{Failure, Result};
use crate::terminal;

/// A kind of secret: its name, the end of its variables' names, and its parser.
pub struct Kind<T>(&'static str, &'static str, fn(&[u8]) -> piv_core::Result<T>);

pub const PIN: Kind<Pin> = Kind("PIN", "PIN", Pin::new);
pub const PUK: Kind<Puk> = Kind("PUK", "PUK", Puk::new);
pub const CURRENT_PUK: Kind<Puk> = Kind("current PUK", "PUK", Puk::new);
pub const PAIRING_CODE: Kind<PairingCode> = Kind("pairing code", "PAIRING_CODE", PairingCode::new);
pub const MANAGEMENT_KEY: Kind<Bytes> = Kind(
    "management key (hex)",
    "MANAGEMENT_KEY",
    SymmetricKey::decode_hex,
);

pub const FILE_PASSWORD: Kind<Zeroizing<String>> =
    Kind("file's password", "FILE_PASSWORD", |text| {
        Ok(String::from_utf8_lossy(text).into_owned().into())
    });

pub fn pin(token: &Token) -> Result<Pin> {
    require_unblocked(token)?;
    match token.description().pad.verifies() {
        true => Ok(PIN.given()?.unwrap_or_else(Pin::at_pad)),
        false => PIN.get(),
    }
}

/// A blocked PIN is not asked for.
pub fn require_unblocked(token: &Token) -> Result<()> {
    match token.tries().left() {
        Some(0) => Err(piv_core::Error::Blocked("PIN").into()),
        _ => Ok(()),
    }
}

/// Asks only at a terminal, where it can be declined `without`.
pub fn optional_pin(token: &Token, without: &str) -> Result<Option<Pin>> {
    match PIN.in_environment()? {
        None if require_unblocked(token).is_err() => Ok(None),
        None if token.description().pad.verifies() => {
            let question =
                format!("Press Enter to type the PIN at the reader's pad, or n {without}: ");
            Ok(terminal::ask(&question)
                .filter(|answer| !answer.starts_with('n'))
                .map(|_| Pin::at_pad()))
        }
        _ => PIN.optional(without),
    }
}

/// A secret and a new one for a single command. The pad takes both, as `at_pad`, or neither.
pub fn old_and_new<A, B>(
    token: &Token,
    old: &Kind<A>,
    new: &Kind<B>,
    at_pad: (A, B),
) -> Result<(A, B)> {
    let can_use_pad = token.description().pad.modifies() && new.new_in_environment()?.is_none();
    match old.given()? {
        Some(old) => Ok((old, new.choose()?)),
        None if can_use_pad => Ok(at_pad),
        None => Ok((old.get()?, new.choose()?)),
    }
}

impl<T> Kind<T> {
    pub fn in_environment(&self) -> Result<Option<T>> {
        variable(&format!("PIV_{}", self.1))
            .map(|text| self.parse(&text))
            .transpose()
    }

    pub fn get(&self) -> Result<T> {
        let name = format!("PIV_{}", self.1);
        let text = variable(&name).or_else(|| ask(&format!("Enter the {}: ", self.0)));
        self.parse(&text.ok_or_else(|| self.missing(&name))?)
    }

    /// Asks only at a terminal, where an empty answer declines.
    pub fn optional(&self, without: &str) -> Result<Option<T>> {
        match self.in_environment()? {
            None if terminal::is_interactive() => {
                let text = ask(&format!("Enter the {}, or nothing {without}: ", self.0));
                text.map(|text| self.parse(&text)).transpose()
            }
            given => Ok(given),
        }
    }

    pub fn new_in_environment(&self) -> Result<Option<T>> {
        variable(&self.new_variable())
            .map(|text| self.parse(&text))
            .transpose()
    }

    /// A new value, which a terminal asks for twice.
    pub fn choose(&self) -> Result<T> {
        self.choose_with("")?
            .ok_or_else(|| self.missing(&self.new_variable()))
    }

    /// The same, but an empty answer gives `None`. `hint` ends the question.
    pub fn choose_with(&self, hint: &str) -> Result<Option<T>> {
        if let Some(value) = self.new_in_environment()? {
            return Ok(Some(value));
        }
        let Some(text) = ask(&format!("Enter the new {}{hint}: ", self.0)) else {
            return Ok(None);
        };
        let value = self.parse(&text)?;
        if terminal::is_interactive() && ask("Enter it again: ") != Some(text) {
            return Err(Failure::refusal(
                "the two entries differ; nothing was changed",
            ));
        }
        Ok(Some(value))
    }

    /// What a script has provided.
    fn given(&self) -> Result<Option<T>> {
        match self.in_environment()? {
            None if !terminal::is_interactive() => {
                ask("").map(|text| self.parse(&text)).transpose()
            }
            given => Ok(given),
        }
    }

    fn new_variable(&self) -> String {
        format!("PIV_NEW_{}", self.1)
    }

    fn parse(&self, text: &str) -> Result<T> {
        (self.2)(text.as_bytes())
            .map_err(|error| Failure::usage(format!("{error}; nothing was sent to the card")))
    }

    fn missing(&self, variable: &str) -> Failure {
        Failure::usage(format!(
            "this needs the {}; type it at a terminal, or set {variable}",
            self.0
        ))
    }
}

fn variable(name: &str) -> Option<Zeroizing<String>> {
    clean(std::env::var_os(name)?.to_string_lossy().into_owned())
}

fn ask(prompt: &str) -> Option<Zeroizing<String>> {
    match terminal::is_interactive() {
        true => clean(rpassword::prompt_password(prompt).ok()?),
        false => clean(stdin().lines().next()?.ok()?),
    }
}

/// A line end from a file saved on Windows would otherwise cost a try.
fn clean(text: String) -> Option<Zeroizing<String>> {
    let text = Zeroizing::new(text);
    let text = text
        .trim_start_matches('\u{FEFF}')
        .trim_end_matches(['\r', '\n']);
    (!text.is_empty()).then(|| Zeroizing::new(text.to_owned()))
}
