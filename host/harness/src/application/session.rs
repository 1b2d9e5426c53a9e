//! The transaction that a test and its atoms share.

use std::fmt;
use std::sync::Arc;

use elements_builtins::jobs::Scheduler;
use elements_builtins::sql::direct::{Answer, Operation};
use elements_builtins::sql::{DataSource, SharedTransaction, failure};
use elements_database::Begin;
use elements_runtime::Provision;
use elements_scope::{Failure, Kind};

use super::draft::unknown;
use crate::Result;
use crate::worker::Worker;

pub(super) const NO_DATA_SOURCE: &str =
    "the test has no data source for SQL\n  help: declare an atom with `use: sql`";

/// The launched provision. While the test's transaction runs, each scope is a savepoint in it.
pub struct Session {
    pub(super) worker: Worker,
    pub(super) provision: Arc<Provision>,
    source: Option<Arc<DataSource>>,
    pub(super) transaction: SharedTransaction,
}

impl Session {
    pub(super) fn new(
        worker: Worker,
        provision: Arc<Provision>,
        source: Option<Arc<DataSource>>,
    ) -> Self {
        Self { worker, provision, source, transaction: SharedTransaction::default() }
    }

    /// The data source that holds the test's database.
    pub fn source(&self) -> Result<&Arc<DataSource>> {
        self.source.as_ref().ok_or_else(|| NO_DATA_SOURCE.to_owned())
    }

    pub(super) async fn begin(&self) -> Result<(), Failure> {
        let Some(pool) = self.source.as_ref().map(|source| source.pool()) else { return Ok(()) };
        let begin = Begin { write: !pool.settings().read_only, savepoints: true };
        self.transaction.replace(Some(pool.begin(begin).await.map_err(failure)?)).await;
        self.lend(Some(&self.transaction));
        Ok(())
    }

    /// Says whether a transaction was running.
    pub(super) async fn end(&self, commits: bool) -> Result<bool, Failure> {
        let Some(transaction) = self.transaction.replace(None).await else { return Ok(false) };
        self.lend(None);
        if commits {
            transaction.commit().await.map_err(failure)?;
        } else {
            transaction.rollback().await;
        }
        Ok(true)
    }

    /// Another data source on the same database would otherwise wait for the test's locks.
    fn lend(&self, transaction: Option<&SharedTransaction>) {
        let own = self.source.as_ref().map(|source| source.address());
        let sources = self.provision.services::<DataSource>().into_iter();
        let alike = sources.filter(|(_, source)| Some(source.address()) == own);
        alike.for_each(|(_, source)| source.lend(transaction.cloned()));
    }

    /// Runs a statement or works on an entity, in the test's transaction if it has one.
    pub async fn perform(&self, operation: Operation) -> Result<Answer, Failure> {
        let source = self.source().map_err(|missing| Failure::new(Kind::Invalid, missing))?;
        self.worker.run(source.clone().perform(operation)).await
    }

    /// Runs the job `ATOM.JOB` now. The outer error says that there is no such job, and the inner
    /// one is the job's own.
    pub async fn run_job(&self, name: &str) -> Result<Result<(), Failure>> {
        let schedulers = self.provision.services::<Scheduler>();
        let has_it = |scheduler: &Scheduler| scheduler.names().any(|known| known == name);
        let Some((_, scheduler)) = schedulers.iter().find(|(_, scheduler)| has_it(scheduler))
        else {
            let known = schedulers.iter().flat_map(|(_, scheduler)| scheduler.names());
            return Err(unknown("job", name, &Vec::from_iter(known)));
        };
        let (scheduler, name) = (scheduler.clone(), name.to_owned());
        Ok(self.worker.run(async move { scheduler.run(&name).await }).await)
    }

    /// How often a scope has been retried since the launch.
    pub fn retries(&self) -> u64 {
        let atoms = self.provision.report().into_iter();
        atoms.filter_map(|atom| atom.figures).map(|figures| figures.retries).sum()
    }

    /// Ends the running transaction and perhaps begins the next. Says whether one was running.
    pub async fn switch(self: &Arc<Self>, commits: bool, begins: bool) -> Result<bool, Failure> {
        let session = self.clone();
        let switching = async move {
            let ended = session.end(commits).await;
            if begins {
                session.begin().await?;
            }
            ended
        };
        self.worker.run(switching).await
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.provision.name())
    }
}
