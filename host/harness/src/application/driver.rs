//! What the steps of a scenario and the fixtures of a specification do. Failures are errors here,
//! never panics, because the command line shows them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use elements_builtins::sql::DataSource;
use elements_fixtures::{
    AnyDataSet, AnyStore, CleanupStrategy, DataSet, Error, SeedStrategy, Steps, Store, Verify,
};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde_json::Value;

use super::{Need, Request, Response, Session};
use crate::environment::locate;
use crate::run::FINISHED;
use crate::{Result, Run, Settings, TransactionMode, text};

/// One scenario or example. Its deep futures are boxed, or the crates that await them would exceed
/// the compiler's recursion limit.
pub struct Driver {
    run: Run,
    store: AnyStore,
    /// A test on a store without SQL, and without a provision, has none.
    session: Result<Arc<Session>>,
    /// Where the relative paths of its steps may start.
    folders: Vec<PathBuf>,
    settings: Steps,
    /// Whether a transaction that is open at the end commits.
    commits: bool,
    /// Whether a step has had the chance to work in the transaction.
    has_worked: AtomicBool,
    seeded: Vec<Data>,
    headers: BTreeMap<String, String>,
    answer: Option<Response>,
}

/// A data set as a step names it.
#[derive(Clone)]
pub enum Data {
    /// A file that has been found.
    File(PathBuf),
    /// Rows that stand in the step itself.
    Rows(DataSet),
}

/// A JSON object of cells. One that reads as JSON, such as `250` or `"250"`, is that value.
pub fn body_from_text(fields: impl Iterator<Item = (String, Value)>) -> Value {
    let typed = |value: Value| value.as_str().and_then(|text| text.parse().ok()).unwrap_or(value);
    fields.map(|(name, value)| (name, typed(value))).collect()
}

impl Driver {
    /// Each scope commits by itself until [`begin`](Self::begin), or under `rollback` none does.
    pub async fn start(test: Settings) -> Result<Self> {
        let folders = test.folder.iter().chain(&test.search_path).cloned().collect();
        let (settings, commits) =
            (test.steps.clone(), test.transaction != TransactionMode::Rollback);
        let seeded = settings.seed.iter().flatten();
        let seeded = seeded.map(|file| locate(&test.search_path, file).map(Data::File));
        let seeded = seeded.collect::<Result<_>>()?;
        let run = Run::start(Settings { transaction: TransactionMode::Disabled, ..test }).await?;
        let store = run.setup.lock().await.turn.as_ref().map(|turn| turn.store.clone());
        let session = match run.session(Need::Provision).await {
            Ok(session) => Ok(session),
            Err(_) => run.session(Need::DataSource).await,
        };
        let (store, (headers, answer)) = (store.ok_or(FINISHED)?, Default::default());
        let driver = Self {
            run,
            store,
            session,
            folders,
            settings,
            commits,
            has_worked: AtomicBool::new(false),
            seeded,
            headers,
            answer,
        };
        if !commits && let Err(error) = driver.begin().await {
            return driver.finish(false).await.and(Err(error));
        }
        Ok(driver)
    }

    /// Ends a transaction that is still open, and then [the run](Run::finish).
    pub async fn finish(mut self, has_passed: bool) -> Result<()> {
        let mut errors = Vec::new();
        if self.transaction().await.is_some() {
            errors.extend(self.end(has_passed && self.commits).await.err());
        }
        self.run.finish(has_passed, errors).await
    }

    /// The run, for a step of the caller's own. An open transaction then counts as worked in.
    pub fn enter(&self) -> &Run {
        self.has_worked.store(true, Relaxed);
        &self.run
    }

    /// Begins a transaction that lasts until [`end`](Self::end) or the finish.
    pub async fn begin(&self) -> Result<()> {
        self.store.as_sql().ok_or("only on SQL can one transaction last for several steps")?;
        if self.transaction().await.is_none() {
            let begun = self.session.clone()?.switch(false, true).boxed().await;
            begun.map_err(|cause| format!("cannot begin the transaction: {cause}"))?;
        }
        Ok(())
    }

    /// Commits the open transaction, or rolls it back.
    pub async fn end(&self, commits: bool) -> Result<()> {
        let session = self.transaction().await.ok_or("no transaction has begun")?;
        let ended = session.switch(commits, false).boxed().await;
        ended.map(drop).map_err(|cause| format!("the transaction cannot commit: {cause}"))
    }

    /// The session, if its transaction is open.
    async fn transaction(&self) -> Option<Arc<Session>> {
        let session = self.session.as_ref().ok()?;
        session.transaction.lock().await.is_ok().then(|| session.clone())
    }

    fn files(&self, names: &[impl AsRef<str>]) -> Result<Vec<PathBuf>> {
        names.iter().map(|name| locate(&self.folders, name.as_ref().as_ref())).collect()
    }

    /// Finds the files of data sets.
    pub fn data(&self, names: &[impl AsRef<str>]) -> Result<Vec<Data>> {
        Ok(self.files(names)?.into_iter().map(Data::File).collect())
    }

    fn read(&self, data: &[Data]) -> Result<AnyDataSet> {
        let (mut files, mut tables) = (Vec::new(), None::<DataSet>);
        for part in data.iter().cloned() {
            match part {
                Data::File(file) => files.push(file),
                Data::Rows(rows) => tables.get_or_insert_default().extend(rows),
            }
        }
        let read = self.store.read(&files).map_err(text)?;
        let Some(mut tables) = tables else { return Ok(read) };
        let rest =
            read.as_tables().ok_or("this store has no tables\n  help: use a data set's file")?;
        tables.extend(rest.clone());
        Ok(tables.into())
    }

