//! Agreement among hosts on which of them does what. A host that works alone has neither.

use std::pin::Pin;

use async_trait::async_trait;
use elements_scope::{Cancel, Failure};

/// Work that is done under a lease.
pub type LeasedWork = Pin<Box<dyn Future<Output = Result<(), Failure>> + Send>>;

/// Gives one host at a time the right to do something.
#[async_trait]
pub trait Leases: Send + Sync {
    /// None if some host has the lease called `name`.
    async fn take(&self, name: &str) -> Result<Option<Box<dyn Lease>>, Failure>;
}

/// It lapses unless it is [held](Self::hold).
#[async_trait]
pub trait Lease: Send {
    /// Renews the lease while `work` runs, and gives it up afterwards. If the lease is about to
    /// lapse, `cancel` is forced, so that no commit of the work begins after that.
    async fn hold(self: Box<Self>, cancel: Cancel, work: LeasedWork) -> Result<(), Failure>;
}

/// The state of scheduled jobs, which all hosts have in common.
#[async_trait]
pub trait SharedSchedules: Send + Sync {
    /// Whether this host is the first to ask for the firing at `time`, in milliseconds since 1970.
    async fn claim(&self, job: &str, schedule: &str, time: i64) -> Result<bool, Failure>;

    /// Whether some host has paused the job.
    async fn is_paused(&self, job: &str) -> Result<bool, Failure>;

    /// Pauses or resumes the job for all hosts.
    async fn pause(&self, job: &str, paused: bool) -> Result<(), Failure>;
}
