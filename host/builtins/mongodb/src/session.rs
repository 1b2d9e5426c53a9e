//! One attempt's transaction on one database.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use elements_drivers::mongodb::bson::raw::cstr;
use elements_drivers::mongodb::bson::{Document, RawDocumentBuf};
use elements_drivers::mongodb::driver::{ClientSession, SessionCursor};
use elements_drivers::mongodb::{self as mongodb, Connection, Error, MAX_DOCUMENT};
use elements_scope::{Effect, Failure, Kind, LastingEffect, Resources, Slot};
use futures_util::future::BoxFuture;
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::cursor::Cursors;
use super::{Source, failure, outcome_unknown};

/// The server allows 16 KiB above a document, of which the driver needs some.
pub(super) const MAX_COMMAND: usize = MAX_DOCUMENT + (12 << 10);
/// How long an abort waits for the server before it goes on in the background.
const ABORT_PATIENCE: Duration = Duration::from_secs(2);

pub(super) fn too_large() -> Failure {
    Failure::new(Kind::Limit, "the operation is larger than MongoDB's 16MiB")
}

/// What a database keeps for one attempt.
#[derive(Default)]
pub(super) struct State {
    /// Locked for as long as a command is on its way.
    link: Arc<Mutex<Option<ClientSession>>>,
    session_id: OnceLock<Document>,
    has_written: AtomicBool,
    pub(super) cursors: Cursors,
}

impl Slot for State {}

/// An atom's view of the transaction. Dropping it leaves the transaction as it is.
#[derive(Clone)]
pub struct Session {
    source: Arc<Source>,
    pub(super) resources: Resources,
    pub(super) state: Arc<State>,
    pub(super) result_limit: usize,
}

impl Session {
    pub(super) fn new(source: Arc<Source>, resources: Resources, result_limit: u64) -> Self {
        let result_limit = usize::try_from(result_limit).unwrap_or(usize::MAX);
        Self { state: resources.slot(source.id), source, resources, result_limit }
    }

    pub(super) async fn write(&self, command: RawDocumentBuf) -> Result<Document, Failure> {
        if self.source.read_only {
            let message = format!("`{}` is `read-only`", self.source.name);
            return Err(Failure::new(Kind::Denied, message));
        }
        let command = self.complete(command, true).await?;
        self.run(true, move |connection, link| Box::pin(connection.run(command, link))).await
    }

    pub(super) async fn query(
        &self,
        command: RawDocumentBuf,
    ) -> Result<SessionCursor<Document>, Failure> {
        if self.source.transactions {
            super::guard::fits_a_transaction(&command)?;
        }
        let command = self.complete(command, false).await?;
        self.run(false, move |connection, link| Box::pin(connection.query(command, link))).await
    }

    async fn complete(
        &self,
        mut command: RawDocumentBuf,
        writes: bool,
    ) -> Result<RawDocumentBuf, Failure> {
        if command.as_bytes().len() > MAX_COMMAND {
            return Err(too_large());
        }
        // For a host that dies. A little late, so that a living one reports the deadline itself.
        let time = self.resources.terms().deadline.remaining() + Duration::from_secs(1);
        command.append(cstr!("maxTimeMS"), i32::try_from(time.as_millis()).unwrap_or(i32::MAX));
        if !self.source.transactions {
            self.source.connection().await?.add_concern(&mut command, writes).map_err(failure)?;
        }
        Ok(command)
    }

    /// Runs `work` on a task of its own. If it were dropped during a transaction's first command,
    /// the driver would take the transaction for unstarted, and leave its locks on the server.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        writes: bool,
        work: impl for<'a> FnOnce(
            &'a Connection,
            &'a mut ClientSession,
        ) -> BoxFuture<'a, Result<T, Error>>
        + Send
        + 'static,
    ) -> Result<T, Failure> {
        let Self { source, resources, state, .. } = self;
        let connection = source.connection().await?.clone();
        let mut link = state.link.clone().lock_owned().await;
        resources.ensure_running()?;
        if link.is_none() {
            let session = Box::pin(connection.session(source.transactions)).await;
            let session = session.map_err(|error| self.failed(error, false))?;
            state.session_id.get_or_init(|| session.id().clone());
            *link = Some(session);
        }
        if writes && !source.transactions {
            resources.begin_effect(LastingEffect::DirectWrite)?;
        }
        state.has_written.fetch_or(writes, Ordering::AcqRel);
        resources.note_store(source.id, writes);
        let task = tokio::spawn(async move {
            let session = link.as_mut().ok_or_else(|| Error::new("the session has ended"))?;
            work(&connection, session).await
        });
        let result = task.await.unwrap_or_else(|_| Err(Error::new("the driver has failed")));
        result.map_err(|error| self.failed(error, writes))
    }

    /// The server ends a transaction at its first error, whatever the atom makes of that.
    fn failed(&self, error: Error, writes: bool) -> Failure {
        let transactions = self.source.transactions;
        let is_in_doubt = writes && !transactions && error.is_uncertain;
        let failure = if is_in_doubt { outcome_unknown(&error) } else { failure(error) };
        if failure.retryable {
            self.resources.doom(&failure);
        } else if transactions {
            let context = "the atom went on after an error that ended the transaction";
            self.resources.doom(&failure.clone().context(context));
        }
        failure
    }
}

impl State {
    /// A command outlives its caller only if that was stopped, and nobody knows how it ends.
    pub(super) fn prepare(&self) -> Result<(), Failure> {
        let abandoned = |_| Failure::new(Kind::Cancelled, "an operation was stopped halfway");
        self.link.try_lock().map(drop).map_err(abandoned)
    }

    /// # Cancel safety
    ///
    /// Dropping the future leaves the outcome unknown.
    pub(super) async fn commit(&self, source: &Source) -> Result<Effect, Failure> {
        self.cursors.close();
        let Some(mut session) = self.link.lock().await.take() else { return Ok(Effect::None) };
        let has_written = self.has_written.load(Ordering::Acquire);
        if source.transactions {
            let committed = Box::pin(mongodb::commit(&mut session, source.commit_timeout)).await;
            committed.map_err(|error| match (error.is_uncertain, has_written) {
                (true, true) => outcome_unknown(&error),
                (true, false) => Failure::new(Kind::Unavailable, error.message).retryable(),
                (false, _) => failure(error),
            })?;
        }
        Ok(if has_written { Effect::Durable } else { Effect::None })
    }

    pub(super) async fn abort(self: Arc<Self>, source: &Source) {
        self.cursors.close();
        let Some(connection) = source.connection.get().cloned() else { return };
        let transactions = source.transactions;
        let aborting = tokio::spawn(async move {
            let mut link = match (self.link.try_lock(), self.session_id.get()) {
                (Ok(link), _) => link,
                (Err(_), id) => {
                    if let Some(id) = id {
                        // Failing that, the command runs into its `maxTimeMS`.
                        let _ = connection.interrupt(id.clone()).await;
                    }
                    self.link.lock().await
                }
            };
            if let Some(mut session) = link.take().filter(|_| transactions) {
                // A server that does not hear of it ends the transaction by itself.
                let _ = session.abort_transaction().await;
            }
        });
        let _ = timeout(ABORT_PATIENCE, aborting).await;
    }
}
