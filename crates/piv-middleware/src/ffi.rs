//! The eleven entry points. All `unsafe` code of the library is here.
//!
//! # Safety
//!
//! Each has the contract of `piv.h`: a pointer is null, or valid for its length until the call
//! returns. "The caller's contract" in the comments means this.

#![allow(non_snake_case, clippy::missing_safety_doc)]

use std::panic::{AssertUnwindSafe, catch_unwind};

use piv_core::{Card, Sharing};

use crate::connection::Connection;
use crate::status::{Result, Status};
use crate::{handles, templates};

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivMiddlewareVersion(version: *mut u8) -> u32 {
    let mut len = VERSION_LEN;
    // SAFETY: the caller's contract gives the buffer this length.
    let out = unsafe { Output::new(version, &mut len) };
    let mut text = Card::middleware_version().as_bytes().to_vec();
    text.resize(VERSION_LEN as usize, 0);
    guard(|| out.write(&text))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivConnect(
    shared: u8,
    description: *mut u8,
    len: *mut u32,
    handle: *mut u32,
) -> u32 {
    const MALFORMED: Status = Status::ConnectionDescriptionMalformed;
    #[cfg(unix)]
    watch_forks();
    guard(|| {
        // SAFETY: the caller's contract. The name is copied before anything is written.
        let (reader, mut out) = unsafe {
            let out = Output::new(description, len);
            let given = input(description, out.room as u32, MALFORMED)?;
            (templates::parse_description(given)?, out)
        };
        let opened = if reader.is_empty() {
            let readers = Card::list_readers().map_err(|_| Status::ConnectionFailure)?;
            // Part 3 has the caller allocate this much for a list.
            out.room = out.room.max(READER_LIST_LEN);
            let list: Vec<_> = readers
                .iter()
                .flat_map(|name| templates::describe(name))
                .collect();
            out.write(&list).map_err(|_| Status::ConnectionFailure)?;
            0
        } else if handle.is_null() {
            return Err(Status::ConnectionFailure);
        } else {
            let sharing = if shared == 0 {
                Sharing::Exclusive
            } else {
                Sharing::Shared
            };
            handles::add(Connection::open(&reader, sharing)?)?
        };
        if !handle.is_null() {
            // SAFETY: the caller's contract, and not null.
            unsafe { handle.write_unaligned(opened) };
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn pivDisconnect(handle: u32) -> u32 {
    guard(|| handles::remove(handle)?.close())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivSelectCardApplication(
    handle: u32,
    aid: *const u8,
    aid_len: u32,
    properties: *mut u8,
    len: *mut u32,
) -> u32 {
    // SAFETY: the caller's contract.
    let (aid, out) = unsafe {
        (
            input(aid, aid_len, Status::CardApplicationNotFound),
            Output::new(properties, len),
        )
    };
    guard(|| out.write(&handles::with(handle, |card| card.select(aid?))?))
}

#[unsafe(no_mangle)]
pub extern "C" fn pivEstablishSecureMessaging(handle: u32) -> u32 {
    guard(|| handles::with(handle, Connection::establish_secure_messaging))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivLogIntoCardApplication(
    handle: u32,
    templates: *const u8,
    len: u32,
) -> u32 {
    // SAFETY: the caller's contract.
    let templates = unsafe { input(templates, len, Status::AuthenticatorMalformed) };
    guard(|| handles::with(handle, |card| card.log_in(templates?)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivGetData(
    handle: u32,
    oid: *const u8,
    oid_len: u32,
    data: *mut u8,
    len: *mut u32,
) -> u32 {
    // SAFETY: the caller's contract.
    let (oid, out) = unsafe {
        (
            input(oid, oid_len, Status::InvalidOid),
            Output::new(data, len),
        )
    };
    guard(|| out.write(&handles::with(handle, |card| card.get_data(oid?))?))
}

#[unsafe(no_mangle)]
pub extern "C" fn pivLogoutOfCardApplication(handle: u32) -> u32 {
    guard(|| handles::with(handle, Connection::log_out))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivCrypt(
    handle: u32,
    algorithm: u8,
    key: u8,
    data: *const u8,
    data_len: u32,
    output: *mut u8,
    len: *mut u32,
) -> u32 {
    guard(|| {
        // SAFETY: the caller's contract. The two may overlap: the input is done with first.
        let (data, out) = unsafe {
            (
                input(data, data_len, Status::InputBytesMalformed),
                Output::new(output, len),
            )
        };
        let result = handles::with(handle, |card| card.crypt(algorithm, key, data?, out.room))?;
        out.write(&result)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivPutData(
    handle: u32,
    oid: *const u8,
    oid_len: u32,
    data: *const u8,
    len: u32,
) -> u32 {
    // SAFETY: the caller's contract.
    let (oid, data) = unsafe {
        (
            input(oid, oid_len, Status::InvalidOid),
            input(data, len, Status::InsufficientCardResource),
        )
    };
    guard(|| handles::with(handle, |card| card.put_data(oid?, data?)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn pivGenerateKeyPair(
    handle: u32,
    key: u8,
    mechanism: u8,
    public_key: *mut u8,
    len: *mut u32,
) -> u32 {
    // SAFETY: the caller's contract.
    let out = unsafe { Output::new(public_key, len) };
    guard(|| {
        out.write(&handles::with(handle, |card| {
            card.generate(key, mechanism, |len| out.reserve(len))
        })?)
    })
}

const VERSION_LEN: u32 = 32;
const READER_LIST_LEN: usize = 2048;

/// No panic crosses into C.
fn guard(body: impl FnOnce() -> Result<()>) -> u32 {
    match catch_unwind(AssertUnwindSafe(body)).unwrap_or(Err(Status::CardReaderError)) {
        Ok(()) => 0,
        Err(status) => status as u32,
    }
}

/// # Safety
/// `start` is null, or valid for reads of `len` bytes that nobody changes while the result lives.
unsafe fn input<'a>(start: *const u8, len: u32, if_null: Status) -> Result<&'a [u8]> {
    match len {
        0 => Ok(&[]),
        _ if start.is_null() || isize::try_from(len).is_err() => Err(if_null),
        // SAFETY: promised by the caller, not null, and no longer than a slice can be.
        _ => Ok(unsafe { std::slice::from_raw_parts(start, len as usize) }),
    }
}

/// A buffer with its INOUT length.
struct Output {
    start: *mut u8,
    len: *mut u32,
    room: usize,
}

impl Output {
    /// # Safety
    /// `len` is null or valid for reads and writes, and `start` is null or valid for writes of
    /// `*len` bytes, while the result lives.
    unsafe fn new(start: *mut u8, len: *mut u32) -> Self {
        let room = match start.is_null() || len.is_null() {
            true => 0,
            // SAFETY: promised by the caller, and not null.
            false => (unsafe { len.read_unaligned() }) as usize,
        };
        Self { start, len, room }
    }

    /// Fails, with the length that is needed, unless `len` bytes fit.
    fn reserve(&self, len: usize) -> Result<()> {
        if len <= self.room {
            return Ok(());
        }
        self.set_len(len);
        Err(Status::InsufficientBuffer)
    }

    fn write(&self, bytes: &[u8]) -> Result<()> {
        self.reserve(bytes.len())?;
        self.set_len(bytes.len());
        if !bytes.is_empty() {
            // SAFETY: there is room, so `start` is not null and valid for that many bytes.
            unsafe { self.start.copy_from(bytes.as_ptr(), bytes.len()) };
        }
        Ok(())
    }

    fn set_len(&self, len: usize) {
        if !self.len.is_null() {
            // SAFETY: promised to `new`, and not null.
            unsafe { self.len.write_unaligned(len as u32) };
        }
    }
}

/// So that a forked child does not inherit libpcsclite's mutex from a thread that is inside it.
#[cfg(unix)]
fn watch_forks() {
    use piv_core::transport::gate::{after_fork_in_child, after_fork_in_parent, before_fork};
    use std::sync::atomic::{AtomicBool, Ordering};
    static WATCHING: AtomicBool = AtomicBool::new(false);
    if !WATCHING.swap(true, Ordering::SeqCst) {
        // SAFETY: they take no arguments and do not unwind, and `dlclose` withdraws them.
        unsafe {
            libc::pthread_atfork(
                Some(before_fork),
                Some(after_fork_in_parent),
                Some(after_fork_in_child),
            )
        };
    }
}

/// The loader runs it before the destructor of libpcsclite, on which we depend.
#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds functions that take no arguments and do not unwind.
#[unsafe(link_section = ".fini_array")]
static DESTRUCTOR: extern "C" fn() = piv_core::transport::gate::close;
