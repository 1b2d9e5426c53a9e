//! A transaction that fails where a test has asked for it.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use elements_scope::Failure;
use parking_lot::Mutex;

use crate::link::{Commit, Link, SharedTransaction};

/// The faults that have yet to strike.
#[derive(Default)]
pub(super) struct Faults {
    pub(super) statements: Mutex<VecDeque<Failure>>,
    pub(super) commits: Mutex<VecDeque<Failure>>,
}

pub(super) struct Faulty {
    pub(super) inner: Box<dyn Link>,
    pub(super) faults: Arc<Faults>,
}

#[async_trait]
impl Link for Faulty {
    fn transaction(&self) -> &SharedTransaction {
        self.inner.transaction()
    }

    fn for_statement(&self) -> Result<&SharedTransaction, Failure> {
        let fault = self.faults.statements.lock().pop_front();
        fault.map_or_else(|| self.inner.for_statement(), Err)
    }

    fn is_exclusive(&self) -> bool {
        self.inner.is_exclusive()
    }

    async fn into_commit(self: Box<Self>) -> Result<Commit, Failure> {
        let fault = self.faults.commits.lock().pop_front();
        let Some(fault) = fault else { return self.inner.into_commit().await };
        self.inner.rollback().await;
        Err(fault)
    }

    async fn rollback(self: Box<Self>) {
        self.inner.rollback().await;
    }
}
