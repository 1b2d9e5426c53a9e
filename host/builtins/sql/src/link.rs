//! Where a scope gets its transaction from, and how it holds it.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use elements_database::{Begin, Error, ErrorKind, Timeouts, Transaction};
use elements_scope::{Failure, Resources};
use futures_util::future::BoxFuture;
use tokio::sync::{MappedMutexGuard, Mutex, MutexGuard};

use super::DataSource;
use super::contention::Patience;

/// Begins the transactions of a data source's scopes.
#[async_trait]
pub(super) trait TransactionFactory: Any + Send + Sync {
    async fn begin(
        &self,
        source: &DataSource,
        resources: &Resources,
        begin: Begin,
    ) -> Result<Begun, Failure>;
}

/// A transaction that has just begun, and the terms on which it waits for locks.
pub(super) struct Begun {
    pub(super) link: Box<dyn Link>,
    pub(super) timeouts: Timeouts,
    pub(super) patience: Patience,
}

/// A scope's hold on a transaction.
#[async_trait]
pub(super) trait Link: Send + Sync {
    /// The transaction, for its settings and for what continues a statement.
    fn transaction(&self) -> &SharedTransaction;

    /// The transaction, for a new statement.
    fn for_statement(&self) -> Result<&SharedTransaction, Failure> {
        Ok(self.transaction())
    }

    /// Whether the transaction is the scope's alone. If not, it outlasts the scope, and its locks,
    /// time-outs and earlier writes are not the scope's.
    fn is_exclusive(&self) -> bool;

    /// Gives the commit, which is sent when it is awaited. After an error from this call itself,
    /// nothing has been sent and the work is undone.
    async fn into_commit(self: Box<Self>) -> Result<Commit, Failure>;

    async fn rollback(self: Box<Self>);
}

pub(super) type Commit = BoxFuture<'static, Result<(), Error>>;

/// A transaction that several parties use, one statement at a time.
#[derive(Clone, Default)]
pub struct SharedTransaction(Arc<Mutex<Option<Transaction>>>);

impl SharedTransaction {
    pub(super) fn new(transaction: Transaction) -> Self {
        Self(Arc::new(Mutex::new(Some(transaction))))
    }

    /// Puts in a transaction, or none, and returns the one that was there.
    pub async fn replace(&self, transaction: Option<Transaction>) -> Option<Transaction> {
        std::mem::replace(&mut *self.0.lock().await, transaction)
    }

    /// The transaction, for as long as the guard lives.
    pub async fn lock(&self) -> Result<MappedMutexGuard<'_, Transaction>, Error> {
        MutexGuard::try_map(self.0.lock().await, Option::as_mut).map_err(|_| ended())
    }

    pub(super) async fn take(&self) -> Result<Transaction, Error> {
        self.replace(None).await.ok_or_else(ended)
    }
}

fn ended() -> Error {
    Error::new(ErrorKind::Invalid, "the transaction has ended")
}
