//! A scope's hold on a transaction: its own, or a savepoint in one that a test has lent.

use std::collections::VecDeque;
use std::sync::Arc;

use elements_database::{Error, ErrorKind, Transaction};
use elements_scope::Failure;
use tokio::sync::{MappedMutexGuard, Mutex, MutexGuard, OwnedMutexGuard};

/// A transaction that several parties use, one statement at a time.
#[derive(Clone, Default)]
pub struct SharedTransaction(Arc<Mutex<Option<Transaction>>>);

impl SharedTransaction {
    /// Puts in a transaction, or none, and returns the one that was there.
    pub async fn replace(&self, transaction: Option<Transaction>) -> Option<Transaction> {
        std::mem::replace(&mut *self.0.lock().await, transaction)
    }

    /// The transaction, for as long as the guard lives.
    pub async fn lock(&self) -> Result<MappedMutexGuard<'_, Transaction>, Error> {
        MutexGuard::try_map(self.0.lock().await, Option::as_mut).map_err(|_| ended())
    }
}

fn ended() -> Error {
    Error::new(ErrorKind::Invalid, "the transaction has ended")
}

pub(super) type Faults = parking_lot::Mutex<VecDeque<Failure>>;

/// What a test has arranged for a data source.
#[derive(Default)]
pub(super) struct Arrangements {
    pub(super) lent: parking_lot::Mutex<Option<SharedTransaction>>,
    /// Savepoints form a stack, so scopes take turns in a lent transaction.
    turn: Arc<Mutex<()>>,
    pub(super) statement_faults: Faults,
    pub(super) commit_faults: Faults,
}

pub(super) struct Link {
    transaction: SharedTransaction,
    pub(super) is_lent: bool,
    _turn: Option<OwnedMutexGuard<()>>,
}

impl Link {
    pub(super) fn own(transaction: Transaction) -> Self {
        Self {
            transaction: SharedTransaction(Arc::new(Mutex::new(Some(transaction)))),
            is_lent: false,
            _turn: None,
        }
    }

    /// With `has_turn`, a scope that waits for this one is in the transaction already.
    pub(super) async fn borrow(
        lent: SharedTransaction,
        arrangements: &Arrangements,
        has_turn: bool,
    ) -> Result<Self, Error> {
        let _turn =
            if has_turn { None } else { Some(arrangements.turn.clone().lock_owned().await) };
        lent.lock().await?.savepoint().await?;
        Ok(Self { transaction: lent, is_lent: true, _turn })
    }

    pub(super) async fn transaction(&self) -> Result<MappedMutexGuard<'_, Transaction>, Error> {
        self.transaction.lock().await
    }

    pub(super) async fn commit(self) -> Result<(), Error> {
        if self.is_lent {
            return self.transaction().await?.release_savepoint().await;
        }
        self.transaction.replace(None).await.ok_or_else(ended)?.commit().await
    }

    pub(super) async fn rollback(self) {
        if self.is_lent {
            // If this fails the transaction is broken, which its owner learns from its next use.
            let _ = async { self.transaction().await?.rollback_to_savepoint().await }.await;
        } else if let Some(transaction) = self.transaction.replace(None).await {
            transaction.rollback().await;
        }
    }
}
