use std::ffi::{CStr, CString};
use std::time::Duration;

use pcsc::{Context, ReaderState, Scope, State};

use crate::{Error, Result};

/// Tells which readers and cards are there, without touching a card.
///
/// It can be made before the PC/SC service starts, and outlives the service's restarts.
#[derive(Default)]
pub struct Monitor {
    context: Option<Context>,
    service_starts: u64,
}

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
}

impl Monitor {
    /// The readers as they are now.
    pub fn readers(&mut self) -> Result<Vec<ReaderStatus>> {
        if let Some(context) = &self.context {
            // The second look is for a reader that left between the listing and the query.
            match self.look(context).or_else(|_| self.look(context)) {
                Ok(readers) => return Ok(readers),
                Err(error) => log::debug!("the PC/SC context is dead ({error}); making a new one"),
            }
            self.context = None;
        }
        let context = Context::establish(Scope::User)?;
        self.service_starts += 1;
        let readers = self.look(&context)?;
        self.context = Some(context);
        Ok(readers)
    }

    fn look(&self, context: &Context) -> Result<Vec<ReaderStatus>> {
        let mut states: Vec<_> = reader_names(context)?.into_iter().map(unaware).collect();
        query(context, &mut states)?;
        let status = |state: &ReaderState| ReaderStatus {
            name: state.name().to_string_lossy().into_owned(),
            card: events_if_present(state).map(|events| Insertion {
                service_starts: self.service_starts,
                events,
            }),
            exclusive: state.event_state().contains(State::EXCLUSIVE),
        };
        Ok(states.iter().map(status).collect())
    }
}

pub(super) fn reader_names(context: &Context) -> Result<Vec<CString>> {
    let mut buffer = vec![0; 16 * 1024];
    let names = context.list_readers(&mut buffer)?;
    Ok(names.map(CStr::to_owned).collect())
}

/// The reader's count of insertions and removals, and the ATR of the card in it.
pub(super) fn current_card(context: &Context, reader: &CStr) -> Result<(u32, Vec<u8>)> {
    let mut states = [unaware(reader.to_owned())];
    query(context, &mut states)?;
    let [state] = &states;
    let events = events_if_present(state).ok_or(Error::CardRemoved)?;
    Ok((events, state.atr().to_vec()))
}

fn unaware(reader: CString) -> ReaderState {
    ReaderState::new(reader, State::UNAWARE)
}

fn query(context: &Context, states: &mut [ReaderState]) -> Result<()> {
    if states.is_empty() {
        return Ok(());
    }
    match context.get_status_change(Duration::ZERO, states) {
        Ok(()) | Err(pcsc::Error::Timeout) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn events_if_present(state: &ReaderState) -> Option<u32> {
    let present = state.event_state().contains(State::PRESENT);
    present.then(|| state.event_count())
}
