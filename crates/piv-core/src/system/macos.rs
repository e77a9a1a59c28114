//! The PCSC framework, which is a layer over CryptoTokenKit. The folders are Linux's, as ssh's and git's are.

use super::{System, linux};

pub const SYSTEM: System = System {
    // Apple promises no count, so none is relied on.
    counts_insertions: false,
    no_service: "the smart card service cannot be reached; plug in the reader or token",
    access_denied: "the system denied access to smart cards; a sandboxed program needs the entitlement com.apple.security.smartcard",
    ..linux::SYSTEM
};
