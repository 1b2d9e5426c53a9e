//! Whether a transaction has written, which the text of its statements does not always tell.

use super::Transaction;
use crate::session::Session;
use crate::{Dialect, Error, Statement, Value};

/// Changing rows takes a stronger lock on their table than reading or locking them does. Only a
/// foreign table can be changed without a transaction id, and the test for that is cheaper.
const POSTGRES_HAS_CHANGED_ROWS: &str = "SELECT CASE \
    WHEN pg_catalog.txid_current_if_assigned() IS NULL \
      AND NOT EXISTS (SELECT FROM pg_catalog.pg_foreign_table) THEN false \
    ELSE EXISTS (SELECT FROM pg_catalog.pg_locks l \
      JOIN pg_catalog.pg_class c ON c.oid = l.relation \
      WHERE l.pid = pg_catalog.pg_backend_pid() AND l.mode NOT IN ('AccessShareLock', 'RowShareLock') \
      AND c.relkind NOT IN ('i', 'I', 't') AND left(c.relname, 10) <> '_elements_') END";

impl Transaction {
    /// Whether a statement for which [`Statement::writes`] holds, or a script, has been sent.
    pub fn has_written(&self) -> bool {
        self.has_written
    }

    /// As [`Self::has_written`], but also true if a query may have written through a view. On
    /// PostgreSQL that takes a round trip, and a row lock counts too.
    pub async fn may_have_written(&mut self) -> Result<bool, Error> {
        const ASK: &str = "SELECT pg_catalog.txid_current_if_assigned() IS NOT NULL";
        match self.lease.session() {
            _ if self.has_written => Ok(true),
            Session::Sqlite(_) => Ok(false),
            Session::Mysql(session) => Ok(session.queries_may_write),
            Session::Postgres(_) => {
                self.has_written = self.ask_postgres(ASK).await?;
                Ok(self.has_written)
            }
        }
    }

    /// Gets ready for [`Self::has_hidden_writes`]. On MySQL that costs a round trip before the
    /// first query that could write.
    pub fn watch_writes(&mut self) {
        self.watches_writes = self.dialect() == Dialect::Mysql;
    }

    /// Whether its queries have changed rows, through a function or a view. Row locks and the
    /// host's own tables do not count. In doubt it is true, so call [`Self::watch_writes`] first.
    pub async fn has_hidden_writes(&mut self) -> Result<bool, Error> {
        let is_watched = self.watches_writes;
        match self.lease.session() {
            Session::Sqlite(_) => Ok(false),
            Session::Postgres(_) => self.ask_postgres(POSTGRES_HAS_CHANGED_ROWS).await,
            Session::Mysql(session) => match session.row_changes_before {
                Some(before) => Ok(self.row_changes().await? != before),
                None => Ok(!is_watched),
            },
        }
    }

    pub(super) async fn note_writes_before(&mut self, statement: &Statement) -> Result<(), Error> {
        let is_due = matches!(self.lease.session(), Session::Mysql(session)
            if session.row_changes_before.is_none()
                && !statement.changes_rows()
                && (session.queries_may_write || statement.writes()));
        if is_due {
            let count = self.row_changes().await?;
            if let Session::Mysql(session) = self.lease.session() {
                session.row_changes_before = Some(count);
            }
        }
        Ok(())
    }

    async fn row_changes(&mut self) -> Result<u64, Error> {
        self.usable()?;
        self.lease.running = true;
        let count = match self.lease.session() {
            Session::Mysql(session) => session.row_changes().await,
            _ => Ok(0),
        };
        self.lease.running = false;
        count.map_err(|error| self.break_with(error))
    }

    async fn ask_postgres(&mut self, question: &str) -> Result<bool, Error> {
        let (question, has_written) =
            (Statement::trusted(Dialect::Postgres, question)?, self.has_written);
        let answer = self.query(&question, &[], 1 << 10).await;
        // The question itself calls functions that are not known to be harmless.
        self.has_written = has_written;
        Ok(answer?.rows != [[Value::Boolean(false)]])
    }
}
