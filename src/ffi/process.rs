//! The module's one global, and what keeps panics and a parent's state from reaching a caller.

use std::panic::{self, AssertUnwindSafe};

use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use cryptoki_sys::*;
use piv_token::Config;

use crate::error::{Error, Result, ensure};
use crate::module::Module;

/// Runs an entry point that needs C_Initialize.
pub fn call(name: &str, body: impl FnOnce(&Module) -> Result<()>) -> CK_RV {
    guard(name, || Process::current().with_module(body))
}

/// The same for one that memory can answer, where asking for the process id would take longer than
/// the rest. It relies on the fork handler, which only a raw `clone` or `_Fork` goes round.
pub fn call_quickly(name: &str, body: impl FnOnce(&Module) -> Result<()>) -> CK_RV {
    guard(name, || {
        match HAS_FORKED.load(Ordering::Acquire) {
            true => Process::current(),
            false => Process::latest(),
        }
        .with_module(body)
    })
}

/// Runs an entry point, logs why it failed, and lets no panic out.
pub fn guard(name: &str, body: impl FnOnce() -> Result<()>) -> CK_RV {
    let logged = || {
        let result = body();
        match &result {
            Ok(()) => log::trace!("{name}"),
            Err(Error::Code(code)) => log::debug!("{name}: return value {code:#X}"),
            Err(Error::Card(cause)) => log::warn!("{name}: {cause}"),
        }
        result.map_or_else(|error| error.code(), |()| CKR_OK)
    };
    // A slot whose lock a panic has poisoned forgets its card, so no broken state is used.
    panic::catch_unwind(AssertUnwindSafe(logged)).unwrap_or(CKR_GENERAL_ERROR)
}

pub fn initialize() -> Result<()> {
    let process = Process::current();
    let mut module = process
        .module
        .write()
        .unwrap_or_else(PoisonError::into_inner);
    ensure(module.is_none(), CKR_CRYPTOKI_ALREADY_INITIALIZED)?;

    // The logger and the hook belong to this library's own copy of `log` and `std`.
    if log::set_logger(&ProcessLog).is_ok() {
        panic::set_hook(Box::new(|info| log::error!("{info}")));
    }
    super::host::watch(at_exit, in_child);
    process.set_logger(crate::logging::logger(piv_token::environment()));
    let config = Config::load();
    let neighbour = super::neighbours::module_in_p11_kit().filter(|_| config.settings.stand_aside);
    if let Some(other) = &neighbour {
        log::warn!(
            "showing no slots, because p11-kit has loaded {} too; see `pivctl setup p11-kit`",
            other.display()
        );
    }
    *module = Some(Arc::new(Module::new(
        config,
        neighbour.is_some(),
        &process.exiting,
    )));
    Ok(())
}

/// The module stays in its place until its logins have ended, so that `exit` finds it.
pub fn finalize() -> Result<()> {
    let process = Process::current();
    process.with_module(Module::finalize)?;
    process.set_logger(None);
    let module = process
        .module
        .write()
        .unwrap_or_else(PoisonError::into_inner)
        .take();
    // Outside the lock, for it calls PC/SC.
    drop(module);
    Ok(())
}

/// A forked child has no module until it makes its own, so it leaves its parent's login alone.
extern "C" fn at_exit() {
    guard("exit", || {
        let process = Process::current();
        process.exiting.store(true, Ordering::SeqCst);
        let module = process.module.try_read().ok();
        if let Some(module) = module.and_then(|module| module.clone()) {
            module.exit();
        }
        Ok(())
    });
}

extern "C" fn in_child() {
    HAS_FORKED.store(true, Ordering::Release);
}

/// Whether `CURRENT` is known to be a parent's.
static HAS_FORKED: AtomicBool = AtomicBool::new(false);

/// The state of one process. A forked child never touches its parent's: the locks may be held by
/// threads that the child does not have, and dropping a PC/SC handle would close the parent's.
struct Process {
    /// 0 until the first call.
    id: AtomicU32,
    module: RwLock<Option<Arc<Module>>>,
    logger: RwLock<Option<env_logger::Logger>>,
    exiting: AtomicBool,
}

/// Static, so that a process that never forks leaves nothing behind when it unloads us.
static FIRST: Process = Process::new(0);
static CURRENT: AtomicPtr<Process> = AtomicPtr::new((&raw const FIRST).cast_mut());

impl Process {
    const fn new(id: u32) -> Self {
        Self {
            id: AtomicU32::new(id),
            module: RwLock::new(None),
            logger: RwLock::new(None),
            exiting: AtomicBool::new(false),
        }
    }

    fn latest() -> &'static Self {
        // SAFETY: it points to `FIRST` or to a leaked box, and only shared references are made.
        unsafe { &*CURRENT.load(Ordering::Acquire) }
    }

    fn current() -> &'static Self {
        let id = std::process::id();
        loop {
            let process = Self::latest();
            let owner = process
                .id
                .compare_exchange(0, id, Ordering::AcqRel, Ordering::Acquire);
            if owner.is_ok() || owner == Err(id) {
                HAS_FORKED.store(false, Ordering::Release);
                return process;
            }
            let (old, fresh) = (
                std::ptr::from_ref(process).cast_mut(),
                Box::leak(Box::new(Self::new(id))),
            );
            let _ = CURRENT.compare_exchange(old, fresh, Ordering::AcqRel, Ordering::Acquire);
        }
    }

    fn with_module(&self, body: impl FnOnce(&Module) -> Result<()>) -> Result<()> {
        let module = self
            .module
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone();
        body(&*module.ok_or(CKR_CRYPTOKI_NOT_INITIALIZED)?)
    }

    fn set_logger(&self, logger: Option<env_logger::Logger>) {
        log::set_max_level(
            logger
                .as_ref()
                .map_or(log::LevelFilter::Off, |l| l.filter()),
        );
        *self.logger.write().unwrap_or_else(PoisonError::into_inner) = logger;
    }
}

struct ProcessLog;

impl log::Log for ProcessLog {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        if let Ok(Some(logger)) = Process::current().logger.read().as_deref() {
            logger.log(record);
        }
    }

    fn flush(&self) {}
}
