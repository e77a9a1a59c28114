//! A session, and the calls that are made in one.

mod active;
mod derive;
mod keys;
mod login;
mod manage;
mod objects;
mod operation;
mod start;
mod wrap;

pub use operation::{Output, Purpose};

use cryptoki_sys::*;
use piv_token::PinEntry;

use crate::object::Store;
use crate::token::Token;

pub struct Session {
    slot: CK_SLOT_ID,
    read_write: bool,
    search: Option<std::vec::IntoIter<CK_OBJECT_HANDLE>>,
    operations: active::Active,
    /// A context-specific login that no operation has used yet.
    pin_entry: Option<PinEntry>,
}

/// All that one call in a session can reach.
pub struct Call<'a> {
    pub handle: CK_SESSION_HANDLE,
    pub session: &'a mut Session,
    pub token: &'a mut Token,
    pub store: &'a mut Store,
}

impl Session {
    pub fn new(slot: CK_SLOT_ID, read_write: bool) -> Self {
        Self {
            slot,
            read_write,
            search: None,
            operations: active::Active::default(),
            pin_entry: None,
        }
    }

    pub fn is_read_write(&self) -> bool {
        self.read_write
    }

    /// When the login has ended.
    pub fn forget_plaintexts(&mut self) {
        self.operations
            .with_private_keys()
            .for_each(operation::Operation::forget_plaintext);
    }
}

impl Call<'_> {
    pub fn info(&self) -> CK_SESSION_INFO {
        let read_write = self.session.read_write;
        CK_SESSION_INFO {
            slotID: self.session.slot,
            state: match (self.token.card.is_user(), read_write) {
                _ if self.token.card.is_officer() => CKS_RW_SO_FUNCTIONS,
                (true, true) => CKS_RW_USER_FUNCTIONS,
                (true, false) => CKS_RO_USER_FUNCTIONS,
                (false, true) => CKS_RW_PUBLIC_SESSION,
                (false, false) => CKS_RO_PUBLIC_SESSION,
            },
            flags: CKF_SERIAL_SESSION | if read_write { CKF_RW_SESSION } else { 0 },
            ulDeviceError: 0,
        }
    }

    /// C_SessionCancel.
    pub fn cancel(&mut self, flags: CK_FLAGS) {
        if flags & CKF_FIND_OBJECTS != 0 {
            self.session.search = None;
        }
        self.session.operations.cancel(flags);
    }
}
