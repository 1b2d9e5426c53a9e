//! One request's or one delivery's use of the log, over all attempts of its scope.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use elements_capabilities::commit_log::{self, Earlier, Record as _};
use elements_capabilities::sql::{SqlStore, milliseconds};
use elements_database::{Dialect, Isolation, Statement, Value};
use elements_scope::{Failure, Kind, Resources};
use parking_lot::Mutex;

use super::entry::{Entry, State};
use super::nested::{COVERED, Covered};
use super::{Log, Table};

/// A row that says that some work has been done, such as an idempotency key.
pub(crate) struct Record {
    pub(super) log: Arc<Log>,
    pub(super) id: String,
    lifetime: Duration,
    /// Sets whether the row stands for work that has committed in every store, given that and its id.
    mark: Option<Statement>,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// The attempts that have logged an entry, by their random ids.
    logged: Vec<String>,
    /// The current attempt, if it is among them.
    current: Option<String>,
    /// The attempt of which every store is known to have committed.
    whole: Option<String>,
    /// Whether the last attempt came as far as its commit, and whether that succeeded.
    has_tried: bool,
    has_committed: bool,
}

impl Record {
    pub(super) fn new(
        log: Arc<Log>,
        id: String,
        lifetime: Duration,
        mark: Option<Statement>,
    ) -> Arc<Self> {
        Arc::new(Self { log, id, lifetime, mark, progress: Mutex::default() })
    }

    pub(crate) fn is_logged(&self) -> bool {
        self.log.entries().is_some()
    }

    /// Writes the entry and the receipts, just before the commits.
    pub(crate) async fn log(
        &self,
        resources: &Resources,
        with_work: bool,
        stores: &[&str],
    ) -> Result<(), Failure> {
        let (session, attempt) =
            (self.log.owner.bookkeeping(resources), uuid::Uuid::new_v4().to_string());
        {
            let mut progress = self.progress.lock();
            progress.logged.push(attempt.clone());
            progress.current = Some(attempt.clone());
        }
        if let Some(mark) = &self.mark {
            session.execute(mark, &[Value::Integer(0), self.id()]).await?;
        }
        let Some(entries) = self.log.entries() else { return Ok(()) };
        let now = SystemTime::now();
        let (mut entry, expires) = (
            Entry { time: milliseconds(now), with_work, stores: Vec::new() },
            milliseconds(now + self.lifetime),
        );
        for store in stores {
            let receipts = self.log.receipts_of(store);
            if let Some(Table { source, insert, .. }) = receipts {
                source
                    .bookkeeping(resources)
                    .execute(insert, &Table::receipt(&attempt, expires))
                    .await?;
            }
            entry.stores.push(((*store).to_owned(), receipts.is_some()));
        }
        let entry = Value::Bytes(serde_json::to_vec(&entry).unwrap_or_default());
        let row = [
            self.id(),
            Value::Integer(expires),
            Value::Text(attempt),
            Value::Integer(State::Open as i64),
            entry,
        ];
        entries.put(resources, &row).await
    }

    pub(crate) fn begin_commit(&self) {
        self.progress.lock().has_tried = true;
    }

    pub(crate) fn end_attempt(&self, committed: bool) {
        let mut progress = self.progress.lock();
        progress.has_committed = committed;
        if let Some(attempt) = progress.current.take().filter(|_| committed) {
            progress.whole = Some(attempt);
        }
    }
}

#[async_trait]
impl commit_log::Record for Record {
    fn id(&self) -> Value {
        Value::Text(self.id.clone())
    }

    async fn write(
        self: Arc<Self>,
        scope: &Resources,
        statement: &Statement,
        params: &[Value],
    ) -> Result<u64, Failure> {
        let session = self.log.owner.bookkeeping(scope);
        self.progress.lock().has_tried = false;
        *session.state.record.lock() = Some(self);
        Ok(session.execute(statement, params).await?.rows)
    }

    async fn read(
        &self,
        scope: &Resources,
        query: &Statement,
    ) -> Result<Option<Vec<Value>>, Failure> {
        Ok(self.log.owner.bookkeeping(scope).query(query, &[self.id()]).await?.rows.pop())
    }

    fn has_committed(&self) -> bool {
        self.progress.lock().has_committed
    }

