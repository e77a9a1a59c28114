use std::collections::HashMap;
use std::ffi::{CStr, CString};
use std::sync::{Mutex, MutexGuard, PoisonError};

use pcsc::{ShareMode, State};

use super::service::Service;
use crate::{Error, Result};

/// Tells which readers and cards are there, without touching a card.
///
/// It can be made before the PC/SC service starts, and outlives the service's restarts. A thread
/// that asks about one reader does not wait for a thread that asks about another.
#[derive(Default)]
pub struct Monitor(Mutex<Memory>);

/// One reader at one moment.
#[derive(Clone, Debug)]
pub struct ReaderStatus {
    /// The reader's name.
    pub name: String,
    /// The card in it.
    pub card: Option<Insertion>,
    /// Whether a program has an exclusive connection.
    pub exclusive: bool,
}

/// One stay of one card in one reader. Two are equal if no removal was seen between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Insertion {
    service_starts: u64,
    events: u32,
    mute: bool,
}

impl Monitor {
    /// The readers as they are now.
    pub fn readers(&mut self) -> Result<Vec<ReaderStatus>> {
        let all = self.names()?.into_iter().map(|name| self.status(&name));
        // One can leave between the listing and the question.
        all.filter(|status| !matches!(status, Err(Error::NoReader)))
            .collect()
    }

    /// The names of the readers.
    pub fn names(&self) -> Result<Vec<String>> {
        let raw = self.ask(|service, _| service.reader_names())?;
        let names = raw.iter().map(|name| name.to_string_lossy().into());
        let names = names.collect();
        self.memory().names = raw;
        Ok(names)
    }

    /// One of those readers as it is now. The first question about a mute card takes 400 ms.
    pub fn status(&self, name: &str) -> Result<ReaderStatus> {
        let (raw, mute) = {
            let memory = self.memory();
            let raw = memory.names.iter().find(|n| n.to_string_lossy() == name);
            let raw = raw.cloned().or_else(|| CString::new(name).ok());
            (raw.ok_or(Error::NoReader)?, memory.mute.get(name).cloned())
        };
        let status = self.ask(|service, service_starts| match &mute {
            Some(status) if is_still_mute(service, &raw) => Ok(status.clone()),
            _ => look(service, &raw, service_starts),
        })?;
        match status.card.as_ref().is_some_and(Insertion::is_mute) {
            true => self.memory().mute.insert(name.into(), status.clone()),
            false => self.memory().mute.remove(name),
        };
        Ok(status)
    }

    /// Asks on a context that no other thread is using, and once more if the service has restarted.
    fn ask<T>(&self, question: impl Fn(&Service, u64) -> Result<T>) -> Result<T> {
        let attempt = || {
            let (idle, starts) = {
                let mut memory = self.memory();
                (memory.idle.pop(), memory.service_starts)
            };
            let was_idle = idle.is_some();
            let service = match idle.map_or_else(Service::new, Ok) {
                Ok(service) => service,
                Err(error) => return (Err(error), false),
            };
            let answer = question(&service, starts);
            let is_dead = answer.as_ref().is_err_and(|e| *e != Error::NoReader);
            let mut memory = self.memory();
            if memory.service_starts == starts && is_dead {
                log::debug!("the PC/SC context is dead; making a new one");
                memory.idle.clear();
                memory.service_starts += 1;
            } else if memory.service_starts == starts {
                memory.idle.push(service);
            }
            (answer, is_dead && was_idle)
        };
        match attempt() {
            (_, true) => attempt().0,
            (answer, false) => answer,
        }
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Insertion {
    /// Whether the card gives no answer to reset, as when it is upside down.
    pub fn is_mute(&self) -> bool {
        self.mute
    }
}

#[derive(Default)]
struct Memory {
    idle: Vec<Service>,
    service_starts: u64,
    /// As PC/SC spells them, which need not be UTF-8.
    names: Vec<CString>,
    mute: HashMap<String, ReaderStatus>,
}

fn look(service: &Service, reader: &CStr, service_starts: u64) -> Result<ReaderStatus> {
    let state = service.reader_state(reader)?;
    let has = |flag| state.event_state().contains(flag);
    Ok(ReaderStatus {
        name: reader.to_string_lossy().into_owned(),
        card: has(State::PRESENT).then(|| Insertion {
            service_starts,
            events: state.event_count(),
            mute: has(State::MUTE),
        }),
        exclusive: has(State::EXCLUSIVE),
    })
}

/// This way of asking does not sleep. It waits for others' transactions, so it suits no other card.
fn is_still_mute(service: &Service, reader: &CStr) -> bool {
    let handle = service.connect(reader, ShareMode::Direct);
    handle.and_then(|handle| handle.has_mute_card()) == Ok(true)
}
