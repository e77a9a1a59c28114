//! Card handles. A number is never used twice, so a stale one is always refused.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::connection::Connection;
use crate::status::{Result, Status};

pub fn add(connection: Connection) -> Result<u32> {
    let mut table = table();
    table.last = table.last.checked_add(1).ok_or(Status::ConnectionFailure)?;
    let key = (std::process::id(), table.last);
    table
        .open
        .insert(key, Arc::new(Mutex::new(Some(connection))));
    Ok(key.1)
}

/// Runs `call` under the handle's own lock, so that a slow card holds up no other.
pub fn with<T>(handle: u32, call: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
    let shared = table().open.get(&(std::process::id(), handle)).cloned();
    let shared = shared.ok_or(Status::InvalidCardHandle)?;
    let mut connection = shared.lock().map_err(|_| Status::CardReaderError)?;
    call(connection.as_mut().ok_or(Status::InvalidCardHandle)?)
}

/// Waits for a running call, and takes the connection.
pub fn remove(handle: u32) -> Result<Connection> {
    let shared = table().open.remove(&(std::process::id(), handle));
    let shared = shared.ok_or(Status::InvalidCardHandle)?;
    let connection = shared.lock().unwrap_or_else(PoisonError::into_inner).take();
    connection.ok_or(Status::InvalidCardHandle)
}

struct Table {
    last: u32,
    /// By process too, so that a forked child can neither use nor close its parent's.
    open: BTreeMap<(u32, u32), Arc<Mutex<Option<Connection>>>>,
}

fn table() -> MutexGuard<'static, Table> {
    static TABLE: Mutex<Table> = Mutex::new(Table {
        last: 0,
        open: BTreeMap::new(),
    });
    TABLE.lock().unwrap_or_else(PoisonError::into_inner)
}
