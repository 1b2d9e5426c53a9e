//! A transaction for each scope, on a connection from the pool.

use std::time::Duration;

use async_trait::async_trait;
use elements_database::{Begin, Timeouts};
use elements_scope::{Failure, Resources};

use super::contention::Patience;
use super::link::{Begun, Commit, Link, SharedTransaction, TransactionFactory};
use super::{DataSource, failure, nesting};

/// How much later than the host the server ends a transaction, so that a host that is alive
/// reports the time-out itself.
const SERVER_MARGIN: Duration = Duration::from_secs(1);

pub(super) struct Pooled;

#[async_trait]
impl TransactionFactory for Pooled {
    async fn begin(
        &self,
        source: &DataSource,
        resources: &Resources,
        begin: Begin,
    ) -> Result<Begun, Failure> {
        let (mut timeouts, patience) = (Timeouts::default(), Patience::of(source, resources).await);
        let left = resources.terms().deadline.remaining();
        let longest = source.transaction_timeout.map_or(left, |timeout| timeout.min(left));
        (timeouts.step, timeouts.gives_way) = (Some(longest + SERVER_MARGIN), patience.gives_way);
        let copy = match source.replica.as_ref().filter(|_| resources.is_read_only()) {
            Some(replica) => Box::pin(replica.begin(begin, timeouts)).await,
            None => None,
        };
        let mut transaction = match copy {
            Some(transaction) => transaction,
            None => {
                let _waiting = nesting::wait_for_connection(source, resources)?;
                match resources.is_read_only() {
                    true => Box::pin(source.pool().begin_read_only(begin, timeouts)).await,
                    false => source.pool().begin_with(begin, timeouts).await,
                }
                .map_err(failure)?
            }
        };
        if source.has_company.get() == Some(&true) || resources.terms().parent.is_some() {
            transaction.watch_writes();
        }
        let link = Box::new(Exclusive(SharedTransaction::new(transaction)));
        Ok(Begun { link, timeouts, patience })
    }
}

struct Exclusive(SharedTransaction);

#[async_trait]
impl Link for Exclusive {
    fn transaction(&self) -> &SharedTransaction {
        &self.0
    }

    fn is_exclusive(&self) -> bool {
        true
    }

    async fn into_commit(self: Box<Self>) -> Result<Commit, Failure> {
        Ok(Box::pin(self.0.take().await.map_err(failure)?.commit()))
    }

    async fn rollback(self: Box<Self>) {
        if let Ok(transaction) = self.0.take().await {
            transaction.rollback().await;
        }
    }
}
