//! A SQL database in which a built-in keeps tables of its own.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use async_trait::async_trait;
use elements_database::{Dialect, Statement, Value};
use elements_runtime::Attachment;
use elements_scope::{Failure, Kind, Resources};

use crate::commit_log::CommitLog;

/// A table of the host's own in a user's database. `_elements_formats` has the version of each.
#[derive(Clone, Copy)]
pub struct HostTable<'a> {
    /// What follows `_elements_`.
    pub name: &'a str,
    /// The version of the table and of what is in it. A table that is there already must have it.
    pub format: i64,
    /// As in `CREATE TABLE`.
    pub columns: &'a str,
    /// The name and the columns of its one index.
    pub index: (&'a str, &'a str),
}

/// A database whose transactions follow the scopes.
#[async_trait]
pub trait SqlStore: Send + Sync {
    /// Which database it is.
    fn dialect(&self) -> Dialect;

    /// Whether it refuses every write.
    fn is_read_only(&self) -> bool;

    /// Connects, for a built-in that is declared earlier than the store and so starts before it.
    async fn connect(&self) -> Result<(), Failure>;

    /// Creates a table, unless it is there.
    async fn create_table(&self, table: HostTable<'_>) -> Result<(), Failure>;

    /// As [`Self::create_table`], for a table without which the host can still run, as it may have
    /// to under a login that cannot create tables. Says whether the table is there, and warns of
    /// the `consequence` if not.
    async fn create_optional_table(
        &self,
        table: HostTable<'_>,
        consequence: &str,
    ) -> Result<bool, Failure>;

    /// Runs a statement in the scope's transaction, as a part of its work.
    async fn execute(
        self: Arc<Self>,
        scope: &Resources,
        statement: &Statement,
        params: &[Value],
    ) -> Result<(), Failure>;

    /// Runs a query outside any scope.
    async fn query_alone(
        &self,
        statement: &Statement,
        params: &[Value],
    ) -> Result<Vec<Vec<Value>>, Failure>;

    /// Runs statements in a transaction of their own.
    async fn write_alone(&self, writes: &[(&Statement, Vec<Value>)]) -> Result<(), Failure>;

    /// A log for records in this store. With `covers_nested`, a record also keeps nested scopes
    /// from committing twice.
    fn commit_log(
        self: Arc<Self>,
        attachment: &Attachment<'_>,
        covers_nested: bool,
    ) -> Arc<dyn CommitLog>;

    /// One of the host's own statements, which the guard does not check.
    fn trusted(&self, sql: &str) -> Result<Statement, Failure> {
        Statement::trusted(self.dialect(), sql)
            .map_err(|error| Failure::new(Kind::Invalid, error.message))
    }

    /// `INSERT INTO ...`, which matches no row if the key is taken.
    fn insert_if_absent(&self, rest: &str) -> Result<Statement, Failure> {
        self.trusted(&match self.dialect() {
            Dialect::Mysql => format!("INSERT IGNORE INTO {rest}"),
            _ => format!("INSERT INTO {rest} ON CONFLICT DO NOTHING"),
        })
    }

    /// The type of a column for bytes.
    fn blob_type(&self) -> &'static str {
        match self.dialect() {
            Dialect::Sqlite => "BLOB",
            Dialect::Postgres => "BYTEA",
            Dialect::Mysql => "LONGBLOB",
        }
    }
}

/// A time as the host's tables hold it.
pub fn milliseconds(time: SystemTime) -> i64 {
    i64::try_from(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis())
        .unwrap_or(i64::MAX)
}
