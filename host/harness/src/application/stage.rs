//! The life cycle of one test's application.

use std::sync::Arc;
use std::time::Duration;

use elements_builtins::http_server::HttpServer;
use elements_builtins::jobs::Scheduler;
use elements_builtins::sql::DataSource;
use elements_fixtures::Phase;
use elements_provision::{Diagnostics, Plan};
use elements_runtime::{Application, Provision, Service, Tenant};
use futures_util::FutureExt;

use super::Draft;
use super::process::host;
use super::session::Session;
use super::stand_in::Complaints;
use crate::run::FINISHED;
use crate::setup::Setup;
use crate::worker::Worker;
use crate::{Database, Result, Run, TransactionMode, text};

/// How long calls that the test has left running get to end.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Stage {
    /// Whether the provision is the user's, and not just a data source.
    is_provided: bool,
    provision: Option<Arc<Provision>>,
    source: Option<Arc<DataSource>>,
    application: Option<Application>,
    /// From the time that the test asks for something in its transaction.
    session: Option<Arc<Session>>,
    spares: Vec<(String, Database)>,
    cleanup_cache: Option<Phase>,
    complaints: Complaints,
}

impl Stage {
    /// Loads the provision, and gives the database the tables that the seeding needs.
    pub(crate) async fn load(&mut self, mut draft: Draft, database: &Database) -> Result<()> {
        (self.cleanup_cache, self.complaints) = (draft.cleanup_cache, draft.complaints.clone());
        draft.move_stores(database, &mut self.spares).await?;
        let Some(plan) = draft.plan else { return Ok(()) };
        self.is_provided = true;
        match self.load_plan(plan, draft.source).await? {
            Some(store) => store.post_init().await.map_err(text),
            None => Ok(()),
        }
    }

    /// Returns the test's store, of whichever kind.
    async fn load_plan(
        &mut self,
        plan: Plan,
        source: Option<usize>,
    ) -> Result<Option<Arc<dyn Service>>> {
        let name = source.and_then(|index| plan.atoms.get(index)).map(|atom| atom.name.clone());
        let loaded = host()?.load_plan(plan, Diagnostics::default(), &Tenant::default()).await;
        let provision = self.provision.insert(loaded.map_err(text)?);
        provision.services::<HttpServer>().iter().for_each(|(_, server)| server.detach());
        provision.services::<Scheduler>().iter().for_each(|(_, scheduler)| scheduler.detach());
        let mut sources = provision.services::<DataSource>().into_iter();
        self.source = sources.find(|(own, _)| Some(*own) == name.as_deref()).map(|found| found.1);
        // From here on, a fault also reaches a scope that is already under way.
        self.source.iter().for_each(|source| source.lend(None));
        Ok(name.and_then(|name| provision.service(&name)))
    }

    pub(crate) async fn launch(&mut self) -> Result<()> {
        let Some(provision) = self.provision.clone() else { return Ok(()) };
        self.application = Some(Application::launch(vec![provision]).await.map_err(text)?);
        self.evict_cache_in(Phase::Before);
        Ok(())
    }

    /// Ends the transaction and shuts down.
    pub(crate) async fn end(
        &mut self,
        has_passed: bool,
        mode: TransactionMode,
        errors: &mut Vec<String>,
    ) {
        let unused = self.source.as_ref().map_or(0, |source| source.withdraw_faults());
        if has_passed && unused > 0 {
            errors.push(format!(
                "{unused} of the injected faults never struck\n  \
                 help: inject a fault before the request or job that is to meet it"
            ));
        }
        errors.extend(self.complaints.take());
        if let Some(session) = self.session.take() {
            let commits = has_passed && errors.is_empty() && mode == TransactionMode::Commit;
            let ended = session.end(commits).await;
            errors.extend(ended.err().map(|cause| format!("the test cannot commit: {cause}")));
        }
        self.evict_cache_in(Phase::After);
        match (self.application.take(), &self.source) {
            (Some(application), _) => application.shutdown(GRACE).await,
            (None, Some(source)) => source.pool().close().await,
            (None, None) => {}
        }
        errors.extend(self.complaints.take());
        for (server_url, spare) in std::mem::take(&mut self.spares) {
            spare.discard(&server_url).await;
        }
    }

    fn evict_cache_in(&self, phase: Phase) {
        if let Some(source) = self.source.as_ref().filter(|_| self.cleanup_cache == Some(phase)) {
            source.evict_cache();
        }
    }
}

/// What the user of a [`Session`] cannot do without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// Atoms, for requests and jobs.
    Provision,
    /// A SQL database. A test without a provision gets a data source for its own.
    DataSource,
}

impl Run {
    /// The test's session, whose transaction begins with the first call.
    pub async fn session(&self, need: Need) -> Result<Arc<Session>> {
        let (setup, worker) = (self.setup.clone(), self.worker.clone());
        let opening = async move { session(&mut *setup.lock().await, worker, need).await };
        self.worker.run(opening.boxed()).await
    }
}

async fn session(setup: &mut Setup, worker: Worker, need: Need) -> Result<Arc<Session>> {
    let stage = &mut setup.stage;
    match need {
        Need::Provision if !stage.is_provided => return Err("`App` needs a `provision`".into()),
        Need::DataSource if stage.is_provided && stage.source.is_none() => {
            return Err(super::session::NO_DATA_SOURCE.into());
        }
        _ => {}
    }
    if let Some(session) = &stage.session {
        return Ok(session.clone());
    }
    if let Some(turn) = setup.turn.as_ref().filter(|_| !stage.is_provided) {
        stage.load_plan(Draft::of_a_data_source(&turn.database)?, Some(0)).await?;
    }
    let provision = stage.provision.clone().ok_or(FINISHED)?;
    let session = Session::new(worker, provision, stage.source.clone());
    let session = stage.session.insert(Arc::new(session));
    if setup.mode != TransactionMode::Disabled {
        let begun = session.begin().await;
        begun.map_err(|cause| format!("cannot begin the test's transaction: {cause}"))?;
    }
    Ok(session.clone())
}
