//! The module between C_Initialize and C_Finalize, and its locks.
//!
//! A slot's lock is held while its card works. The lock on the readers is held only to ask the
//! PC/SC service for their state, and no slot's lock is taken under it.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::Duration;

use cryptoki_sys::*;
use piv_token::Config;

use crate::error::{Result, ensure, fail};
use crate::limits::MAX_SLOTS;
use crate::readers::{Reader, Readers};
use crate::session::Call;
use crate::slot::Slot;

pub struct Module {
    config: Arc<Config>,
    readers: Mutex<Readers>,
    finalized: Mutex<bool>,
    wake: Condvar,
    /// Held shared by each thread in C_WaitForSlotEvent, so that C_Finalize can see them out.
    waiting: RwLock<()>,
}

impl Module {
    /// The PC/SC service is first asked when a slot is.
    pub fn new(config: Config) -> Self {
        Self {
            config: Arc::new(config),
            readers: Mutex::default(),
            finalized: Mutex::new(false),
            wake: Condvar::new(),
            waiting: RwLock::new(()),
        }
    }

    /// Wakes waiting threads, lets running calls end, and logs out of every card.
    pub fn finalize(&self) {
        *lock(&self.finalized) = true;
        self.wake.notify_all();
        drop(self.waiting.write());
        let readers = lock(&self.readers).known().to_vec();
        for reader in readers {
            lock_slot(&reader.slot).close_all_sessions();
        }
    }

    /// Every reader, by slot id.
    pub fn readers(&self) -> Vec<Reader> {
        let readers = lock(&self.readers).poll(&self.config.settings).to_vec();
        // So that a PIN does not outlast its card until that slot's next call.
        for (id, reader) in readers.iter().enumerate() {
            if let Ok(mut slot) = reader.slot.try_lock() {
                let card = lock(&self.readers)
                    .known()
                    .get(id)
                    .and_then(|r| r.card.clone());
                slot.notice(card);
            }
        }
        readers
    }

    pub fn reader(&self, id: CK_SLOT_ID) -> Result<Reader> {
        let reader = self.readers().into_iter().nth(id as usize);
        Ok(reader.ok_or(CKR_SLOT_ID_INVALID)?)
    }

    /// The next slot in which a card has come or gone.
    pub fn wait_for_event(&self, block: bool) -> Result<CK_SLOT_ID> {
        let _waiting = self.waiting.read();
        loop {
            ensure(!*lock(&self.finalized), CKR_CRYPTOKI_NOT_INITIALIZED)?;
            self.readers();
            if let Some(id) = lock(&self.readers).take_event() {
                return Ok(id as CK_SLOT_ID);
            }
            ensure(block, CKR_NO_EVENT)?;
            // Polling, unlike a blocking PC/SC call, needs no service and no cancelling.
            let finalized = lock(&self.finalized);
            drop(
                self.wake
                    .wait_timeout_while(finalized, POLL_INTERVAL, |done| !*done),
            );
        }
    }

    /// Runs `body` on a slot that is up to date with its reader.
    pub fn with_slot<T>(
        &self,
        id: CK_SLOT_ID,
        body: impl FnOnce(&mut Slot, &Arc<Config>) -> Result<T>,
    ) -> Result<T> {
        let slot = self
            .known_slot(id)
            .or_else(|_| self.reader(id).map(|r| r.slot))?;
        self.run(&slot, Some(id), |slot| body(slot, &self.config))
    }

    /// Runs `body` on a session whose card is still there.
    pub fn with_session<T>(
        &self,
        handle: CK_SESSION_HANDLE,
        body: impl FnOnce(&mut Call<'_>) -> Result<T>,
    ) -> Result<T> {
        self.with_slot_of(handle, |slot| body(&mut slot.call(handle)?))
    }

    /// For the calls that only feed or drain an operation, and can come by the million.
    pub fn with_session_unpolled<T>(
        &self,
        handle: CK_SESSION_HANDLE,
        body: impl FnOnce(&mut Call<'_>) -> Result<T>,
    ) -> Result<T> {
        let (_, slot) = self.slot_of(handle)?;
        self.run(&slot, None, |slot| body(&mut slot.call(handle)?))
    }

    /// Runs `body` on the slot that a session handle belongs to.
    pub fn with_slot_of<T>(
        &self,
        handle: CK_SESSION_HANDLE,
        body: impl FnOnce(&mut Slot) -> Result<T>,
    ) -> Result<T> {
        let (id, slot) = self.slot_of(handle)?;
        self.run(&slot, Some(id), body)
    }

    fn run<T>(
        &self,
        slot: &Mutex<Slot>,
        poll: Option<CK_SLOT_ID>,
        body: impl FnOnce(&mut Slot) -> Result<T>,
    ) -> Result<T> {
        let mut slot = lock_slot(slot);
        ensure(!*lock(&self.finalized), CKR_CRYPTOKI_NOT_INITIALIZED)?;
        if let Some(id) = poll {
            // Under the slot's lock, so that a slot never goes back to an older state.
            let mut readers = lock(&self.readers);
            let reader = readers.poll(&self.config.settings).get(id as usize);
            let card = reader.and_then(|reader| reader.card.clone());
            drop(readers);
            slot.notice(card);
            slot.resume();
        }
        let result = body(&mut slot);
        slot.settle();
        result
    }

    fn slot_of(&self, handle: CK_SESSION_HANDLE) -> Result<(CK_SLOT_ID, Arc<Mutex<Slot>>)> {
        let id = handle % MAX_SLOTS as CK_SLOT_ID;
        Ok((
            id,
            self.known_slot(id).or(fail(CKR_SESSION_HANDLE_INVALID))?,
        ))
    }

    fn known_slot(&self, id: CK_SLOT_ID) -> Result<Arc<Mutex<Slot>>> {
        let slot = lock(&self.readers)
            .known()
            .get(id as usize)
            .map(|r| r.slot.clone());
        Ok(slot.ok_or(CKR_SLOT_ID_INVALID)?)
    }
}

const POLL_INTERVAL: Duration = Duration::from_millis(250);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// After a panic nothing about the slot is believed, and its PIN is wiped.
fn lock_slot(slot: &Mutex<Slot>) -> MutexGuard<'_, Slot> {
    slot.lock().unwrap_or_else(|poisoned| {
        slot.clear_poison();
        let mut slot = poisoned.into_inner();
        slot.forget_card();
        slot
    })
}
