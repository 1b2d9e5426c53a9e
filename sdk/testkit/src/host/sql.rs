//! SQL in the test's transaction.

use std::sync::Arc;

use elements_builtins::sql::direct::Operation;
use elements_harness::{Need, Session};
use elements_sdk::__private::native;
use elements_sdk::sql::Params;
use elements_sdk::{Error, ErrorKind, Result};
use serde::de::DeserializeOwned;

use super::wire;
use crate::guard::Access;
use crate::{Argument, or_panic};

/// The test's transaction, which its atoms work in too. It takes statements, parameters and rows as
/// the SDK's [`Sql`](elements_sdk::sql::Sql) does: with `?` on every database, and through serde.
///
/// A statement that fails leaves the transaction usable.
#[derive(Clone, Debug)]
pub struct Sql(Arc<Session>);

impl Argument for Sql {
    async fn of(access: Access<'_>) -> crate::Result<Self> {
        access.session(Need::DataSource).await.map(Self)
    }
}

impl Sql {
    /// `sqlite`, `postgres` or `mysql`.
    pub fn dialect(&self) -> &'static str {
        or_panic(self.0.source()).address().dialect().name()
    }

    /// Runs a statement and returns the number of rows that it matched.
    pub async fn execute(&self, statement: &str, params: impl Params) -> Result<u64> {
        let operation = Operation::Execute(statement.to_owned(), wire::send(params.values()?));
        Ok(self.0.perform(operation).await.map_err(wire::error)?.count)
    }

    /// All rows of a query.
    pub async fn query<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Params,
    ) -> Result<Vec<T>> {
        let operation = Operation::Query(statement.to_owned(), wire::send(params.values()?));
        let answer = self.0.perform(operation).await.map_err(wire::error)?;
        let rows = answer.rows.into_iter().map(wire::receive);
        rows.map(|row| native::read_row(&answer.columns, row)).collect()
    }

    /// The row of a query that has exactly one.
    pub async fn query_one<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Params,
    ) -> Result<T> {
        <[T; 1]>::try_from(self.query(statement, params).await?).map(|[row]| row).map_err(|rows| {
            let kind = if rows.is_empty() { ErrorKind::NotFound } else { ErrorKind::Invalid };
            let message = format!("expected one row, and the query has {}", rows.len());
            Error { kind, ..Error::new(message) }
        })
    }

    /// Runs `work` in a transaction of its own, which commits unless it fails. A running one is
    /// committed first, even in the mode `rollback`, and begun anew afterwards. Whatever the test
    /// and its atoms do during `work` is in the new one.
    ///
    /// Nothing is left to flush afterwards, and the entity cache is empty.
    pub async fn new_transaction<T>(&self, work: impl AsyncFnOnce() -> Result<T>) -> Result<T> {
        new_transaction(&self.0, work).await
    }
}

pub(super) async fn new_transaction<T>(
    session: &Arc<Session>,
    work: impl AsyncFnOnce() -> Result<T>,
) -> Result<T> {
    let was_running = session.switch(true, true).await.map_err(wire::error)?;
    let result = work().await;
    let ended = session.switch(result.is_ok(), was_running).await.map_err(wire::error);
    result.and_then(|value| ended.map(|_| value))
}
