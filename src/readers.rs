//! Which slot is which reader, and what is in it. Nothing here waits for a card.

use std::sync::{Arc, Mutex};

use piv_core::settings::Settings;
use piv_core::transport::{Insertion, Monitor, ReaderStatus};

use crate::limits::MAX_SLOTS;
use crate::slot::Slot;

/// The readers seen so far. A slot's id is its index, and the list never shrinks.
#[derive(Default)]
pub struct Readers {
    monitor: Monitor,
    list: Vec<Reader>,
    /// What was last logged about there being nothing to use.
    trouble: Option<String>,
    polled: bool,
}

/// One reader, as of the last poll.
#[derive(Clone)]
pub struct Reader {
    pub name: String,
    pub card: Option<Insertion>,
    pub slot: Arc<Mutex<Slot>>,
    /// Whether C_WaitForSlotEvent has a change to report.
    changed: bool,
}

impl Readers {
    /// Asks the PC/SC service. Without one, every slot is empty.
    pub fn poll(&mut self, settings: &Settings) -> &[Reader] {
        let result = self.monitor.readers();
        let all = result.as_deref().unwrap_or_default();
        let shown: Vec<_> = all
            .iter()
            .filter(|r| settings.shows_reader(&r.name))
            .collect();
        for status in &shown {
            self.add_if_new(status);
        }
        for reader in &mut self.list {
            let card = shown.iter().find(|status| status.name == reader.name);
            let card = card.and_then(|status| reader.usable_card(status));
            reader.changed |= self.polled && card != reader.card;
            reader.card = card;
        }
        self.polled = true;

        let trouble = match &result {
            Err(error) => Some(error.to_string()),
            Ok(all) if all.is_empty() => Some("no reader is connected".into()),
            Ok(_) if shown.is_empty() => Some("no reader passes the settings' filter".into()),
            Ok(_) => self.why_no_card(&shown).map(|error| error.to_string()),
        };
        if let Some(trouble) = trouble.as_ref().filter(|_| trouble != self.trouble) {
            log::warn!("{trouble}");
        }
        self.trouble = trouble;
        &self.list
    }

    /// The readers as of the last poll.
    pub fn known(&self) -> &[Reader] {
        &self.list
    }

    /// A slot whose card has come, gone or changed since it was last reported.
    pub fn take_event(&mut self) -> Option<usize> {
        let mut readers = self.list.iter_mut();
        readers.position(|reader| std::mem::take(&mut reader.changed))
    }

    fn add_if_new(&mut self, status: &ReaderStatus) {
        if self.list.len() < MAX_SLOTS && self.list.iter().all(|known| known.name != status.name) {
            log::info!("slot {} is the reader {}", self.list.len(), status.name);
            self.list.push(Reader {
                name: status.name.clone(),
                card: None,
                slot: Arc::new(Mutex::new(Slot::new(self.list.len(), &status.name))),
                changed: false,
            });
        }
    }

    fn why_no_card(&self, shown: &[&ReaderStatus]) -> Option<piv_core::Error> {
        let held = shown.iter().any(|status| status.exclusive);
        let none = self.list.iter().all(|reader| reader.card.is_none());
        match held {
            true if none => Some(piv_core::Error::ConnectionLocked),
            _ => none.then_some(piv_core::Error::NoCard),
        }
    }
}

impl Reader {
    /// A card that another program has held ever since we first saw it is not there for us yet.
    /// Some clients give up on every slot if one has a token that cannot be described.
    fn usable_card(&self, status: &ReaderStatus) -> Option<Insertion> {
        let card = status.card.clone();
        card.filter(|_| !status.exclusive || status.card == self.card)
    }
}
