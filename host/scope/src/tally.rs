use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::Failure;

/// Counts how attempts end.
#[derive(Debug, Default)]
pub struct Tally {
    commits: AtomicU64,
    retries: AtomicU64,
    aborts_after_effects: AtomicU64,
    aborts: Mutex<BTreeMap<&'static str, u64>>,
}

impl Tally {
    /// The attempts that have committed.
    pub fn commits(&self) -> u64 {
        self.commits.load(Ordering::Relaxed)
    }

    /// The attempts that followed a failed one.
    pub fn retries(&self) -> u64 {
        self.retries.load(Ordering::Relaxed)
    }

    /// The attempts that have aborted, by [`Failure::cause`], or as `requested`.
    pub fn aborts(&self) -> BTreeMap<&'static str, u64> {
        self.aborts.lock().clone()
    }

    /// The scopes that have aborted for good after a lasting effect.
    pub fn aborts_after_effects(&self) -> u64 {
        self.aborts_after_effects.load(Ordering::Relaxed)
    }

    pub(crate) fn abort_after_effects(&self) {
        self.aborts_after_effects.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn commit(&self) {
        self.commits.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn retry(&self) {
        self.retries.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn abort(&self, cause: Option<&Failure>) -> &'static str {
        let cause = cause.map_or("requested", Failure::cause);
        *self.aborts.lock().entry(cause).or_default() += 1;
        cause
    }
}
