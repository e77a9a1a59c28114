//! `libpiv_middleware.so`: SP 800-73-4 Part 3 for C, over piv-core. `include/piv.h` is the manual.

#![deny(unsafe_code, unsafe_op_in_unsafe_fn)]
#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::undocumented_unsafe_blocks,
    clippy::unwrap_used
)]

mod connection;
#[allow(unsafe_code)]
mod ffi;
mod handles;
mod status;
mod templates;
