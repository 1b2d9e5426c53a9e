//! Keeps the write-ahead log from growing without end.
//!
//! SQLite starts its log over only at a moment when no reader uses it, and overlapping readers leave
//! no such moment. Keeping writers out makes one: the readers that begin after everything has been
//! copied to the database no longer use the log.

use std::time::Duration;

use super::Session;
use crate::Address;

/// The size in bytes past which the log is emptied.
pub(super) const LIMIT: u64 = 16 << 20;
const FIRST_PATIENCE: Duration = Duration::from_secs(1);
/// The patience doubles this often.
const DOUBLINGS: u32 = 6;

/// How emptying the log of one file has gone. It belongs to the holder of the writer lock.
#[derive(Default)]
pub(crate) struct LogTrimming {
    /// The tries in a row that a reader has outlasted, and the log's size at the last one.
    failures: u32,
    size: u64,
}

impl LogTrimming {
    pub fn is_due(&mut self, size: u64) -> bool {
        if (1..self.size).contains(&size) {
            *self = Self::default();
        }
        size > self.size + LIMIT
    }

    /// Waits for the readers, longer each time that one has outlasted the wait.
    pub async fn trim(&mut self, session: &mut Session, address: &Address) {
        let (size, patience) =
            (session.log_size(), FIRST_PATIENCE * (1 << self.failures.min(DOUBLINGS)));
        *self = match session.empty_log(patience).await {
            Ok(()) => Self::default(),
            Err(cause) => {
                tracing::warn!(
                    %cause,
                    "the write-ahead log of {address} has grown to {} MiB, and writers have waited \
                     up to {patience:?} for a long reader to end",
                    size >> 20
                );
                Self { failures: self.failures + 1, size }
            }
        };
    }
}
