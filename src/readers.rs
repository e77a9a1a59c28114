//! Which slot is which reader, and what is in it. Nothing here waits for a card, and a question
//! about one reader holds up none about another.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use piv_core::Error;
use piv_core::settings::Settings;
use piv_core::transport::{Insertion, Monitor};

use crate::limits::MAX_SLOTS;
use crate::slot::Slot;

pub struct Readers {
    monitor: Monitor,
    list: Mutex<List>,
    /// The list again, to be read without a lock.
    by_id: Box<[OnceLock<Arc<Reader>>]>,
}

pub struct Reader {
    pub name: String,
    pub slot: Mutex<Slot>,
    /// Held while PC/SC is asked, so that it never goes back to an older state.
    seen: Mutex<Seen>,
}

/// The readers seen so far. A slot's id is its index, and the list never shrinks.
#[derive(Default)]
struct List {
    readers: Vec<Arc<Reader>>,
    /// What was last logged about there being nothing to use.
    trouble: Option<String>,
    is_known: bool,
}

struct Seen {
    card: Result<Insertion, Error>,
    /// Whether a change is news. What was there at the very first look is not.
    is_known: bool,
    /// Whether C_WaitForSlotEvent has a change to report.
    changed: bool,
}

impl Readers {
    pub fn new() -> Self {
        Self {
            monitor: Monitor::default(),
            list: Mutex::default(),
            by_id: (0..MAX_SLOTS).map(|_| OnceLock::new()).collect(),
        }
    }

    /// Every reader by slot id, each with whether it holds a card. Without a service none does.
    pub fn survey(&self, settings: &Settings) -> Vec<(Arc<Reader>, bool)> {
        let names = self.monitor.names();
        let mut shown = names.clone().unwrap_or_default();
        shown.retain(|name| settings.shows_reader(name));
        let readers = lock(&self.list).extend(&shown);
        for (place, reader) in self.by_id.iter().zip(&readers) {
            place.get_or_init(|| reader.clone());
        }
        let cards: Vec<_> = readers.iter().map(|reader| self.look(reader)).collect();

        let is_telling = |error: &&Error| !matches!(error, Error::NoCard | Error::NoReader);
        let trouble = match names {
            Err(error) => Some(error.to_string()),
            Ok(all) if all.is_empty() => Some("no reader is connected".into()),
            Ok(_) if shown.is_empty() => Some("no reader passes the settings' filter".into()),
            Ok(_) if cards.iter().any(Result::is_ok) => None,
            Ok(_) => {
                let why = cards
                    .iter()
                    .filter_map(|card| card.as_ref().err())
                    .find(is_telling);
                Some(why.unwrap_or(&Error::NoCard).to_string())
            }
        };
        lock(&self.list).report(trouble);
        readers
            .into_iter()
            .zip(cards.iter().map(Result::is_ok))
            .collect()
    }

    /// The readers as of the last survey.
    pub fn known(&self) -> Vec<Arc<Reader>> {
        lock(&self.list).readers.clone()
    }

    pub fn get(&self, id: usize) -> Option<&Arc<Reader>> {
        self.by_id.get(id)?.get()
    }

    /// Asks PC/SC about this reader alone: its card, or why there is none to use. Some clients
    /// give up on every slot if one has a token that cannot be described. So a mute card is not
    /// there for us, nor is one that another program has held ever since we first saw it.
    pub fn look(&self, reader: &Reader) -> Result<Insertion, Error> {
        let mut seen = lock(&reader.seen);
        let card = self
            .monitor
            .status(&reader.name)
            .and_then(|status| match status.card {
                None => Err(Error::NoCard),
                Some(card) if card.is_mute() => Err(Error::MuteCard),
                Some(card) if status.exclusive && seen.card.as_ref() != Ok(&card) => {
                    Err(Error::ConnectionLocked)
                }
                Some(card) => Ok(card),
            });
        seen.changed |= seen.is_known && card.as_ref().ok() != seen.card.as_ref().ok();
        (seen.card, seen.is_known) = (card.clone(), true);
        card
    }
}

impl Reader {
    /// Its card as of the last look.
    pub fn card(&self) -> Option<Insertion> {
        lock(&self.seen).card.clone().ok()
    }

    /// Whether its card has come, gone or changed since this was last asked.
    pub fn take_event(&self) -> bool {
        std::mem::take(&mut lock(&self.seen).changed)
    }
}

impl List {
    fn extend(&mut self, names: &[String]) -> Vec<Arc<Reader>> {
        for name in names {
            let id = self.readers.len();
            if id < MAX_SLOTS && self.readers.iter().all(|known| known.name != *name) {
                log::info!("slot {id} is the reader {name}");
                self.readers.push(Arc::new(Reader {
                    name: name.clone(),
                    slot: Mutex::new(Slot::new(id, name)),
                    seen: Mutex::new(Seen {
                        card: Err(Error::NoCard),
                        is_known: self.is_known,
                        changed: false,
                    }),
                }));
            }
        }
        self.is_known = true;
        self.readers.clone()
    }

    fn report(&mut self, trouble: Option<String>) {
        if let Some(trouble) = trouble.as_ref().filter(|_| trouble != self.trouble) {
            log::warn!("{trouble}");
        }
        self.trouble = trouble;
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
