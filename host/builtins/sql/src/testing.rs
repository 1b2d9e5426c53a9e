//! What a test kit needs of a data source.

use elements_scope::Failure;

use super::{DataSource, SharedTransaction};

impl DataSource {
    /// Makes scopes work in savepoints of `transaction`, one scope after another, instead of in
    /// transactions of their own. It must have begun with savepoints. `None` ends that.
    pub fn lend(&self, transaction: Option<SharedTransaction>) {
        *self.arrangements.lent.lock() = transaction;
        self.evict_cache();
    }

    /// Makes the next statement of a scope fail instead of run. Several calls queue up.
    pub fn fail_next_statement(&self, failure: Failure) {
        self.arrangements.statement_faults.lock().push_back(failure);
    }

    /// Makes the next commit of a scope roll back and fail. Several calls queue up.
    pub fn fail_next_commit(&self, failure: Failure) {
        self.arrangements.commit_faults.lock().push_back(failure);
    }

    /// Withdraws the faults that have not struck, and counts them.
    pub fn withdraw_faults(&self) -> usize {
        let queues = [&self.arrangements.statement_faults, &self.arrangements.commit_faults];
        queues.into_iter().map(|faults| faults.lock().drain(..).count()).sum()
    }

    /// Forgets every row in the second-level cache.
    pub fn evict_cache(&self) {
        self.entities.cache.clear();
    }
}