    /// Seeds, in the open transaction if there is one. The default strategy is the test's.
    pub async fn seed(&mut self, data: Vec<Data>, strategy: Option<&str>) -> Result<()> {
        self.has_worked.store(true, Relaxed);
        let named: Option<SeedStrategy> = strategy.map(str::parse).transpose().map_err(text)?;
        let strategy = named.or(self.settings.seed_strategy).unwrap_or_default();
        let (rows, store, session) =
            (self.read(&data)?, self.store.clone(), self.transaction().await);
        let seeding = async move {
            match (session, store.as_sql().zip(rows.as_tables())) {
                (Some(session), Some((store, rows))) => {
                    store.seed_within(&mut *session.transaction.lock().await?, rows, strategy).await
                }
                _ => store.seed(&rows, strategy).await,
            }
        };
        self.work(seeding.boxed()).await.map_err(text)?;
        self.seeded.extend(data);
        Ok(())
    }

    /// Compares the database with `data`. The inner error is the difference. The test's exclusions
    /// add to those of `options`.
    pub async fn verify(&self, data: &[Data], mut options: Verify) -> Result<Result<()>> {
        let Steps { exclude_columns, order_by, filters, keep, .. } = self.settings.clone();
        options.exclude_columns.extend(exclude_columns.unwrap_or_default());
        (options.order_by, options.keep) = (order_by.unwrap_or_default(), keep.unwrap_or_default());
        options.filters = filters.unwrap_or_default();
        let (rows, store, session) =
            (self.read(data)?, self.store.clone(), self.transaction().await);
        let verifying = async move {
            match (session, store.as_sql().zip(rows.as_tables())) {
                (Some(session), Some((store, rows))) => {
                    let mut transaction = session.transaction.lock().await?;
                    store.verify_within(&mut transaction, rows, &options).await
                }
                _ => store.verify(&rows, &options).await,
            }
        };
        match self.run.worker.run(verifying.boxed()).await {
            Ok(_) => Ok(Ok(())),
            Err(Error::Different(differences)) => Ok(Err(text(differences))),
            Err(error) => Err(text(error)),
        }
    }

    /// Cleans up. The default strategy is the test's, and all that has been seeded counts as used.
    pub async fn clean(&self, strategy: Option<&str>) -> Result<()> {
        let named: Option<CleanupStrategy> = strategy.map(str::parse).transpose().map_err(text)?;
        let strategy = named.or(self.settings.cleanup_strategy).unwrap_or_default();
        let (used, keep) =
            (self.read(&self.seeded)?, self.settings.keep.clone().unwrap_or_default());
        let cleaning = |store: AnyStore| async move { store.clean(strategy, &used, &keep).await };
        self.on_its_own("a cleanup", cleaning).await.map(drop)
    }

    /// Runs the scripts with these names.
    pub async fn scripts(&self, names: &[impl AsRef<str>]) -> Result<()> {
        let files = self.files(names)?;
        let running = |store: AnyStore| async move { store.run_scripts(&files).await };
        self.on_its_own("a script", running).await.map(drop)
    }

    /// Does what needs a connection of its own, which would wait for an open transaction's locks.
    /// One that nothing has worked in yet begins anew afterwards.
    pub async fn on_its_own<T: Send + 'static, F>(
        &self,
        what: &str,
        work: impl FnOnce(AnyStore) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let is_open = self.transaction().await.is_some();
        if is_open && self.has_worked.load(Relaxed) {
            return Err(format!(
                "{what} commits by itself, so it cannot run in the open transaction\n  \
                 help: run it before the transaction begins, or after it has ended"
            ));
        }
        if is_open {
            self.end(false).await?;
        }
        let done = self.work(work(self.store.clone()).boxed()).await.map_err(text)?;
        if is_open {
            self.begin().await?;
        }
        Ok(done)
    }

    /// Changes rows behind the back of the application, which must not answer from its cache.
    async fn work<T: Send + 'static>(&self, work: BoxFuture<'static, T>) -> T {
        let result = self.run.worker.run(work).await;
        if let Ok(session) = &self.session {
            let sources = session.provision.services::<DataSource>();
            sources.iter().for_each(|(_, source)| source.evict_cache());
        }
        result
    }

    /// Sets a header for all later requests. The empty value removes it.
    pub fn header(&mut self, name: &str, value: &str) {
        self.headers.insert(name.to_ascii_lowercase(), value.to_owned());
    }

    /// Sends a request. A body is JSON unless a header says otherwise.
    pub async fn send(
        &mut self,
        method: &str,
        path: &str,
        body: Option<String>,
    ) -> Result<&Response> {
        if !path.starts_with('/') {
            return Err(format!("the path `{path}` does not start with `/`"));
        }
        let session = self.enter().session(Need::Provision).await?;
        let mut request = Request::new(method, path);
        request
            .headers
            .extend(self.headers.clone().into_iter().filter(|(_, value)| !value.is_empty()));
        if body.is_some() && self.headers.get("content-type").is_none_or(String::is_empty) {
            request.headers.push(("content-type".to_owned(), "application/json".to_owned()));
        }
        request.body = body.unwrap_or_default().into();
        Ok(self.answer.insert(session.send(request).boxed().await?))
    }

    /// The answer to the last request.
    pub(crate) fn answer(&self) -> Option<&Response> {
        self.answer.as_ref()
    }

    /// Runs the job `ATOM.JOB`, whose failure is an error.
    pub async fn job(&self, name: &str) -> Result<()> {
        let result = self.enter().session(Need::Provision).await?.run_job(name).boxed().await?;
        result.map_err(|error| format!("the job `{name}` failed: {error}"))
    }
}
