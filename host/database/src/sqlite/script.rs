//! A session for scripts, and the lock that keeps hosts from migrating at once.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::Arc;

use super::handle::Handle;
use super::rebuilds::Rebuild;
use crate::script::{Batch, Survey};
use crate::{Error, ErrorKind, ScriptError, Settings};

pub(crate) struct Session {
    inner: super::Session,
    rebuild: Option<Rebuild>,
}

impl Session {
    pub async fn open(path: &Path, settings: &Settings) -> Result<Self, Error> {
        let mut session =
            Self { inner: super::Session::open(path, settings).await?, rebuild: None };
        session.with(Handle::trust).await?;
        Ok(session)
    }

    /// A script does not take turns with statements, as it has the writer lock all the while.
    async fn with<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&Handle) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let engine = self.inner.engine.clone();
        super::blocking(move || work(engine.lock().as_ref().ok_or_else(super::closed)?.handle()))
            .await
    }

    pub async fn begin(&mut self, group: &[Arc<Survey>]) -> Result<(), Error> {
        let group = group.to_vec();
        self.rebuild = self.with(move |handle| Rebuild::begin(handle, &group)).await?;
        Ok(())
    }

    pub async fn execute(&mut self, sql: &str) -> Result<(), Error> {
        self.inner.script(sql).await
    }

    pub async fn run(&mut self, batch: Batch, survey: Arc<Survey>) -> Result<(), ScriptError> {
        let rebuilds = self.rebuild.is_some();
        let run = move |handle: &Handle| {
            for step in &batch.steps {
                let (sql, is_swap) =
                    (batch.text(step), rebuilds && survey.tables.is_swap(step.number));
                if is_swap {
                    handle.execute("PRAGMA legacy_alter_table = ON")?;
                }
                if let Err(cause) = handle.execute(sql) {
                    let before = handle.error_offset().and_then(|offset| sql.get(..offset));
                    return Ok(Err(
                        step.blame(&step.place.after(before.unwrap_or_default()), cause)
                    ));
                }
                if is_swap {
                    handle.execute("PRAGMA legacy_alter_table = OFF")?;
                }
            }
            Ok(Ok(()))
        };
        self.with(run).await?
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        let rebuild = self.rebuild.take();
        self.with(move |handle| {
            rebuild.map_or(Ok(()), |rebuild| rebuild.finish(handle))?;
            if handle.in_transaction() { handle.execute("COMMIT") } else { Ok(()) }
        })
        .await
    }

    pub async fn close(self, _has_succeeded: bool) {
        self.inner.close().await;
    }
}

/// A lock on a file of its own, because closing a second handle to the database would drop the
/// locks that SQLite holds on it.
pub(crate) struct Lock(File);

fn cannot_lock(cause: std::io::Error) -> Error {
    Error::new(ErrorKind::Unavailable, format!("cannot lock the database for migrations: {cause}"))
}

impl Lock {
    pub fn open(database: &Path) -> Result<Self, Error> {
        let path = database.canonicalize().unwrap_or_else(|_| database.to_owned());
        let mut path = path.into_os_string();
        path.push("-migrations");
        File::create(path).map(Self).map_err(cannot_lock)
    }

    pub fn try_take(&self) -> Result<bool, Error> {
        match self.0.try_lock() {
            Err(TryLockError::Error(cause)) => Err(cannot_lock(cause)),
            taken => Ok(taken.is_ok()),
        }
    }
}
