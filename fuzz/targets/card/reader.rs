//! PC/SC with one reader, in this process. These symbols take the place of libpcsclite's.
#![allow(non_snake_case)]

use std::ffi::c_char;
use std::sync::Mutex;

use pcsc_sys::*;
use piv_sim::{Card, Icc};

use crate::edits::{Edits, edited};

/// What happens in place of an answer: 0 is a reset, 1 repeats the edited answer for ever, and
/// anything else edits it once.
pub type Mischief = (u8, Edits);

/// Each piece of mischief comes after the given number of honest answers.
pub fn insert(card: Card, mut mischief: Vec<(u8, Mischief)>) {
    mischief.reverse();
    *READER.lock().unwrap() = Some(Reader {
        card,
        mischief,
        stuck: None,
        apdus: 0,
    });
}

pub fn remove() -> Card {
    READER.lock().unwrap().take().unwrap().card
}

struct Reader {
    card: Card,
    mischief: Vec<(u8, Mischief)>,
    stuck: Option<Vec<u8>>,
    apdus: usize,
}

static READER: Mutex<Option<Reader>> = Mutex::new(None);

/// A card can drag out every object, a byte at a time, but not for ever.
const MAX_APDUS: usize = 500_000;

impl Reader {
    fn transmit(&mut self, apdu: &[u8]) -> Option<Vec<u8>> {
        self.apdus += 1;
        assert!(self.apdus < MAX_APDUS);
        if self.stuck.is_some() {
            return self.stuck.clone();
        }
        let answer = self.card.transmit(apdu);
        let Some((_, (kind, edits))) = self.mischief.pop_if(|(wait, _)| *wait % 32 == 0) else {
            if let Some((wait, _)) = self.mischief.last_mut() {
                *wait -= 1;
            }
            return Some(answer);
        };
        if kind % 16 == 0 {
            self.card.reset();
            return None;
        }
        let answer = edited(&answer, &edits);
        self.stuck = Some(answer.clone()).filter(|_| kind % 16 == 1);
        Some(answer)
    }
}

fn with<T>(action: impl FnOnce(&mut Reader) -> T) -> T {
    action(READER.lock().unwrap().as_mut().unwrap())
}

fn protocol() -> DWORD {
    match with(|reader| reader.card.profile.t0) {
        true => SCARD_PROTOCOL_T0,
        false => SCARD_PROTOCOL_T1,
    }
}

fn fill(buffer: *mut u8, len: &mut DWORD, bytes: &[u8]) -> LONG {
    if bytes.len() > *len as usize {
        return SCARD_E_INSUFFICIENT_BUFFER;
    }
    // SAFETY: the pcsc crate passes a buffer of `len` bytes.
    unsafe { buffer.copy_from(bytes.as_ptr(), bytes.len()) };
    *len = bytes.len() as DWORD;
    SCARD_S_SUCCESS
}

const NAMES: &[u8] = b"fuzz\0\0";

macro_rules! succeed {
    ($($name:ident($($argument:ty),*);)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($(_: $argument),*) -> LONG {
            SCARD_S_SUCCESS
        }
    )*};
}

succeed! {
    SCardEstablishContext(DWORD, *const u8, *const u8, *mut SCARDCONTEXT);
    SCardReleaseContext(SCARDCONTEXT);
    SCardBeginTransaction(SCARDHANDLE);
    SCardEndTransaction(SCARDHANDLE, DWORD);
    SCardDisconnect(SCARDHANDLE, DWORD);
}

#[unsafe(no_mangle)]
extern "C" fn SCardGetAttrib(_: SCARDHANDLE, _: DWORD, _: *mut u8, _: *mut DWORD) -> LONG {
    SCARD_E_NOT_TRANSACTED
}

#[unsafe(no_mangle)]
extern "C" fn SCardControl(
    _: SCARDHANDLE,
    _: DWORD,
    _: *const u8,
    _: DWORD,
    _: *mut u8,
    _: DWORD,
    _: *mut DWORD,
) -> LONG {
    SCARD_E_UNSUPPORTED_FEATURE
}

#[unsafe(no_mangle)]
extern "C" fn SCardListReaders(
    _: SCARDCONTEXT,
    _: *const c_char,
    names: *mut u8,
    len: &mut DWORD,
) -> LONG {
    fill(names, len, NAMES)
}

#[unsafe(no_mangle)]
extern "C" fn SCardGetStatusChange(
    _: SCARDCONTEXT,
    _: DWORD,
    state: &mut SCARD_READERSTATE,
    _: DWORD,
) -> LONG {
    let atr = with(|reader| reader.card.atr());
    state.rgbAtr[..atr.len()].copy_from_slice(&atr);
    (state.cbAtr, state.dwEventState) = (atr.len() as DWORD, SCARD_STATE_PRESENT);
    SCARD_S_SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn SCardConnect(
    _: SCARDCONTEXT,
    _: *const c_char,
    _: DWORD,
    _: DWORD,
    _: *mut SCARDHANDLE,
    active: &mut DWORD,
) -> LONG {
    *active = protocol();
    SCARD_S_SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn SCardReconnect(
    _: SCARDHANDLE,
    _: DWORD,
    _: DWORD,
    how: DWORD,
    active: &mut DWORD,
) -> LONG {
    if how != SCARD_LEAVE_CARD {
        with(|reader| reader.card.reset());
    }
    *active = protocol();
    SCARD_S_SUCCESS
}

#[unsafe(no_mangle)]
extern "C" fn SCardStatus(
    _: SCARDHANDLE,
    names: *mut u8,
    names_len: &mut DWORD,
    state: &mut DWORD,
    active: &mut DWORD,
    atr: *mut u8,
    atr_len: &mut DWORD,
) -> LONG {
    (*state, *active) = (SCARD_PRESENT, protocol());
    fill(names, names_len, NAMES) | fill(atr, atr_len, &with(|reader| reader.card.atr()))
}

#[unsafe(no_mangle)]
extern "C" fn SCardTransmit(
    _: SCARDHANDLE,
    _: *const u8,
    apdu: *const u8,
    apdu_len: DWORD,
    _: *mut u8,
    answer: *mut u8,
    answer_len: &mut DWORD,
) -> LONG {
    // SAFETY: the pcsc crate passes a slice's start and length.
    let apdu = unsafe { std::slice::from_raw_parts(apdu, apdu_len as usize) };
    match with(|reader| reader.transmit(apdu)) {
        Some(bytes) => fill(answer, answer_len, &bytes),
        None => SCARD_W_RESET_CARD,
    }
}

/// The module waits half a second for pcscd to notice a removal, which would be most of the time.
#[unsafe(no_mangle)]
extern "C" fn clock_nanosleep(_: i32, _: i32, _: *const u8, _: *mut u8) -> i32 {
    0
}
