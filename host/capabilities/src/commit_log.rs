//! Work that must be done only once, even if its scope commits to several stores.
//!
//! A record is a row which says that some work has been done, such as an idempotency key. Its store
//! commits first. The log tells a repeat that finds the record whether the others have followed.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use elements_database::{Statement, Value};
use elements_scope::{Failure, Resources};

/// The log of the records that one [store](crate::sql::SqlStore::commit_log) keeps.
#[async_trait]
pub trait CommitLog: Send + Sync {
    /// Creates its tables, unless a scope of the provision makes just one commit. All stores must
    /// have started.
    async fn create(&self) -> Result<(), Failure>;

    /// Deletes what has expired.
    async fn purge(&self) -> Result<(), Failure>;

    /// The record called `id`. `mark` sets whether its row stands for work that has committed in
    /// every store, given that and the id.
    fn record(
        self: Arc<Self>,
        id: String,
        lifetime: Duration,
        mark: Option<Statement>,
    ) -> Arc<dyn Record>;
}

/// What has become of the attempt that wrote a record.
#[derive(PartialEq, Eq)]
pub enum Earlier {
    /// It has no entry in the log.
    NotLogged,
    /// All of its work has committed.
    Committed,
    /// None of its work has committed. The record is this scope's now.
    Undone,
}

/// One request's or one delivery's use of the log, over all attempts of its scope.
#[async_trait]
pub trait Record: Send + Sync {
    /// Its id, as a parameter.
    fn id(&self) -> Value;

    /// Writes the record's row in the scope's transaction, whose store then commits first. Returns
    /// the number of rows that the statement matched.
    async fn write(
        self: Arc<Self>,
        scope: &Resources,
        statement: &Statement,
        params: &[Value],
    ) -> Result<u64, Failure>;

    /// Reads the row in the scope's transaction, by a query whose one parameter is the id.
    async fn read(
        &self,
        scope: &Resources,
        query: &Statement,
    ) -> Result<Option<Vec<Value>>, Failure>;

    /// For a scope that has found the record there. A partial commit is an error.
    async fn earlier(&self, scope: &Resources) -> Result<Earlier, Failure>;

    /// Whether an attempt of its scope has committed.
    fn has_committed(&self) -> bool;

    /// Whether the scope has failed in its commit, so that the record may be there.
    fn is_in_doubt(&self) -> bool;

    /// Records how the scope has ended, which its own transactions could not. `must_not_repeat`
    /// keeps a repeat from running even if none of the work has committed.
    async fn settle(&self, failure: Option<&Failure>, must_not_repeat: bool);

    /// From now on, the scopes inside this one leave a receipt with what they write.
    fn cover_nested(self: Arc<Self>, scope: &Resources, expires: i64);

    /// A partial commit, if a nested scope has left a receipt for this record.
    async fn nested_commit(&self, scope: &Resources) -> Result<Option<Failure>, Failure>;

    /// Whether [`Self::nested_commit`] can be asked after the record is written, when no earlier
    /// attempt is running any more. At a stricter level of isolation a query in the scope's own
    /// transaction would get in the way of the receipts, so it is asked before.
    fn can_look_late(&self) -> bool;
}
