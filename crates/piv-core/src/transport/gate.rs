//! Keeps calls out of libpcsclite while its process forks or ends.
//!
//! libpcsclite takes one global mutex for a moment in every call. A child that is forked in that
//! moment inherits it locked, and hangs in its own first call. A library whose host may fork
//! passes the three fork functions to `pthread_atfork`.
//!
//! Its destructor frees the list that every call starts by reading, and `exit` stops no thread
//! before that. A library whose host may have threads calls [`close`] from its own destructor.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Holds back new calls, and waits for the running ones.
pub extern "C" fn before_fork() {
    FORKS.fetch_add(1, SeqCst);
    await_running_calls();
}

/// Lets calls go on.
pub extern "C" fn after_fork_in_parent() {
    count_down(&FORKS);
}

/// Forgets the parent's threads.
pub extern "C" fn after_fork_in_child() {
    for counter in [&FORKS, &CALLS.running, &CONTEXT_CALLS.running] {
        counter.store(0, SeqCst);
    }
}

/// Makes every later call fail as if there were no service, and waits for the running ones.
pub extern "C" fn close() {
    CLOSED.store(true, SeqCst);
    await_running_calls();
}

/// Calls of one kind. Only counters, because a child must not inherit a lock from here either.
pub(super) struct Calls {
    running: AtomicUsize,
    patience: Duration,
}

pub(super) static CALLS: Calls = Calls::new(Duration::from_millis(250));
/// SCardEstablishContext keeps the mutex throughout, even while pcscd is being started.
/// SCardReleaseContext returns to the list after pcscd has answered.
pub(super) static CONTEXT_CALLS: Calls = Calls::new(Duration::from_secs(5));

impl Calls {
    /// A call that is turned away is not dropped either, for that would end what it owns.
    pub fn run<T>(&self, call: impl FnOnce() -> Result<T, pcsc::Error>) -> Result<T, pcsc::Error> {
        loop {
            self.running.fetch_add(1, SeqCst);
            if FORKS.load(SeqCst) == 0 {
                break;
            }
            count_down(&self.running);
            sleep(PAUSE);
        }
        let result = if CLOSED.load(SeqCst) {
            std::mem::forget(call);
            Err(pcsc::Error::NoService)
        } else {
            call()
        };
        count_down(&self.running);
        result
    }

    /// Runs a call that ends a context, a connection or a transaction. If it is turned away, pcscd
    /// ends them with the process.
    pub fn end(&self, call: impl FnOnce()) {
        let _ = self.run(|| {
            call();
            Ok(())
        });
    }

    const fn new(patience: Duration) -> Self {
        Self {
            running: AtomicUsize::new(0),
            patience,
        }
    }
}

static FORKS: AtomicUsize = AtomicUsize::new(0);
static CLOSED: AtomicBool = AtomicBool::new(false);
const PAUSE: Duration = Duration::from_micros(100);

/// A call that takes long is waiting for a card or another program, and is not waited for. It has
/// left the list, and comes back to it only for a moment if it is repeated.
fn await_running_calls() {
    let mut waited = Duration::ZERO;
    for calls in [&CALLS, &CONTEXT_CALLS] {
        while calls.running.load(SeqCst) > 0 && waited < calls.patience {
            let start = Instant::now();
            sleep(PAUSE);
            // While the whole process is stopped, the call gets no further either.
            waited += start.elapsed().min(10 * PAUSE);
        }
    }
}

/// Never below zero: a signal handler can fork in the middle of a call.
fn count_down(counter: &AtomicUsize) {
    let _ = counter.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1));
}
