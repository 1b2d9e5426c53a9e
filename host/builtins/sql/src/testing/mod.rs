//! What a test needs of a data source: scopes that work in its transaction, and faults.
//!
//! The first use replaces the data source's [`TransactionFactory`] with one that does both. The
//! rest of the crate knows only that trait.

mod faults;
mod savepoint;

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use elements_database::Begin;
use elements_scope::{Failure, Resources, Slot};
use parking_lot::Mutex;

use self::faults::{Faults, Faulty};
use super::link::{Begun, TransactionFactory};
use super::pooled::Pooled;
use super::{DataSource, SharedTransaction};

#[derive(Default)]
struct TestFactory {
    lent: Mutex<Option<SharedTransaction>>,
    /// Savepoints form a stack, so scopes take turns in a lent transaction.
    turn: Arc<tokio::sync::Mutex<()>>,
    faults: Arc<Faults>,
}

/// Marks an attempt whose work is the test's own, for which its faults are not meant.
#[derive(Default)]
pub(super) struct Spared;

impl Slot for Spared {}

#[async_trait]
impl TransactionFactory for TestFactory {
    async fn begin(
        &self,
        source: &DataSource,
        resources: &Resources,
        begin: Begin,
    ) -> Result<Begun, Failure> {
        let lent = self.lent.lock().clone();
        let mut begun = match lent {
            Some(lent) => savepoint::begin(lent, &self.turn, source, resources).await?,
            None => Pooled.begin(source, resources, begin).await?,
        };
        if resources.existing::<Spared>(source.id).is_none() {
            begun.link = Box::new(Faulty { inner: begun.link, faults: self.faults.clone() });
        }
        Ok(begun)
    }
}

impl DataSource {
    /// Makes scopes work in savepoints of `transaction`, one scope after another, instead of in
    /// transactions of their own. It must have begun with savepoints. `None` ends that.
    pub fn lend(&self, transaction: Option<SharedTransaction>) {
        *self.test_factory().lent.lock() = transaction;
        self.evict_cache();
    }

    /// Makes the next statement of a scope fail instead of run. Several calls queue up.
    ///
    /// Faults do not reach a transaction that began before the first call of this method, of
    /// [`fail_next_commit`](Self::fail_next_commit) or of [`lend`](Self::lend). To inject one in
    /// the middle of a scope, call `lend(None)` before the launch.
    pub fn fail_next_statement(&self, failure: Failure) {
        self.test_factory().faults.statements.lock().push_back(failure);
    }

    /// Makes the next commit of a scope roll back and fail. Several calls queue up. It reaches the
    /// same transactions as [`fail_next_statement`](Self::fail_next_statement).
    pub fn fail_next_commit(&self, failure: Failure) {
        self.test_factory().faults.commits.lock().push_back(failure);
    }

    /// Withdraws the faults that have not struck, and counts them.
    pub fn withdraw_faults(&self) -> usize {
        let Faults { statements, commits } = &*self.test_factory().faults;
        [statements, commits].into_iter().map(|faults| faults.lock().drain(..).count()).sum()
    }

    /// Forgets every row in the second-level cache.
    pub fn evict_cache(&self) {
        self.entities.cache.clear();
    }

    fn test_factory(&self) -> &TestFactory {
        let factory: &dyn Any = &**self.factory.get_or_init(|| Box::new(TestFactory::default()));
        factory.downcast_ref().expect("no other module replaces the factory")
    }
}
