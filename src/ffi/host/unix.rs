//! What the host does to us without a call: it exits, forks, and unloads the library.

use std::sync::atomic::{AtomicBool, Ordering};

use piv_core::transport::gate;

/// Has `at_exit` called at `exit` or `dlclose`, `in_child` after a fork, and forks wait for our PC/SC
/// calls. glibc withdraws all that when it unloads us; with another C library we stay loaded.
pub fn watch(at_exit: extern "C" fn(), in_child: extern "C" fn()) {
    // Not a `Once`, which a child could inherit half done.
    static WATCHING: AtomicBool = AtomicBool::new(false);
    if !WATCHING.swap(true, Ordering::SeqCst) {
        if !cfg!(target_env = "gnu") {
            stay_loaded();
        }

        // SAFETY: the five functions take no arguments, do not unwind, and are safe to call at any
        // time while this library is loaded.
        unsafe {
            libc::atexit(at_exit);
            libc::pthread_atfork(None, None, Some(in_child));
            libc::pthread_atfork(
                Some(gate::before_fork),
                Some(gate::after_fork_in_parent),
                Some(gate::after_fork_in_child),
            );
        }
    }
}

/// The loader runs our destructors before those of libpcsclite, on which we depend. The number puts
/// this one last among ours: at `dlclose`, another calls the exit handler that locks the card.
#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds functions that take no arguments and do not unwind.
#[unsafe(link_section = ".fini_array.00101")]
static DESTRUCTOR: extern "C" fn() = gate::close;

/// Makes `dlclose` leave our code in memory. C_Finalize wakes a waiting thread, and nothing can
/// tell when that thread has run its last instruction here.
pub fn stay_loaded() {
    static PINNED: AtomicBool = AtomicBool::new(false);
    if PINNED.swap(true, Ordering::SeqCst) {
        return;
    }
    let mut library = std::mem::MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: dladdr fills `library` when it succeeds, with the name under which we are loaded.
    // With RTLD_NOLOAD, dlopen runs no code, and only counts a reference that is never given back.
    unsafe {
        if libc::dladdr((&raw const PINNED).cast(), library.as_mut_ptr()) != 0 {
            libc::dlopen(
                library.assume_init().dli_fname,
                libc::RTLD_LAZY | libc::RTLD_NOLOAD,
            );
        }
    }
}
