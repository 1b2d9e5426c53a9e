//! One attempt's transaction on one data source.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use elements_database::{
    Begin, Cursor, Dialect, Done, Error, ErrorKind, Rows, Statement, Transaction, Value,
};
use elements_provision::format_size;
use elements_scope::{Effect, Failure, Kind, Resources, Slot};
use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_util::task::AbortOnDropHandle;
use tracing::{Instrument, Span};

use super::entities::Footprint;
use super::link::{Faults, Link};
use super::monitor::Watch;
use super::nesting::{self, Held};
use super::{DataSource, failure};

/// Asks later attempts to take SQLite's writer lock from the start.
const WRITES: &str = "writes";
/// Asks later attempts to pay for a savepoint around each statement.
const SURVIVES_ERRORS: &str = "survives errors";

/// What a data source keeps for one attempt.
#[derive(Default)]
pub(super) struct State {
    phase: tokio::sync::Mutex<Phase>,
    pub(super) footprint: parking_lot::Mutex<Footprint>,
    /// Whether the work is a test's own, for which its injected faults are not meant.
    pub(super) is_spared: AtomicBool,
}

impl Slot for State {}

#[derive(Default)]
enum Phase {
    #[default]
    Unused,
    Open(Box<Open>),
    Ended,
}

struct Open {
    link: Link,
    has_written: bool,
    watch: Watch,
    /// The error that the database ended the transaction over.
    broken_by: Option<Failure>,
    /// When `transaction-timeout` strikes, and the task that sees to it between statements.
    expiry: Option<Expiry>,
}

/// An atom's view of the transaction. Dropping it leaves the transaction as it is.
#[derive(Clone)]
pub struct Session {
    pub(super) source: Arc<DataSource>,
    pub(super) resources: Resources,
    pub(super) state: Arc<State>,
    atom: Arc<str>,
    result_limit: usize,
    /// The parent of its statements' spans.
    pub(super) span: Span,
}

impl Session {
    pub(super) fn new(
        source: Arc<DataSource>,
        resources: Resources,
        atom: Arc<str>,
        result_limit: u64,
    ) -> Self {
        let (state, result_limit) =
            (resources.slot(source.id), usize::try_from(result_limit).unwrap_or(usize::MAX));
        Self { span: resources.span().clone(), source, resources, state, atom, result_limit }
    }

    pub(crate) async fn execute(
        &self,
        statement: &Statement,
        params: &[Value],
    ) -> Result<Done, Failure> {
        self.run(statement, params, |transaction, statement, params| {
            Box::pin(transaction.execute(statement, params))
        })
        .await
    }

    pub(crate) async fn query(
        &self,
        statement: &Statement,
        params: &[Value],
    ) -> Result<Rows, Failure> {
        let limit = self.result_limit;
        self.run(statement, params, move |transaction, statement, params| {
            Box::pin(transaction.query(statement, params, limit))
        })
        .await
    }

    pub(super) async fn batch(
        &self,
        statement: &Statement,
        rows: &[Vec<Value>],
    ) -> Result<u64, Failure> {
        self.run(statement, rows, |transaction, statement, rows| {
            Box::pin(transaction.batch(statement, rows))
        })
        .await
    }

    pub(super) async fn open_cursor(
        &self,
        statement: &Statement,
        params: &[Value],
    ) -> Result<Cursor, Failure> {
        self.run(statement, params, |transaction, statement, params| {
            Box::pin(transaction.open_cursor(statement, params))
        })
        .await
    }

    pub(super) async fn fetch(
        &self,
        statement: &Statement,
        cursor: &mut Cursor,
        max_rows: u32,
    ) -> Result<Rows, Failure> {
        let mut phase = self.state.phase.lock().await;
        let open = self.ensure_open(&mut phase, statement).await?;
        let fetching = async {
            open.link.transaction().await?.fetch(cursor, max_rows, self.result_limit).await
        };
        let result = until(open.expiry.as_ref(), fetching).await;
        self.settle(&mut phase, result).await
    }

