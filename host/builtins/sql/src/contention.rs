//! Keeps the scopes that wait for a locked row from taking every connection.
//!
//! A quarter of the pool may wait for locks straight away. Any further transaction gives way when
//! it meets one, and its scope is retried in a line that takes at most half of the pool.

use std::sync::Arc;

use elements_database::{Dialect, Pool};
use elements_scope::{Failure, Resources};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{DataSource, nesting};

/// Asks later attempts to get in line.
const HAS_GIVEN_WAY: &str = "has given way";

pub(super) struct Contention {
    at_once: Arc<Semaphore>,
    line: Arc<Semaphore>,
}

/// How one transaction deals with the locks of others.
#[derive(Default)]
pub(super) struct Patience {
    pub(super) gives_way: bool,
    _place: Option<OwnedSemaphorePermit>,
}

impl Contention {
    /// None where there is nothing to share out. SQLite's writers queue without a connection.
    pub(super) fn of(pool: &Pool) -> Option<Self> {
        let connections = pool.settings().max_connections as usize;
        let part = |parts: usize| Arc::new(Semaphore::new((connections / parts).max(1)));
        (pool.dialect() != Dialect::Sqlite && connections >= 3)
            .then(|| Self { at_once: part(4), line: part(2) })
    }
}

impl Patience {
    /// Waits in line if an earlier attempt has given way.
    pub(super) async fn of(source: &DataSource, resources: &Resources) -> Self {
        // The enclosing scope may have the place in line that this one would wait for.
        let Some(Contention { at_once, line }) =
            source.contention.as_ref().filter(|_| nesting::holders(source, resources).is_empty())
        else {
            return Self::default();
        };
        if resources.has_hint(source.id, HAS_GIVEN_WAY) {
            return Self { gives_way: false, _place: line.clone().acquire_owned().await.ok() };
        }
        let place = at_once.clone().try_acquire_owned().ok();
        // Giving way must not use up the attempt that a real conflict needs.
        let has_attempts = resources.attempt() + 1 < resources.terms().retry.attempts;
        Self {
            gives_way: place.is_none() && has_attempts && resources.can_start_over(),
            _place: place,
        }
    }

    /// Sends later attempts to the line if a lock is what has failed this one.
    pub(super) fn learn(&self, source: &DataSource, resources: &Resources, failure: &Failure) {
        if self.gives_way && matches!(failure.detail("code"), Some("55P03" | "1205")) {
            resources.leave_hint(source.id, HAS_GIVEN_WAY);
        }
    }
}
