//! The module between C_Initialize and C_Finalize, and its locks.
//!
//! A slot's lock is held while its card works. No lock that all slots share is held while PC/SC
//! is asked anything.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, RwLock, TryLockError};
use std::time::{Duration, Instant};

use cryptoki_sys::*;
use piv_core::settings::Names;
use piv_token::Config;

use crate::error::{Result, ensure};
use crate::limits::MAX_SLOTS;
use crate::readers::{Reader, Readers, lock};
use crate::session::Call;
use crate::slot::Slot;

pub struct Module {
    config: Arc<Config>,
    /// Whether it leaves every reader to another module.
    stands_aside: bool,
    readers: Readers,
    finalized: AtomicBool,
    sleep: Mutex<()>,
    wake: Condvar,
    /// Held shared by each thread in C_WaitForSlotEvent, so that C_Finalize can see them out.
    waiting: RwLock<()>,
    /// The process's, because it may finalize and initialize again on its way out.
    exiting: &'static AtomicBool,
}

impl Module {
    /// The PC/SC service is first asked when a slot is.
    pub fn new(config: Config, stands_aside: bool, exiting: &'static AtomicBool) -> Self {
        Self {
            stands_aside,
            config: Arc::new(config),
            readers: Readers::new(),
            finalized: AtomicBool::new(false),
            sleep: Mutex::new(()),
            wake: Condvar::new(),
            waiting: RwLock::new(()),
            exiting,
        }
    }

    pub fn names(&self) -> Names {
        self.config.settings.names
    }

    /// Wakes waiting threads, lets running calls end, and logs out of every card.
    pub fn finalize(&self) -> Result<()> {
        ensure(
            !self.finalized.swap(true, Ordering::SeqCst),
            CKR_CRYPTOKI_NOT_INITIALIZED,
        )?;
        // So that no thread is between its look at the flag and its sleep.
        drop(lock(&self.sleep));
        self.wake.notify_all();
        drop(self.waiting.write());
        for reader in self.readers.known() {
            lock_slot(&reader.slot).close_all_sessions();
        }
        Ok(())
    }

    /// Ends every login of a process that exits without C_Finalize. Sessions stay, for the exit
    /// handlers that come later. A thread that is in a call ends its slot's login itself; if it
    /// is stuck at the card, pcscd resets that card when the process dies in its transaction.
    pub fn exit(&self) {
        let (start, mut busy) = (Instant::now(), self.readers.known());
        while !busy.is_empty() && start.elapsed() < EXIT_PATIENCE {
            busy.retain(|reader| match reader.slot.try_lock() {
                Ok(mut slot) => {
                    slot.end_login();
                    false
                }
                Err(TryLockError::Poisoned(slot)) => {
                    slot.into_inner().forget_card();
                    false
                }
                Err(TryLockError::WouldBlock) => true,
            });
            if !busy.is_empty() {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }

    pub fn is_exiting(&self) -> bool {
        self.exiting.load(Ordering::SeqCst)
    }

    /// Every reader by slot id, each with whether it holds a card.
    pub fn readers(&self) -> Vec<(Arc<Reader>, bool)> {
        if self.stands_aside {
            return Vec::new();
        }
        let readers = self.readers.survey(&self.config.settings);
        readers.iter().for_each(|(reader, _)| tell_slot(reader));
        readers
    }

    /// One reader, and whether it holds a card.
    pub fn reader(&self, id: CK_SLOT_ID) -> Result<(Arc<Reader>, bool)> {
        let reader = self.find(id)?;
        let has_card = self.readers.look(&reader).is_ok();
        tell_slot(&reader);
        Ok((reader, has_card))
    }

    /// The next slot in which a card has come or gone.
    pub fn wait_for_event(&self, block: bool) -> Result<CK_SLOT_ID> {
        let _waiting = self.waiting.read();
        loop {
            ensure(!self.is_finalized(), CKR_CRYPTOKI_NOT_INITIALIZED)?;
            if let Some(id) = self
                .readers()
                .iter()
                .position(|(reader, _)| reader.take_event())
            {
                return Ok(id as CK_SLOT_ID);
            }
            ensure(block, CKR_NO_EVENT)?;
            // Polling, unlike a blocking PC/SC call, needs no service and no cancelling.
            drop(
                self.wake
                    .wait_timeout_while(lock(&self.sleep), POLL_INTERVAL, |()| {
                        !self.is_finalized()
                    }),
            );
        }
    }

    /// Runs `body` on a slot that is up to date with its reader.
    pub fn with_slot<T>(
        &self,
        id: CK_SLOT_ID,
        body: impl FnOnce(&mut Slot, &Arc<Config>) -> Result<T>,
    ) -> Result<T> {
        self.run(&*self.find(id)?, true, |slot| body(slot, &self.config))
    }

    /// Runs `body` on a session whose card is still there.
    pub fn with_session<T>(
        &self,
        handle: CK_SESSION_HANDLE,
        body: impl FnOnce(&mut Call<'_>) -> Result<T>,
    ) -> Result<T> {
        self.with_slot_of(handle, |slot| body(&mut slot.call(handle)?))
    }

    /// For the calls that memory can answer, which come by the thousand. One that does need the
    /// card learns of a removal from its own transaction.
    pub fn with_session_unpolled<T>(
        &self,
        handle: CK_SESSION_HANDLE,
        body: impl FnOnce(&mut Call<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run(self.reader_of(handle)?, false, |slot| {
            body(&mut slot.call(handle)?)
        })
    }

    /// Runs `body` on the slot that a session handle belongs to.
    pub fn with_slot_of<T>(
        &self,
        handle: CK_SESSION_HANDLE,
        body: impl FnOnce(&mut Slot) -> Result<T>,
    ) -> Result<T> {
        self.run(self.reader_of(handle)?, true, body)
    }

    fn run<T>(
        &self,
        reader: &Reader,
        poll: bool,
        body: impl FnOnce(&mut Slot) -> Result<T>,
    ) -> Result<T> {
        let mut slot = lock_slot(&reader.slot);
        ensure(!self.is_finalized(), CKR_CRYPTOKI_NOT_INITIALIZED)?;
        if poll {
            slot.notice(self.readers.look(reader).ok());
            slot.resume();
        }
        let result = body(&mut slot);
        if self.is_exiting() {
            slot.end_login();
        }
        slot.settle();
        result
    }

    fn is_finalized(&self) -> bool {
        self.finalized.load(Ordering::SeqCst)
    }

    fn find(&self, id: CK_SLOT_ID) -> Result<Arc<Reader>> {
        let newly_listed = || Some(self.readers().into_iter().nth(id as usize)?.0);
        let reader = self.readers.get(id as usize).cloned().or_else(newly_listed);
        Ok(reader.ok_or(CKR_SLOT_ID_INVALID)?)
    }

    fn reader_of(&self, handle: CK_SESSION_HANDLE) -> Result<&Reader> {
        let reader = self.readers.get(handle as usize % MAX_SLOTS);
        Ok(reader.ok_or(CKR_SESSION_HANDLE_INVALID)?)
    }
}

const POLL_INTERVAL: Duration = Duration::from_millis(250);
const EXIT_PATIENCE: Duration = Duration::from_secs(1);

/// So that a PIN does not outlast its card until that slot's next call.
fn tell_slot(reader: &Reader) {
    if let Ok(mut slot) = reader.slot.try_lock() {
        slot.notice(reader.card());
    }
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