    fn is_in_doubt(&self) -> bool {
        let progress = self.progress.lock();
        progress.has_tried && !progress.has_committed
    }

    async fn earlier(&self, resources: &Resources) -> Result<Earlier, Failure> {
        let Some(entries) = self.log.entries() else { return Ok(Earlier::NotLogged) };
        let session = entries.source.bookkeeping(resources);
        let Some(row) = session.query(&entries.lock, &[self.id()]).await?.rows.pop() else {
            // A query that has waited for a lock does not see the entry that took the row's place.
            if session.query(&entries.find, &[self.id(), Value::Integer(0)]).await?.rows.is_empty()
            {
                return Ok(Earlier::NotLogged);
            }
            return Err(Failure::new(Kind::Conflict, "another attempt is committing").retryable());
        };
        let damaged = || Failure::new(Kind::Failed, "a row of `_elements_commits` is damaged");
        let Ok([Value::Text(attempt), Value::Integer(state), Value::Bytes(entry)]) =
            <[Value; 3]>::try_from(row)
        else {
            return Err(damaged());
        };
        // A scope is retried only if none of its work has committed.
        let is_own = self.progress.lock().logged.contains(&attempt);
        let has_committed = match State::of(state).ok_or_else(damaged)? {
            _ if is_own => false,
            State::Undone => false,
            State::UndoneAfterEffects => {
                let message = "an earlier attempt has rolled back after a lasting effect";
                return Err(Failure::new(Kind::PartialCommit, message));
            }
            state => {
                let entry: Entry = serde_json::from_slice(&entry).map_err(|_| damaged())?;
                let mut found = Vec::new();
                for (store, has_receipt) in &entry.stores {
                    found.push(match self.log.receipts_of(store).filter(|_| *has_receipt) {
                        Some(receipts) => Some(receipts.has_receipt(&attempt).await?),
                        None => None,
                    });
                }
                entry.verdict(&entries.source.name, state, &found)?
            }
        };
        if has_committed {
            self.progress.lock().whole = Some(attempt);
            return Ok(Earlier::Committed);
        }
        session.execute(&entries.delete, &[self.id()]).await.map(|_| Earlier::Undone)
    }

    async fn settle(&self, failure: Option<&Failure>, must_not_repeat: bool) {
        let mut writes = Vec::new();
        {
            let (progress, entries) = (self.progress.lock(), self.log.entries());
            if let Some(attempt) = &progress.whole {
                writes.extend(
                    self.mark.iter().map(|mark| (mark, vec![Value::Integer(1), self.id()])),
                );
                let entry = vec![self.id(), Value::Text(attempt.clone())];
                writes.extend(entries.map(|entries| (&entries.delete_own, entry)));
            } else if let Some(entries) = entries.filter(|_| !progress.has_committed) {
                for attempt in &progress.logged {
                    let is_last = progress.logged.last() == Some(attempt);
                    let state = match () {
                        () if is_last && failure.is_some_and(Failure::may_have_committed) => {
                            State::Ended
                        }
                        () if must_not_repeat => State::UndoneAfterEffects,
                        () => State::Undone,
                    };
                    let entry =
                        vec![Value::Integer(state as i64), self.id(), Value::Text(attempt.clone())];
                    writes.push((&entries.conclude, entry));
                }
            }
        }
        if let Err(failure) = self.log.owner.write_alone(&writes).await {
            let (provision, cause) = (self.log.owner.monitor.provision(), failure.message);
            tracing::warn!(
                provision,
                ?cause,
                "the outcome of a scope with several stores is left for a repeat to find"
            );
        }
    }

    fn cover_nested(self: Arc<Self>, resources: &Resources, expires: i64) {
        if self.log.covers_nested {
            resources.slot::<Covered>(COVERED).0.get_or_init(|| (self, expires));
        }
    }

    fn can_look_late(&self) -> bool {
        let pool = self.log.owner.pool();
        pool.dialect() == Dialect::Sqlite
            || matches!(pool.settings().isolation, None | Some(Isolation::ReadCommitted))
    }

    async fn nested_commit(&self, scope: &Resources) -> Result<Option<Failure>, Failure> {
        self.find_nested_receipt(scope).await
    }
}
