//! Time-outs that the server enforces, so that they hold when this process is frozen or cut off.

use std::time::Duration;

/// What a server allows one transaction. A stricter setting of the server's own still holds, and
/// SQLite has none of this.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timeouts {
    /// The longest statement, and the longest silence of the client. Default: the server's own.
    pub step: Option<Duration>,
    /// Whether a statement fails with a conflict in place of queuing for a lock. Default: false.
    pub gives_way: bool,
}

impl Timeouts {
    /// [`Self::step`] in whole `unit`s, and at most the server's `own` unless that is 0.
    pub(crate) fn step_in(self, unit: Duration, own: u64) -> u64 {
        // Both servers count milliseconds in 31 bits.
        const LONGEST: Duration = Duration::from_secs(24 * 24 * 60 * 60);
        let Some(step) = self.step else { return own };
        let wanted = step.min(LONGEST).as_nanos().div_ceil(unit.as_nanos()).max(1) as u64;
        if own == 0 { wanted } else { wanted.min(own) }
    }
}
