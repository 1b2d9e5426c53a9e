//! One attempt's transaction on one data source.

use std::sync::Arc;

use elements_database::{
    Begin, Cursor, Dialect, Done, Error, ErrorKind, Load, Rows, Statement, Transaction, Value,
};
use elements_provision::format_size;
use elements_scope::{Failure, Kind, Resources};
use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_util::task::AbortOnDropHandle;
use tracing::{Instrument, Span};

use super::link::Begun;
use super::nesting::{self, Held};
use super::state::{Expiry, Open, Phase, State, Work, timed_out};
use super::{DataSource, failure};

/// Asks later attempts to take SQLite's writer lock from the start.
const WRITES: &str = "writes";
/// Asks later attempts to pay for a savepoint around each statement.
const SURVIVES_ERRORS: &str = "survives errors";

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
    /// Whether its statements keep a [`Record`](super::Record), and are no part of the work.
    pub(super) is_bookkeeping: bool,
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
        let span = resources.span().clone();
        Self { span, source, resources, state, atom, result_limit, is_bookkeeping: false }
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

    pub(super) async fn load(&self, load: Load, rows: Vec<Vec<Value>>) -> Result<u64, Failure> {
        let input = (load, rows);
        self.run(input.0.statement(), &input, |transaction, _, (load, rows)| {
            Box::pin(transaction.load(load, rows))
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
            open.link.transaction().lock().await?.fetch(cursor, max_rows, self.result_limit).await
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
        let transaction = open.link.for_statement().map_err(|failure| self.decided(failure))?;
        open.work = open.work.max(match () {
            () if self.is_bookkeeping || self.resources.is_read_only() => Work::None,
            () if statement.changes_rows() => Work::Changes,
            () if statement.writes() => Work::Calls,
            () => Work::Queries,
        });
        let sending = async { send(&mut *transaction.lock().await?, statement, params).await };
        let result = until(open.expiry.as_ref(), sending.instrument(span)).await;
        self.settle(&mut phase, result).await
    }

    async fn ensure_open<'p>(
        &self,
        phase: &'p mut Phase,
        statement: &Statement,
    ) -> Result<&'p mut Open, Failure> {
        self.resources.ensure_running()?;
        let writes = statement.changes_rows() || statement.locks();
        if writes && self.resources.is_read_only() {
            let message = "the route is read-only, so it can neither change rows nor lock them";
            return Err(Failure::new(Kind::Denied, message));
        }
        if writes && self.source.pool().dialect() == Dialect::Sqlite {
            nesting::check_writer(&self.source, &self.resources)?;
            self.resources.leave_hint(self.source.id, WRITES);
        }
        if matches!(phase, Phase::Unused) {
            *phase = Phase::Open(Box::new(self.begin(writes).await?));
        }
        let Phase::Open(open) = phase else {
            return Err(Failure::new(Kind::Invalid, "the transaction has ended"));
        };
        open.go_on(&self.resources).await?;
        Ok(open)
    }

    async fn begin(&self, writes: bool) -> Result<Open, Failure> {
        let Self { source, resources, state, .. } = self;
        let hinted = |hint| resources.has_hint(source.id, hint);
        let begin = Begin { write: writes || hinted(WRITES), savepoints: hinted(SURVIVES_ERRORS) };
        state.footprint.lock().begin(&source.entities.cache);
        let begun = source.factory().begin(source, resources, begin).await;
        let Begun { link, timeouts, patience } = begun.map_err(|failure| self.decided(failure))?;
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
            work: Work::None,
            watch: source.monitor.watch(resources.terms()),
            broken_by: None,
            expiry,
            timeouts,
            patience,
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
            && let Ok(transaction) = open.link.transaction().lock().await
        {
            Held::note(
                &self.source,
                &self.resources,
                transaction.holds_writer_lock() && open.link.is_exclusive(),
            );
            let cause = result.as_ref().err().filter(|_| transaction.is_broken());
            cause
                .iter()
                .for_each(|cause| open.patience.learn(&self.source, &self.resources, cause));
            open.broken_by = cause.map(|cause| self.broken_by(cause));
            let has_written = transaction.has_written() && !self.resources.is_read_only();
            self.resources.note_store(self.source.id, has_written);
        }
        result
    }

    /// What the attempt fails with if the atom goes on after an error that ended the transaction.
    ///
    /// On PostgreSQL every error does. Savepoints prevent that at the price of two round trips for
    /// each statement, so they are used only in the attempts after one has shown the need.
    fn broken_by(&self, cause: &Failure) -> Failure {
        let Self { source, resources, .. } = self;
        let failure =
            cause.clone().context("the atom went on after an error that ended the transaction");
        if cause.retryable
            || source.pool().dialect() != Dialect::Postgres
            || resources.has_hint(source.id, SURVIVES_ERRORS)
        {
            return failure;
        }
        resources.leave_hint(source.id, SURVIVES_ERRORS);
        resources.require_restart(&failure);
        failure.retryable()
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

async fn until<T>(expiry: Option<&Expiry>, work: impl Future<Output = T>) -> Result<T, Failure> {
    match expiry {
        Some((at, timeout, _)) => timeout_at(*at, work).await.map_err(|_| timed_out(*timeout)),
        None => Ok(work.await),
    }
}
