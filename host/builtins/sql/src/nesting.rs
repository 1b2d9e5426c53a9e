//! Keeps a nested scope from waiting for what only its parent can give back.

use std::sync::atomic::{AtomicU32, Ordering};

use elements_database::Pool;
use elements_scope::{Failure, Kind, Resources, Slot};
use parking_lot::Mutex;

use super::DataSource;

/// All data sources share one slot, since two of them may be one SQLite file.
const SHARED: usize = 0;

/// The connections that an attempt holds.
#[derive(Default)]
pub(super) struct Held(Mutex<Vec<Connection>>);

struct Connection {
    source: usize,
    /// Its pool, if it has that pool's writer lock.
    writer: Option<Pool>,
}

impl Slot for Held {}

impl Held {
    pub(super) fn note(source: &DataSource, resources: &Resources, is_writer: bool) {
        let held = resources.slot::<Self>(SHARED);
        let mut held = held.0.lock();
        held.retain(|connection| connection.source != source.id);
        held.push(Connection {
            source: source.id,
            writer: is_writer.then(|| source.pool().clone()),
        });
    }

    fn any(resources: &Resources, matches: impl Fn(&Connection) -> bool) -> bool {
        resources.existing::<Self>(SHARED).is_some_and(|held| held.0.lock().iter().any(matches))
    }
}

/// The enclosing scopes that have not ended. One whose last hooks are running holds nothing.
fn parents(resources: &Resources) -> impl Iterator<Item = &Resources> {
    resources.lineage().skip(1).filter(|parent| !parent.has_ended())
}

/// Fails if SQLite's writer lock is with a scope that waits for this one.
pub(super) fn check_writer(source: &DataSource, resources: &Resources) -> Result<(), Failure> {
    let is_writer = |held: &Connection| {
        held.writer.as_ref().is_some_and(|pool| pool.shares_writer_lock(source.pool()))
    };
    let problem = if parents(resources).any(|parent| Held::any(parent, is_writer)) {
        "the enclosing scope has written to it; write there first, or in one scope"
    } else if Held::any(resources, |held| held.source != source.id && is_writer(held)) {
        "this scope has written to it through another data source"
    } else {
        return Ok(());
    };
    let message = format!(
        "a write to `{}` would wait forever: SQLite has one writer, and {problem}",
        source.name
    );
    Err(Failure::new(Kind::Invalid, message))
}

/// The enclosing scopes that have a transaction on `source`, innermost first.
pub(super) fn holders<'a>(source: &DataSource, resources: &'a Resources) -> Vec<&'a Resources> {
    parents(resources).filter(|parent| Held::any(parent, |held| held.source == source.id)).collect()
}

/// Counts the connections that enclosing scopes hold as blocked, for as long as the guard lives.
/// Fails if that is all of them, as then none can come free.
pub(super) fn wait_for_connection<'a>(
    source: &'a DataSource,
    resources: &Resources,
) -> Result<Blocked<'a>, Failure> {
    let holders = holders(source, resources);
    let (own, most) = (
        u32::try_from(holders.len()).unwrap_or(u32::MAX),
        source.pool().settings().max_connections,
    );
    let blocked = Blocked(&source.blocked, own);
    let all = source.blocked.fetch_add(own, Ordering::AcqRel) + own;
    let Some(outermost) = holders.last().filter(|_| all >= most) else { return Ok(blocked) };
    let message = format!(
        "a nested scope would wait forever: enclosing scopes hold all {most} connections of `{}` (`max-connections`)",
        source.name
    );
    if own >= most {
        return Err(Failure::new(Kind::Invalid, message));
    }
    // Others are stuck in the same way, and can go on once this one has given its connections back.
    let failure = Failure::new(Kind::Conflict, message);
    outermost.doom(&failure.clone().retryable());
    Err(failure)
}

pub(super) struct Blocked<'a>(&'a AtomicU32, u32);

impl Drop for Blocked<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Ordering::AcqRel);
    }
}