    async fn run<P: ?Sized + Sync, T>(
        &self,
        statement: &Statement,
        params: &P,
        send: impl for<'a> FnOnce(
            &'a mut Transaction,
            &'a Statement,
            &'a P,
        ) -> BoxFuture<'a, Result<T, Error>>,
    ) -> Result<T, Failure> {
        let mut phase = self.state.phase.lock().await;
        let open = self.ensure_open(&mut phase, statement).await?;
        let span = open.watch.statement(&self.atom, statement, &self.span);
        if let Some(fault) = self.state.next_fault(&self.source.arrangements.statement_faults) {
            return Err(self.decided(fault));
        }
        let sending = async { send(&mut *open.link.transaction().await?, statement, params).await };
        let result = until(open.expiry.as_ref(), sending.instrument(span)).await;
        self.settle(&mut phase, result).await
    }

    async fn ensure_open<'p>(
        &self,
        phase: &'p mut Phase,
        statement: &Statement,
    ) -> Result<&'p mut Open, Failure> {
        self.resources.ensure_running()?;
        let writes = statement.writes() || statement.locks();
        if writes && self.source.pool().dialect() == Dialect::Sqlite {
            nesting::check_writer(&self.source, &self.resources)?;
            self.resources.leave_hint(self.source.id, WRITES);
        }
        if matches!(phase, Phase::Unused) {
            *phase = Phase::Open(Box::new(Box::pin(self.begin(writes)).await?));
        }
        let Phase::Open(open) = phase else {
            return Err(Failure::new(Kind::Invalid, "the transaction has ended"));
        };
        open.check(&self.source, &self.resources)?;
        if !self.resources.can_start_over() {
            open.link.transaction().await.map_err(failure)?.survive_errors();
        }
        Ok(open)
    }

    async fn begin(&self, writes: bool) -> Result<Open, Failure> {
        let Self { source, resources, state, .. } = self;
        let hinted = |hint| resources.has_hint(source.id, hint);
        let begin = Begin { write: writes || hinted(WRITES), savepoints: hinted(SURVIVES_ERRORS) };
        state.footprint.lock().begin(&source.entities.cache);
        let lent = source.arrangements.lent.lock().clone();
        let link = if let Some(lent) = lent {
            // What the test has written is not committed either.
            state.footprint.lock().touch_everything();
            Link::borrow(
                lent,
                &source.arrangements,
                !nesting::holders(source, resources).is_empty(),
            )
            .await
        } else {
            let _waiting = nesting::wait_for_connection(source, resources)?;
            source.pool().begin(begin).await.map(Link::own)
        };
        let link = link.map_err(|error| self.failed(error))?;
        Held::note(source, resources, false);

        let expiry = source.transaction_timeout.map(|timeout| {
            let (at, state, resources) =
                (Instant::now() + timeout, state.clone(), resources.clone());
            let watchdog = tokio::spawn(async move {
                sleep_until(at).await;
                resources.doom(&timed_out(timeout));
                // On a task of its own, because ending the transaction stops this one.
                tokio::spawn(async move { state.rollback().await });
            });
            (at, timeout, AbortOnDropHandle::new(watchdog))
        });
        Ok(Open {
            link,
            has_written: false,
            watch: source.monitor.watch(resources.terms()),
            broken_by: None,
            expiry,
        })
    }

    async fn settle<T>(
        &self,
        phase: &mut Phase,
        result: Result<Result<T, Error>, Failure>,
    ) -> Result<T, Failure> {
        let result = match result {
            Ok(result) => result.map_err(|error| self.failed(error)),
            Err(expired) => {
                self.resources.doom(&expired);
                phase.rollback().await;
                Err(expired)
            }
        };
        if let Phase::Open(open) = phase
            && let Ok(transaction) = open.link.transaction().await
        {
            Held::note(
                &self.source,
                &self.resources,
                transaction.holds_writer_lock() && !open.link.is_lent,
            );
            open.broken_by = result.as_ref().err().filter(|_| transaction.is_broken()).cloned();
            open.has_written = transaction.has_written();
            self.resources.note_store(self.source.id, open.has_written);
        }
        result
    }

    fn failed(&self, error: Error) -> Failure {
        let too_large = error.kind == ErrorKind::TooLarge && self.result_limit < usize::MAX;
        let mut failure = failure(error);
        if too_large {
            let limit = format_size(self.result_limit as u64);
            failure.message += &format!(
                "; one result may hold {limit} (`limits.query-result`), so read a larger one with a cursor"
            );
        }
        self.decided(failure)
    }

    /// A conflict or a lost connection decides the attempt, whatever the atom makes of the error.
    fn decided(&self, failure: Failure) -> Failure {
        if failure.retryable {
            self.resources.doom(&failure);
        }
        failure
    }
}

