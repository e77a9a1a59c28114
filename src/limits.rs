/// A session handle has the slot id in its low byte.
pub const MAX_SLOTS: usize = 256;

/// On one slot.
pub const MAX_SESSIONS: usize = 1 << 20;

/// In bytes, for a secret that is a session object.
pub const MAX_SECRET_LEN: usize = 1024;
