//! Keeps `fork` and libpcsclite apart.
//!
//! libpcsclite takes one global mutex for a moment in every call. A child that is forked in that
//! moment inherits it locked, and hangs in its own first call. A library whose host may fork
//! passes these three functions to `pthread_atfork`.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Holds back new calls, and waits for the running ones. One that takes long is waiting for a card
/// without the mutex, and is not waited for.
pub extern "C" fn before() {
    FORKS.fetch_add(1, SeqCst);
    let start = Instant::now();
    for calls in [&CALLS, &FIRST_CALLS] {
        while calls.running.load(SeqCst) > 0 && start.elapsed() < calls.patience {
            sleep(PAUSE);
        }
    }
}

/// Lets calls go on.
pub extern "C" fn after_in_parent() {
    count_down(&FORKS);
}

/// Forgets the parent's threads.
pub extern "C" fn after_in_child() {
    for counter in [&FORKS, &CALLS.running, &FIRST_CALLS.running] {
        counter.store(0, SeqCst);
    }
}

/// Calls of one kind. Only counters, because a child must not inherit a lock from here either.
pub(super) struct Calls {
    running: AtomicUsize,
    patience: Duration,
}

pub(super) static CALLS: Calls = Calls::new(Duration::from_millis(250));
/// SCardEstablishContext keeps the mutex throughout, even while pcscd is being started.
pub(super) static FIRST_CALLS: Calls = Calls::new(Duration::from_secs(5));

impl Calls {
    pub fn run<T>(&self, call: impl FnOnce() -> T) -> T {
        loop {
            self.running.fetch_add(1, SeqCst);
            if FORKS.load(SeqCst) == 0 {
                break;
            }
            count_down(&self.running);
            sleep(PAUSE);
        }
        let result = call();
        count_down(&self.running);
        result
    }

    const fn new(patience: Duration) -> Self {
        Self {
            running: AtomicUsize::new(0),
            patience,
        }
    }
}

static FORKS: AtomicUsize = AtomicUsize::new(0);
const PAUSE: Duration = Duration::from_micros(100);

/// Never below zero: a signal handler can fork in the middle of a call.
fn count_down(counter: &AtomicUsize) {
    let _ = counter.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1));
}
