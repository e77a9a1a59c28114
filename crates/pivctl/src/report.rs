//! The report of `pivctl test`: enough to model a card and its reader, and nothing about their
//! holder. It is built only from what is listed here, never from an APDU's data or an error's text.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use piv_core::{Exchange, Observer, Quirk, Quirks, text};
use piv_token::{Facts, Key};
use serde_json::{Value, json};

#[derive(Default)]
pub struct Report {
    exchanges: Arc<Mutex<Vec<Exchange>>>,
    card: Value,
    reader: Option<String>,
    quirks: Quirks,
    outcomes: Vec<Outcome>,
}

pub struct Outcome {
    pub key: Key,
    pub usage: String,
    pub worked: bool,
}

impl Report {
    pub fn observer(&self) -> Observer {
        let exchanges = self.exchanges.clone();
        Arc::new(move |exchange| lock(&exchanges).push(exchange))
    }

    /// The number of APDUs so far.
    pub fn len(&self) -> usize {
        lock(&self.exchanges).len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The time of GENERAL AUTHENTICATE alone, without the PIN and the card's recognition.
    pub fn key_time_since(&self, start: usize) -> Duration {
        let exchanges = lock(&self.exchanges);
        let uses = exchanges
            .iter()
            .skip(start)
            .filter(|e| matches!(e.header, [_, 0x87, ..]));
        uses.map(|exchange| exchange.time).sum()
    }

    pub fn describe_card(&mut self, card: &Facts) {
        self.card = json!({
            "atr": text::hex(&card.atr),
            "interface": format!("{:?}", card.interface),
            "version": card.version.map(|version| version.to_string()),
            "application": card.application.as_deref().map(first_word),
            "pin_reference": format!("{:?}", card.pin_reference),
        });
    }

    pub fn describe_path(&mut self, reader: &str, quirks: Quirks) {
        (self.reader, self.quirks) = (Some(without_serial(reader)), quirks);
    }

    pub fn add(&mut self, outcome: Outcome) {
        self.outcomes.push(outcome);
    }

    pub fn to_json(&self) -> Value {
        let quirks = Quirk::ALL.iter().filter(|quirk| self.quirks.has(**quirk));
        let outcome = |Outcome { key, usage, worked }: &Outcome| {
            json!({
                "slot": key.slot.to_string().to_lowercase(),
                "algorithm": key.public.algorithm().to_string(),
                "pin_policy": format!("{:?}", key.pin),
                "needs_touch": key.needs_touch(),
                "usage": usage,
                "worked": worked,
            })
        };
        let exchange = |exchange: &Exchange| {
            json!({
                "header": text::hex(&exchange.header),
                "command_length": exchange.command_len,
                "answer_length": exchange.answer_len,
                "status": exchange.status.map(|status| status.to_string()),
                "ms": (exchange.time.as_secs_f64() * 1e4).round() / 10.0,
            })
        };
        json!({
            "pivctl": env!("CARGO_PKG_VERSION"),
            "system": std::env::consts::OS,
            "reader": self.reader,
            "card": self.card,
            "quirks": quirks.map(|quirk| format!("{quirk:?}")).collect::<Vec<_>>(),
            "keys": self.outcomes.iter().map(outcome).collect::<Vec<_>>(),
            "apdus": lock(&self.exchanges).iter().map(exchange).collect::<Vec<_>>(),
        })
    }
}

fn lock(exchanges: &Mutex<Vec<Exchange>>) -> MutexGuard<'_, Vec<Exchange>> {
    exchanges.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The maker's name. What follows is the issuer's to choose.
fn first_word(label: &str) -> String {
    without_serial(label.split_whitespace().next().unwrap_or_default())
}

/// pcscd puts a USB device's serial into brackets, and some drivers into the name.
fn without_serial(name: &str) -> String {
    let name = name.split('(').next().unwrap_or_default();
    let is_number = |word: &&str| word.chars().filter(char::is_ascii_digit).count() > 4;
    let words = name.split_whitespace().filter(|word| !is_number(word));
    words.collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_readers_serial_is_left_out() {
        for (name, model) in [
            (
                "SCM SCR 3310 [CCID Interface] (21120809A) 00 00",
                "SCM SCR 3310 [CCID Interface]",
            ),
            ("Maker Token 0A12345678 0", "Maker Token 0"),
        ] {
            assert_eq!(super::without_serial(name), model);
        }
    }
}
