//! The caller's memory. Null is an error, and nothing is assumed of alignment.

use std::ptr::NonNull;

use cryptoki_sys::*;
use piv_core::Bytes;

use crate::error::{Result, ensure};
use crate::object::Template;
use crate::session::Output;

/// A place for one result.
pub struct Out<T>(NonNull<T>);

/// A place for a list and its length, under the two-call convention (PKCS#11 3.2, section 5.2).
pub struct Buffer<T> {
    start: *mut T,
    len: Out<CK_ULONG>,
    room: Option<usize>,
}

impl<T> Out<T> {
    /// # Safety
    /// `pointer` is null, or valid for writes while the result lives.
    pub unsafe fn new(pointer: *mut T) -> Result<Self> {
        Ok(Self(NonNull::new(pointer).ok_or(CKR_ARGUMENTS_BAD)?))
    }

    pub fn set(&self, value: T) {
        // SAFETY: promised to `new`.
        unsafe { self.0.write_unaligned(value) }
    }
}

impl<T: Copy> Buffer<T> {
    /// # Safety
    /// `len` is null or valid for reads and writes, and `start` is null or valid for writes of
    /// `*len` items, while the result lives.
    pub unsafe fn new(start: *mut T, len: *mut CK_ULONG) -> Result<Self> {
        // SAFETY: promised by the caller. `len` need not be initialised when `start` is null.
        let (room, len) = unsafe {
            let room = (!start.is_null()).then(|| read(len)).transpose()?;
            (room.map(|room| room as usize), Out::new(len)?)
        };
        Ok(Self { start, len, room })
    }

    /// How many items fit. `None` if the caller only asks for the length.
    pub fn room(&self) -> Option<usize> {
        self.room
    }

    pub fn fill(&self, items: &[T]) -> Result<()> {
        self.announce(items.len())?;
        if self.room.is_some() {
            // SAFETY: `announce` has checked that the items fit what was promised to `new`.
            unsafe { write(self.start, items) };
        }
        Ok(())
    }

    fn announce(&self, len: usize) -> Result<()> {
        self.len.set(len as CK_ULONG);
        ensure(
            self.room.is_none_or(|room| room >= len),
            CKR_BUFFER_TOO_SMALL,
        )
    }
}

impl Buffer<CK_BYTE> {
    pub fn deliver(&self, output: Output) -> Result<()> {
        match output {
            Output::Length(len) => self.announce(len),
            Output::Data(data) => self.fill(&data),
        }
    }
}

/// # Safety
/// `pointer` is null or valid for reads.
pub unsafe fn read<T: Copy>(pointer: *const T) -> Result<T> {
    ensure(!pointer.is_null(), CKR_ARGUMENTS_BAD)?;
    // SAFETY: promised by the caller, and not null.
    Ok(unsafe { pointer.read_unaligned() })
}

/// # Safety
/// `start` is valid for writes of all `items`, or there are none.
pub unsafe fn write<T: Copy>(start: *mut T, items: &[T]) {
    if !items.is_empty() {
        // SAFETY: promised by the caller; `items` is our own memory. Bytes need no alignment.
        unsafe {
            start
                .cast::<u8>()
                .copy_from(items.as_ptr().cast(), size_of_val(items))
        }
    }
}

/// Null stands for no bytes only with a length of 0.
///
/// # Safety
/// `start` is null, or valid for reads of `len` bytes that nobody changes while the result lives.
pub unsafe fn bytes<'a>(start: *const CK_BYTE, len: CK_ULONG) -> Result<&'a [u8]> {
    if len == 0 {
        return Ok(&[]);
    }
    ensure(
        !start.is_null() && isize::try_from(len).is_ok(),
        CKR_ARGUMENTS_BAD,
    )?;
    // SAFETY: promised by the caller, not null, and no longer than a slice can be.
    Ok(unsafe { std::slice::from_raw_parts(start, len as usize) })
}

/// # Safety
/// `start` is null, or valid for reads of `count` attributes.
pub unsafe fn attributes(start: *const CK_ATTRIBUTE, count: CK_ULONG) -> Result<Vec<CK_ATTRIBUTE>> {
    ensure(
        count <= MAX_ATTRIBUTES && (count == 0 || !start.is_null()),
        CKR_ARGUMENTS_BAD,
    )?;
    // SAFETY: promised by the caller, and each index is below `count`.
    (0..count as usize)
        .map(|index| unsafe { read(start.add(index)) })
        .collect()
}

/// # Safety
/// As for [`attributes`], and each value is null or valid for reads of its length.
pub unsafe fn template(start: *const CK_ATTRIBUTE, count: CK_ULONG) -> Result<Template> {
    let copy = |attribute: CK_ATTRIBUTE| {
        ensure(
            attribute.ulValueLen <= MAX_VALUE_LEN,
            CKR_ATTRIBUTE_VALUE_INVALID,
        )?;
        // SAFETY: promised by the caller.
        let value = unsafe { bytes(attribute.pValue.cast(), attribute.ulValueLen) };
        let value = value.map_err(|_| CKR_ATTRIBUTE_VALUE_INVALID)?;
        Ok((attribute.type_, Bytes::new(value.to_vec())))
    };
    // SAFETY: promised by the caller.
    let attributes = unsafe { attributes(start, count) }?;
    attributes
        .into_iter()
        .map(copy)
        .collect::<Result<_>>()
        .map(Template)
}

const MAX_ATTRIBUTES: CK_ULONG = 1024;
const MAX_VALUE_LEN: CK_ULONG = 128 * 1024;