type Expiry = (Instant, Duration, AbortOnDropHandle<()>);

async fn until<T>(expiry: Option<&Expiry>, work: impl Future<Output = T>) -> Result<T, Failure> {
    match expiry {
        Some((at, timeout, _)) => timeout_at(*at, work).await.map_err(|_| timed_out(*timeout)),
        None => Ok(work.await),
    }
}

fn timed_out(timeout: Duration) -> Failure {
    Failure::new(
        Kind::Deadline,
        format!("the transaction took longer than {timeout:?} (`transaction-timeout`)"),
    )
}

impl Open {
    /// Fails if the atom has gone on after an error that ended the transaction.
    ///
    /// On PostgreSQL every error does. Savepoints prevent that at the price of a round trip for
    /// each statement, so they are used only in the attempts after one has shown the need.
    fn check(&self, source: &DataSource, resources: &Resources) -> Result<(), Failure> {
        let Some(cause) = self.broken_by.clone() else { return Ok(()) };
        let mut failure =
            cause.context("the atom went on after an error that ended the transaction");
        if source.pool().dialect() == Dialect::Postgres
            && !resources.has_hint(source.id, SURVIVES_ERRORS)
        {
            resources.leave_hint(source.id, SURVIVES_ERRORS);
            failure = failure.retryable();
        }
        resources.doom(&failure);
        Err(failure)
    }
}

impl Phase {
    fn end(&mut self) -> Option<Box<Open>> {
        if let Self::Open(open) = std::mem::replace(self, Self::Ended) { Some(open) } else { None }
    }

    async fn rollback(&mut self) {
        if let Some(open) = self.end() {
            open.link.rollback().await;
            open.watch.end(false);
        }
    }
}

impl State {
    fn next_fault(&self, faults: &Faults) -> Option<Failure> {
        if self.is_spared.load(Ordering::Acquire) { None } else { faults.lock().pop_front() }
    }

    pub(super) async fn prepare(
        &self,
        source: &DataSource,
        resources: &Resources,
    ) -> Result<(), Failure> {
        let Phase::Open(open) = &mut *self.phase.lock().await else { return Ok(()) };
        // From here on a time-out could only cause a partial commit.
        if let Some((_, timeout, _)) = open.expiry.take().filter(|(at, ..)| *at <= Instant::now()) {
            return Err(timed_out(timeout));
        }
        open.check(source, resources)?;
        // Finding out costs a round trip, and matters only to the cache and to other stores.
        if self.footprint.lock().is_in_doubt()
            && (source.entities.cache.is_used() || resources.stores() > 1)
        {
            let asked = async { open.link.transaction().await?.may_have_written().await };
            if asked.await.map_err(failure)? {
                open.has_written = true;
                self.footprint.lock().touch_everything();
            }
        }
        Ok(())
    }

    pub(super) async fn commit(&self, source: &DataSource) -> Result<Effect, Failure> {
        let open = match std::mem::replace(&mut *self.phase.lock().await, Phase::Ended) {
            Phase::Unused => return Ok(Effect::None),
            Phase::Open(open) => open,
            Phase::Ended => {
                return Err(Failure::new(
                    Kind::Deadline,
                    "the transaction was rolled back (`transaction-timeout`)",
                ));
            }
        };
        if let Some(fault) = self.next_fault(&source.arrangements.commit_faults) {
            Phase::Open(open).rollback().await;
            return Err(fault);
        }
        let effect = if open.has_written { Effect::Durable } else { Effect::None };
        let eviction =
            source.entities.cache.begin_commit(std::mem::take(&mut *self.footprint.lock()));
        let result = open.link.commit().await;
        drop(eviction);
        open.watch.end(result.is_ok());
        result.map(|()| effect).map_err(failure)
    }

    pub(super) async fn rollback(&self) {
        self.phase.lock().await.rollback().await;
    }
}
