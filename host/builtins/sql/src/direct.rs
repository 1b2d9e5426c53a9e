//! Statements and entities for native code, which a test kit offers beside the atoms.

use std::sync::Arc;
use std::time::Duration;

use elements_database::{Statement, Value as Cell};
use elements_scope::{Deadline, Failure, Providers, RetryPolicy, Scope, Terms};
use tokio_util::task::TaskTracker;

use super::session::Session;
use super::testing::Spared;
use super::values::{row_from_wit, row_into_wit};
pub use super::wit::entities::{Comparison, Lock, Ordering as Order, Selection, Term};
pub use super::wit::values::{Row, Scalar, Value};
use super::{DataSource, failure};

/// Long enough for someone to look around in a debugger.
const PATIENCE: Duration = Duration::from_secs(60 * 60);

/// What native code asks of a data source.
#[derive(Clone)]
pub enum Operation {
    /// Counts the rows that a trusted statement matches.
    Execute(String, Row),
    /// Gives the rows of a trusted statement.
    Query(String, Row),
    /// Works on the entity with this declaration.
    Entity(String, EntityOperation),
}

/// The functions of `elements:atom/entities`.
#[derive(Clone)]
pub enum EntityOperation {
    /// Gives the inserted row.
    Persist(Row),
    /// Gives the row with this key, if there is one.
    Find(Row, Lock),
    /// Gives the stored row.
    Merge(Row),
    /// Counts 1 if the row was there.
    Remove(Row),
    /// Gives the selected rows.
    Select(Selection),
    /// Counts the rows that pass the filter.
    Count(Vec<Term>),
}

/// What an [`Operation`] gives or counts.
#[derive(Default)]
pub struct Answer {
    /// The names of a query's columns.
    pub columns: Vec<String>,
    /// The rows.
    pub rows: Vec<Row>,
    /// The count.
    pub count: u64,
}

impl Answer {
    pub(super) fn of_rows(rows: impl IntoIterator<Item = Vec<Cell>>) -> Self {
        Self { rows: rows.into_iter().map(row_into_wit).collect(), ..Self::default() }
    }

    pub(super) fn of_count(count: u64) -> Self {
        Self { count, ..Self::default() }
    }
}

impl DataSource {
    /// Runs one operation in a scope that has no other provider, no retry and no injected faults.
    pub async fn perform(self: Arc<Self>, operation: Operation) -> Result<Answer, Failure> {
        let (backoff, max_backoff) = (Duration::ZERO, Duration::ZERO);
        let terms = Terms {
            caller: None,
            atom: "test".into(),
            operation: "test".into(),
            deadline: Deadline::after(PATIENCE),
            retry: RetryPolicy { attempts: 1, backoff, max_backoff, any_error: false },
            cancel: Default::default(),
            parent: None,
            tally: Arc::default(),
        };
        let scope = Scope::new(Providers::new(vec![self.clone()], TaskTracker::new()), terms);
        scope.run(|resources| perform(self.host_session(&resources), operation.clone())).await
    }
}

async fn perform(session: Session, operation: Operation) -> Result<Answer, Failure> {
    session.resources.slot::<Spared>(session.source.id);
    let prepare = |sql: &str| {
        let statement = Statement::trusted(session.source.pool().dialect(), sql);
        if statement.as_ref().is_ok_and(Statement::writes) {
            session.state.footprint.lock().touch_everything();
        }
        statement.map_err(failure)
    };
    match operation {
        Operation::Execute(sql, params) => {
            let done = session.execute(&prepare(&sql)?, &row_from_wit(params)).await?;
            Ok(Answer::of_count(done.rows))
        }
        Operation::Query(sql, params) => {
            let found = session.query(&prepare(&sql)?, &row_from_wit(params)).await?;
            Ok(Answer { columns: found.columns, ..Answer::of_rows(found.rows) })
        }
        Operation::Entity(declaration, operation) => {
            super::entities::perform(session, &declaration, operation).await
        }
    }
}
