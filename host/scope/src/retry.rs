use std::time::Duration;

use crate::Failure;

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
        let is_worth_it = (failure.retryable || self.any_error) && !failure.may_have_committed();
        if !is_worth_it || attempt >= self.attempts {
            return None;
        }
        let doubled = self.backoff.saturating_mul(2_u32.saturating_pow(attempt - 1));
        Some(doubled.min(self.max_backoff).mul_f64(fastrand::f64()))
    }
}
