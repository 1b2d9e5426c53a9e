//! A test between its start and its end.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use tokio::sync::Mutex;

use crate::setup::Setup;
use crate::worker::{Threads, Worker};
use crate::{Database, Result, Settings};

pub(crate) const FINISHED: &str = "the test has finished";

/// A test that has started. End it with [`finish`](Self::finish).
///
/// Dropping it instead rolls back and cleans up, which blocks the thread.
pub struct Run {
    pub(crate) setup: Arc<Mutex<Setup>>,
    closings: parking_lot::Mutex<Vec<BoxFuture<'static, ()>>>,
    has_finished: bool,
    pub(crate) worker: Worker,
    _threads: Threads,
}

impl Run {
    /// Waits for the database and does all that comes before the test. If a step fails, the error
    /// comes after the cleanup.
    pub async fn start(settings: Settings) -> Result<Self> {
        let (worker, _threads) = Worker::start(&settings)?;
        let (setup, closings) = Default::default();
        let mut run = Self { setup, closings, has_finished: false, worker, _threads };
        let setup = run.setup.clone();
        let starting = async move { setup.lock().await.before(settings).await };
        if let Err(error) = run.worker.run(starting.boxed()).await {
            run.finish(false, vec![error]).await?;
        }
        Ok(run)
    }

    /// The database that the test works in.
    pub async fn database(&self) -> Result<Database> {
        Ok(self.setup.lock().await.turn.as_ref().ok_or(FINISHED)?.database.clone())
    }

    /// Adds work that closes connections of the test's own. The finish waits for all of it first,
    /// because the cleanup would otherwise wait for their locks.
    pub fn close_on_finish(&self, closing: impl Future<Output = ()> + Send + 'static) {
        self.closings.lock().push(closing.boxed());
    }

    /// Ends the transaction, verifies, runs the after-scripts and cleans up. It returns every
    /// failure, after those in `errors`, and verifies only if the test has passed without any.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, dropping the run cleans up as after a failed test.
    pub async fn finish(&mut self, has_passed: bool, errors: Vec<String>) -> Result<()> {
        let ending = self.ending(has_passed, errors);
        let result = self.worker.run(ending).await;
        self.has_finished = true;
        result
    }

    fn ending(&mut self, has_passed: bool, errors: Vec<String>) -> BoxFuture<'static, Result<()>> {
        let (setup, closings) = (self.setup.clone(), std::mem::take(self.closings.get_mut()));
        Box::pin(async move {
            join_all(closings).await;
            setup.lock().await.after(has_passed, errors).await
        })
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if self.has_finished {
            return;
        }
        let ending = self.ending(false, Vec::new());
        if let Some(Err(errors)) = self.worker.wait_for(ending) {
            eprintln!("after the failed test: {errors}");
        }
    }
}
