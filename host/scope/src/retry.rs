use std::time::Duration;

use crate::{Failure, Kind};

/// When a failed attempt is followed by another.
#[derive(Clone, Copy, Debug)]
pub struct RetryPolicy {
    /// The most attempts, the first included.
    pub attempts: u32,
    /// The longest pause after the first attempt. It doubles with each further one.
    pub backoff: Duration,
    /// Where the doubling stops.
    pub max_backoff: Duration,
    /// Whether failures that are not marked retryable are retried too.
    pub any_error: bool,
}

impl RetryPolicy {
    /// The pause before the next attempt, or `None` if there is to be none.
    pub(crate) fn pause_after(&self, attempt: u32, failure: &Failure) -> Option<Duration> {
        // The work may be durable already; doing it again could pay twice.
        let unsafe_to_repeat = matches!(failure.kind, Kind::OutcomeUnknown | Kind::PartialCommit);
        if unsafe_to_repeat || attempt >= self.attempts || !(failure.retryable || self.any_error) {
            return None;
        }
        let doubled = self.backoff.saturating_mul(2_u32.saturating_pow(attempt - 1));
        Some(doubled.min(self.max_backoff).mul_f64(fastrand::f64()))
    }
}
