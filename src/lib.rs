//! A PKCS#11 module for PIV cards. `docs/architecture.md` is the map.
//!
//! ```text
//! ffi -> module -> slot -> session -> mechanism -> token -> piv-core
//! ```

#![deny(unsafe_code, unsafe_op_in_unsafe_fn)]
#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::undocumented_unsafe_blocks,
    clippy::unwrap_used
)]
#![allow(
    clippy::useless_conversion,
    clippy::unnecessary_cast,
    reason = "CK_ULONG has 32 bits on some platforms"
)]

mod error;
#[allow(unsafe_code)]
mod ffi;
mod limits;
mod logging;
mod mechanism;
mod module;
mod names;
mod object;
mod readers;
mod session;
mod slot;
mod template;
mod token;
