//! One attempt's transaction on one database.

use std::sync::Arc;

use elements_drivers::neo4j::{Error, ErrorKind, Fields, Transaction};
use elements_provision::format_size;
use elements_scope::{Effect, Failure, Kind, Resources, Slot};
use tokio::sync::Mutex;

use super::failure;
use super::service::Source;

/// What a database keeps for one attempt.
#[derive(Default)]
pub(super) struct State(Mutex<Option<Open>>);

impl Slot for State {}

struct Open {
    transaction: Transaction,
    may_have_written: bool,
    /// The error that ended the transaction.
    broken_by: Option<Failure>,
}

impl Open {
    /// Neo4j has no savepoints, so what came before an error is lost with it.
    fn check(&self) -> Result<(), Failure> {
        if self.transaction.is_open() {
            return Ok(());
        }
        let interrupted = || Failure::new(Kind::Failed, "a statement was interrupted");
        let cause = self.broken_by.clone().unwrap_or_else(interrupted);
        Err(cause.context("the atom went on after an error that ended the transaction"))
    }
}

/// An atom's view of the transaction. Dropping it leaves the transaction as it is.
pub struct Session {
    source: Arc<Source>,
    resources: Resources,
    state: Arc<State>,
    result_limit: u64,
}

impl Session {
    pub(super) fn new(source: Arc<Source>, resources: Resources, result_limit: u64) -> Self {
        Self { state: resources.slot(source.id), source, resources, result_limit }
    }

    /// Runs a statement, and returns its rows if they are wanted.
    pub(super) async fn run(
        &self,
        statement: &str,
        params: Fields,
        wants_rows: bool,
    ) -> Result<Vec<Fields>, Failure> {
        let writes = self.source.guard.check(statement).map_err(failure)?;
        let mut open = self.state.0.lock().await;
        self.resources.ensure_running()?;
        let open = match &mut *open {
            Some(open) => open,
            unused => {
                let transaction =
                    self.source.pool.begin().await.map_err(|error| self.failed(error))?;
                unused.insert(Open { transaction, may_have_written: false, broken_by: None })
            }
        };
        open.check()?;
        open.may_have_written |= writes;
        self.resources.note_store(self.source.id, open.may_have_written);
        let result = if wants_rows {
            let limit = usize::try_from(self.result_limit).unwrap_or(usize::MAX);
            open.transaction.query(statement, params, limit).await
        } else {
            open.transaction.execute(statement, params).await.map(|()| Vec::new())
        };
        let result = result.map_err(|error| self.failed(error));
        open.broken_by = result.as_ref().err().filter(|_| !open.transaction.is_open()).cloned();
        result
    }

    fn failed(&self, error: Error) -> Failure {
        let is_over_limit = error.kind == ErrorKind::TooLarge && error.code.is_none();
        let mut failure = failure(error);
        if is_over_limit {
            failure.message += &format!(
                "; one result may hold {} (`limits.query-result`), so read it in pages with LIMIT",
                format_size(self.result_limit)
            );
        }
        // A conflict or a lost connection decides the attempt, whatever the atom makes of it.
        if failure.retryable {
            self.resources.doom(&failure);
        }
        failure
    }
}

impl State {
    pub(super) async fn prepare(&self) -> Result<(), Failure> {
        self.0.lock().await.as_ref().map_or(Ok(()), Open::check)
    }

    pub(super) async fn commit(&self) -> Result<Effect, Failure> {
        let Some(open) = self.0.lock().await.take() else { return Ok(Effect::None) };
        match open.transaction.commit().await {
            Ok(()) if open.may_have_written => Ok(Effect::Durable),
            // With nothing written, both outcomes are the same.
            Err(error) if open.may_have_written || error.kind != ErrorKind::OutcomeUnknown => {
                Err(failure(error))
            }
            _ => Ok(Effect::None),
        }
    }

    pub(super) async fn rollback(&self) {
        let open = self.0.lock().await.take();
        if let Some(open) = open {
            open.transaction.rollback().await;
        }
    }
}
