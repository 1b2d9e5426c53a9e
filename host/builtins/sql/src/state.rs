//! What a data source keeps for one attempt, and how that ends.

use std::sync::Arc;
use std::time::Duration;

use elements_database::{Settings, Timeouts};
use elements_scope::{Effect, Failure, Kind, Resources, Slot, Stake};
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::contention::Patience;
use super::entities::Footprint;
use super::link::Link;
use super::monitor::Watch;
use super::{DataSource, Record, failure};

#[derive(Default)]
pub(super) struct State {
    pub(super) phase: tokio::sync::Mutex<Phase>,
    pub(super) footprint: Mutex<Footprint>,
    /// The record of the scope, if this data source keeps it.
    pub(super) record: Mutex<Option<Arc<Record>>>,
    /// Known once it is prepared.
    stake: Mutex<Option<Stake>>,
}

impl Slot for State {
    fn close(&self, committed: bool) {
        self.record.lock().take().into_iter().for_each(|record| record.end_attempt(committed));
    }
}

#[derive(Default)]
pub(super) enum Phase {
    #[default]
    Unused,
    Open(Box<Open>),
    Ended,
}

pub(super) struct Open {
    pub(super) link: Box<dyn Link>,
    pub(super) work: Work,
    pub(super) watch: Watch,
    /// What the attempt fails with if it goes on, since the database has ended the transaction.
    pub(super) broken_by: Option<Failure>,
    /// When `transaction-timeout` strikes, and the task that sees to it between statements.
    pub(super) expiry: Option<Expiry>,
    pub(super) timeouts: Timeouts,
    pub(super) patience: Patience,
}

pub(super) type Expiry = (Instant, Duration, AbortOnDropHandle<()>);

/// The most that the work has done in a transaction. The host's records do not count.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Work {
    /// Nothing, or queries that are known to have changed nothing.
    None,
    /// Queries, behind which a view could write.
    Queries,
    /// Queries that call a function which could write.
    Calls,
    Changes,
}

pub(super) fn timed_out(timeout: Duration) -> Failure {
    Failure::new(
        Kind::Deadline,
        format!("the transaction took longer than {timeout:?} (`transaction-timeout`)"),
    )
}

impl Open {
    /// Fails if the atom has gone on after an error that ended the transaction. Otherwise it makes
    /// sure that the attempt does not count on a retry which it can no longer have.
    pub(super) async fn go_on(&mut self, resources: &Resources) -> Result<(), Failure> {
        if let Some(failure) = &self.broken_by {
            resources.doom(failure);
            return Err(failure.clone());
        }
        if !resources.can_start_over() {
            self.link.transaction().lock().await.map_err(failure)?.survive_errors();
            if self.timeouts.gives_way {
                self.wait_for_locks(self.timeouts.step)
                    .await
                    .inspect_err(|lost| resources.doom(lost))?;
            }
        }
        Ok(())
    }

    async fn wait_for_locks(&mut self, step: Option<Duration>) -> Result<(), Failure> {
        (self.timeouts.step, self.timeouts.gives_way) = (step, false);
        let setting =
            async { self.link.transaction().lock().await?.set_timeouts(self.timeouts).await };
        setting.await.map_err(failure)
    }
}

impl Phase {
    pub(super) async fn rollback(&mut self) {
        if let Self::Open(open) = std::mem::replace(self, Self::Ended) {
            open.link.rollback().await;
            open.watch.end(false);
        }
    }
}

impl State {
    pub(super) async fn is_open(&self) -> bool {
        matches!(*self.phase.lock().await, Phase::Open(_))
    }

    pub(super) fn stake(&self) -> Stake {
        self.stake.lock().unwrap_or(Stake::None)
    }

    pub(super) async fn prepare(
        &self,
        source: &DataSource,
        resources: &Resources,
    ) -> Result<(), Failure> {
        let Phase::Open(open) = &mut *self.phase.lock().await else { return Ok(()) };
        // From here on a time-out could only cause a partial commit.
        if let Some((_, timeout, _)) = open.expiry.take().filter(|(at, ..)| *at <= Instant::now()) {
            return Err(timed_out(timeout));
        }
        open.go_on(resources).await?;
        // Whether a query has written costs a round trip to find out, so only those ask who need to:
        // the order of several stores, the account of an enclosing scope, and the cache.
        let is_in_company = resources.stores() > 1 || resources.terms().parent.is_some();
        if matches!(open.work, Work::Queries | Work::Calls)
            && is_in_company
            && open.link.is_exclusive()
        {
            let asked = async { open.link.transaction().lock().await?.has_hidden_writes().await };
            open.work = if asked.await.map_err(failure)? { Work::Changes } else { Work::None };
            if open.work == Work::Changes {
                self.footprint.lock().touch_everything();
            }
        } else if self.footprint.lock().is_in_doubt()
            && (source.entities.cache.is_used() || resources.stores() > 1)
        {
            let asked = async { open.link.transaction().lock().await?.may_have_written().await };
            if asked.await.map_err(failure)? {
                self.footprint.lock().touch_everything();
            }
        }
        let has_work = open.work >= Work::Calls;
        *self.stake.lock() = Some(match &*self.record.lock() {
            Some(record) => Stake::Record { with_work: has_work || !record.is_logged() },
            None if has_work => Stake::Work,
            None => Stake::None,
        });
        Ok(())
    }

    /// Gets ready to commit as one of `stores`.
    pub(super) async fn before_commit(
        &self,
        source: &DataSource,
        resources: &Resources,
        stores: &[&str],
    ) -> Result<(), Failure> {
        let record = self.record.lock().clone();
        if let (Some(record), Stake::Record { with_work }) = (record, self.stake()) {
            record.log(resources, with_work, &stores[1..]).await?;
        }
        match &mut *self.phase.lock().await {
            // The server must not end the transaction while it waits for the others' commits.
            Phase::Open(open) if open.link.is_exclusive() => {
                let each =
                    source.pool().settings().commit_timeout.max(Settings::default().commit_timeout);
                open.wait_for_locks(Some(each.saturating_mul(stores.len() as u32))).await
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn commit(&self, source: &DataSource) -> Result<Effect, Failure> {
        let open = match std::mem::replace(&mut *self.phase.lock().await, Phase::Ended) {
            Phase::Unused => return Ok(Effect::None),
            Phase::Open(open) => open,
            Phase::Ended => {
                return Err(Failure::new(
                    Kind::Deadline,
                    "the transaction was rolled back (`transaction-timeout`)",
                ));
            }
        };
        let commit = match open.link.into_commit().await {
            Ok(commit) => commit,
            Err(failure) => {
                open.watch.end(false);
                return Err(failure);
            }
        };
        self.record.lock().iter().for_each(|record| record.begin_commit());
        let effect = if self.stake() == Stake::None { Effect::None } else { Effect::Durable };
        let eviction =
            source.entities.cache.begin_commit(std::mem::take(&mut *self.footprint.lock()));
        let result = commit.await;
        drop(eviction);
        open.watch.end(result.is_ok());
        match result.map_err(failure) {
            Ok(()) => Ok(effect),
            // With nothing written, both outcomes are the same.
            Err(lost)
                if lost.kind == Kind::OutcomeUnknown
                    && (open.work, effect) == (Work::None, Effect::None) =>
            {
                Err(Failure::new(Kind::Unavailable, lost.message).retryable())
            }
            Err(failure) => Err(failure),
        }
    }

    pub(super) async fn rollback(&self) {
        self.phase.lock().await.rollback().await;
    }
}
