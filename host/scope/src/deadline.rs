use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use crate::{Failure, Kind};

/// When work must be done, and the setting that says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline {
    at: Instant,
    limit: Duration,
}

impl Deadline {
    /// `limit` from now.
    pub fn after(limit: Duration) -> Self {
        Self { at: Instant::now() + limit, limit }
    }

    /// The time that is left.
    pub fn remaining(self) -> Duration {
        self.at.saturating_duration_since(Instant::now())
    }

    /// Runs `work` until it ends or the deadline passes.
    ///
    /// # Cancel safety
    ///
    /// At the deadline `work` is dropped wherever it stands.
    pub async fn bound<T>(
        self,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        timeout_at(self.at, work).await.unwrap_or_else(|_| Err(self.passed()))
    }

    pub(crate) fn check(self) -> Result<(), Failure> {
        if self.remaining().is_zero() { Err(self.passed()) } else { Ok(()) }
    }

    fn passed(self) -> Failure {
        let limit = self.limit;
        Failure::new(
            Kind::Deadline,
            format!("the deadline of {limit:?} passed (`limits.deadline`)"),
        )
    }
}
