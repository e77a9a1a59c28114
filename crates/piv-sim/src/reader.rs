//! A virtual reader: what it carries, how it fails, and the card in it.

#[path = "../driver/message.rs"]
mod message;
mod pad;
mod serve;

pub use pad::PadEntry;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::{Error, Icc, Result, Wire};

/// One of a [`Pcscd`](crate::Pcscd)'s readers.
#[derive(Clone, Default)]
pub struct Reader(Arc<(Mutex<State>, Condvar)>);

/// Which APDUs a reader carries. What it does not carry fails as any exchange can.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum ReaderKind {
    /// All of them.
    #[default]
    Extended,
    /// Commands of up to 261 bytes, in either form, and any answer.
    ShortCommands,
    /// Any command, and answers of up to 261 bytes.
    ShortAnswers,
    /// Commands and answers of up to 261 bytes.
    ShortApdu,
}

/// What a failed exchange loses. The card keeps its power and its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// The card never sees the command.
    Command,
    /// The card executes the command, and its answer is lost.
    Answer,
}

/// A card that gives no answer to reset, as one that is upside down.
pub struct Mute;

/// A card in a virtual reader. Dropping it pulls the card.
pub struct Inserted<C> {
    wire: Arc<Mutex<Wire<C>>>,
    contacts: Arc<dyn Contacts>,
    reader: Reader,
}

impl Reader {
    /// Puts `card` in, and returns once clients can see it.
    pub fn insert<C: Icc>(&self, card: C) -> Result<Inserted<C>> {
        let wire = Arc::new(Mutex::new(Wire::new(card)));
        let mut state = self.published()?;
        if state.card.is_some() {
            return Err(Error::Invalid("the virtual reader holds a card".into()));
        }
        self.change_card(&mut state, Some(wire.clone()));
        drop(state);
        let inserted = Inserted {
            contacts: wire.clone(),
            wire,
            reader: self.clone(),
        };
        self.published().map(|_| inserted)
    }

    /// Changes which APDUs it carries.
    pub fn set_kind(&self, kind: ReaderKind) {
        self.state().kind = kind;
    }

    /// Gives it a PIN pad, at which the holder does `usual` at every prompt.
    pub fn add_pad(&self, usual: PadEntry) {
        self.state().pad = Some(pad::Pad {
            entries: Default::default(),
            usual,
            prompts: 0,
        });
    }

    /// Has the holder do these at the pad's next prompts. Changing a PIN takes three.
    pub fn type_at_pad(&self, entries: impl IntoIterator<Item = impl Into<PadEntry>>) {
        if let Some(pad) = &mut self.state().pad {
            pad.entries.extend(entries.into_iter().map(Into::into));
        }
    }

    /// How often its pad has asked for digits.
    pub fn pad_prompts(&self) -> usize {
        self.state().pad.as_ref().map_or(0, |pad| pad.prompts)
    }

    /// Lets `skip` exchanges pass, and fails the `count` that follow.
    pub fn fail_exchanges(&self, skip: usize, count: usize, loss: Loss) {
        self.state().failure = (count > 0).then_some(Failure { skip, count, loss });
    }

    /// Withdraws the failures that have yet to strike, and tells whether there were any.
    pub fn mend(&self) -> bool {
        self.state().failure.take().is_some()
    }

    /// Pulls the reader from its USB port and plugs it in again, between two looks of a client.
    /// The card loses power and the USB address changes; the name and the event count do not.
    /// Unlike after a real replug, connections stay open.
    pub fn replug(&self) {
        let mut state = self.state();
        state.replugs += 1;
        let card = state.card.clone();
        drop(state);
        if let Some(card) = card {
            card.power_up();
        }
    }

    /// Waits until pcscd has told its clients of the last insertion or removal.
    fn published(&self) -> Result<MutexGuard<'_, State>> {
        let behind = |state: &mut State| state.published != state.changes;
        let waited = self.0.1.wait_timeout_while(self.state(), PATIENCE, behind);
        match waited.unwrap_or_else(PoisonError::into_inner) {
            (_, time) if time.timed_out() => {
                Err(Error::Invalid("pcscd does not look at the reader".into()))
            }
            (state, _) => Ok(state),
        }
    }

    fn change_card(&self, state: &mut State, card: Option<Arc<dyn Contacts>>) {
        state.card = card;
        state.changes += 1;
        self.0.1.notify_all();
    }

    fn pull(&self, card: &Arc<dyn Contacts>) {
        let mut state = self.state();
        if state.card.as_ref().is_some_and(|c| Arc::ptr_eq(c, card)) {
            self.change_card(&mut state, None);
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0.0)
    }
}

impl<C: Icc> Inserted<C> {
    /// The card with its traffic and faults. The card does not answer while this is held.
    pub fn wire(&self) -> MutexGuard<'_, Wire<C>> {
        lock(&self.wire)
    }

    /// The reader that it is in.
    pub fn reader(&self) -> &Reader {
        &self.reader
    }
}

impl<C> Drop for Inserted<C> {
    fn drop(&mut self) {
        self.reader.pull(&self.contacts);
    }
}

impl Icc for Mute {
    fn atr(&self) -> Vec<u8> {
        Vec::new()
    }

    fn reset(&mut self) {}

    fn transmit(&mut self, _: &[u8]) -> Vec<u8> {
        Vec::new()
    }
}

const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Default)]
struct State {
    card: Option<Arc<dyn Contacts>>,
    kind: ReaderKind,
    failure: Option<Failure>,
    pad: Option<pad::Pad>,
    replugs: u32,
    /// Insertions and removals: all, those that pcscd was woken for, and those that it has published.
    changes: u64,
    announced: u64,
    published: u64,
}

struct Failure {
    skip: usize,
    count: usize,
    loss: Loss,
}

/// A card of any type, as its reader sees it.
trait Contacts: Send + Sync {
    /// Returns the ATR.
    fn power_up(&self) -> Vec<u8>;
    fn power_down(&self);
    fn transmit(&self, command: &[u8]) -> Option<Vec<u8>>;
}

impl<C: Icc> Contacts for Mutex<Wire<C>> {
    fn power_up(&self) -> Vec<u8> {
        let mut wire = lock(self);
        wire.reset();
        wire.card.atr()
    }

    fn power_down(&self) {
        lock(self).card.reset();
    }

    fn transmit(&self, command: &[u8]) -> Option<Vec<u8>> {
        lock(self).transmit(command)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
