//! What can be told of an APDU without giving away its data.

use std::sync::Arc;
use std::time::Duration;

use crate::StatusWord;

/// Is called after each APDU.
pub type Observer = Arc<dyn Fn(Exchange) + Send + Sync>;

/// One APDU and its answer.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Exchange {
    /// CLA, INS, P1 and P2.
    pub header: [u8; 4],
    /// The length of the whole command.
    pub command_len: usize,
    /// The length of the answer's data.
    pub answer_len: usize,
    /// `None` if no answer came.
    pub status: Option<StatusWord>,
    /// How long it took.
    pub time: Duration,
}
