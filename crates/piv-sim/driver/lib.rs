//! A reader driver that pcscd loads (`ifdhandler.h`, version 3). It has two slots, and passes each
//! call on to piv-sim, where the reader's behaviour is.
//!
//! # Safety
//!
//! pcscd passes pointers that are valid for the lengths that go with them: "pcscd's contract".

#![cfg(target_os = "linux")]
#![allow(non_snake_case, clippy::missing_safety_doc)]
#![deny(clippy::undocumented_unsafe_blocks)]

mod message;

use std::ffi::{CStr, c_char, c_int, c_long, c_ulong, c_void};
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, PoisonError};

use message::*;

type Dword = c_ulong;
type Code = c_long;

#[repr(C)]
pub struct IoHeader([Dword; 2]);

/// `device` with the slot's number is the path of piv-sim's socket.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn IFDHCreateChannelByName(lun: Dword, device: *const c_char) -> Code {
    // SAFETY: pcscd's contract, under which the name ends in a zero byte.
    let device = unsafe { CStr::from_ptr(device) }.to_string_lossy();
    for line in &LINES[slot(lun)] {
        let Ok(stream) = UnixStream::connect(format!("{device}{}", slot(lun))) else {
            return COMMUNICATION_ERROR as Code;
        };
        *line.lock().unwrap_or_else(PoisonError::into_inner) = Some(stream);
    }
    SUCCESS as Code
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn IFDHGetCapabilities(
    lun: Dword,
    tag: Dword,
    len: *mut Dword,
    value: *mut u8,
) -> Code {
    let reply = match tag {
        TAG_SLOTS_NUMBER => (SUCCESS, vec![2]),
        TAG_SLOT_THREAD_SAFE => (SUCCESS, vec![1]),
        TAG_POLLING_THREAD_WITH_TIMEOUT => {
            let address = wait_for_card as *const () as usize;
            (SUCCESS, address.to_ne_bytes().into())
        }
        ATTR_CHANNEL_ID => ask(lun, ADDRESS, &[]),
        _ => return ERROR_TAG,
    };
    // SAFETY: pcscd's contract.
    unsafe { deliver(reply, value, len) }
}

#[unsafe(no_mangle)]
pub extern "C" fn IFDHICCPresence(lun: Dword) -> Code {
    ask(lun, PRESENCE, &[]).0 as Code
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn IFDHPowerICC(
    lun: Dword,
    action: Dword,
    atr: *mut u8,
    atr_len: *mut Dword,
) -> Code {
    match action as u16 {
        // SAFETY: pcscd's contract.
        action @ (POWER_UP | RESET) => unsafe { deliver(ask(lun, action, &[]), atr, atr_len) },
        _ => ask(lun, POWER_DOWN, &[]).0 as Code,
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn IFDHTransmitToICC(
    lun: Dword,
    _: IoHeader,
    command: *const u8,
    command_len: Dword,
    answer: *mut u8,
    answer_len: *mut Dword,
    _: *mut IoHeader,
) -> Code {
    // SAFETY: pcscd's contract.
    unsafe {
        let command = std::slice::from_raw_parts(command, command_len as usize);
        deliver(ask(lun, TRANSMIT, command), answer, answer_len)
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn IFDHControl(
    lun: Dword,
    code: Dword,
    data: *const u8,
    data_len: Dword,
    answer: *mut u8,
    room: Dword,
    answer_len: *mut Dword,
) -> Code {
    // SAFETY: pcscd's contract. Its own buffer for the data is there even when it is empty.
    unsafe {
        let data = std::slice::from_raw_parts(data, data_len as usize);
        answer_len.write(room);
        deliver(
            ask(lun, CONTROL, &[&(code as u32).to_be_bytes(), data].concat()),
            answer,
            answer_len,
        )
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn IFDHSetProtocolParameters(
    _: Dword,
    _: Dword,
    _: u8,
    _: u8,
    _: u8,
    _: u8,
) -> Code {
    SUCCESS as Code
}

#[unsafe(no_mangle)]
pub extern "C" fn IFDHSetCapabilities(_: Dword, _: Dword, _: Dword, _: *const c_void) -> Code {
    ERROR_TAG
}

#[unsafe(no_mangle)]
pub extern "C" fn IFDHCreateChannel(_: Dword, _: Dword) -> Code {
    ERROR_NOT_SUPPORTED
}

#[unsafe(no_mangle)]
pub extern "C" fn IFDHCloseChannel(_: Dword) -> Code {
    SUCCESS as Code
}

const TAG_SLOT_THREAD_SAFE: Dword = 0x0FAC;
const TAG_SLOTS_NUMBER: Dword = 0x0FAE;
const TAG_POLLING_THREAD_WITH_TIMEOUT: Dword = 0x0FB3;
const ATTR_CHANNEL_ID: Dword = 0x2_0110;

const ERROR_TAG: Code = 600;
const ERROR_NOT_SUPPORTED: Code = 606;
const ERROR_INSUFFICIENT_BUFFER: Code = 618;

/// For each slot one line for the card, and one on which pcscd waits for the next.
static LINES: [[Mutex<Option<UnixStream>>; 2]; 2] = [const { [const { Mutex::new(None) }; 2] }; 2];

extern "C" fn wait_for_card(lun: Dword, _timeout: c_int) -> Code {
    ask(lun, WAIT, &[]).0 as Code
}

fn slot(lun: Dword) -> usize {
    lun as usize & 1
}

fn ask(lun: Dword, operation: u16, body: &[u8]) -> (u16, Vec<u8>) {
    let line = &LINES[slot(lun)][usize::from(operation == WAIT)];
    let mut line = line.lock().unwrap_or_else(PoisonError::into_inner);
    let reply = line.as_mut().and_then(|stream| {
        send(stream, operation, body).ok()?;
        receive(stream).ok()
    });
    reply.unwrap_or((COMMUNICATION_ERROR, Vec::new()))
}

/// # Safety
/// `len` is valid for reads and writes, and `buffer` for writes of `*len` bytes.
unsafe fn deliver((code, body): (u16, Vec<u8>), buffer: *mut u8, len: *mut Dword) -> Code {
    // SAFETY: promised by the caller, and the body is copied only if it fits.
    unsafe {
        if body.len() > len.replace(0) as usize {
            return ERROR_INSUFFICIENT_BUFFER;
        }
        buffer.copy_from(body.as_ptr(), body.len());
        len.write(body.len() as Dword);
    }
    code as Code
}
