//! The SQLite driver.
//!
//! It calls the C library, because the drivers on top of that hide the declared types of columns
//! or cannot tell an authorizer whose statement is being compiled.

mod decimals;
mod engine;
mod error;
mod functions;
mod handle;
mod hooks;
mod lanes;
mod log;
mod prepared;
pub(crate) mod rebuilds;
pub(crate) mod script;
mod values;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

pub(crate) use log::LogTrimming;

use crate::session::{Condition, in_batch};
use crate::sink::{Outcome, Sink};
use crate::{Error, ErrorKind, Settings, Statement, Value};
use engine::Engine;
use error::translate;

/// Starts a write without changing any row, and so fails if the snapshot is out of date.
pub(crate) const TAKE_WRITE_LOCK: &str = "PRAGMA incremental_vacuum(1)";

pub(crate) struct Session {
    /// Shared with the blocking thread, which outlives a dropped future. `None` once closed.
    engine: Arc<Mutex<Option<Engine>>>,
    interrupted: Arc<AtomicBool>,
    log_size: u64,
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let done = tokio::task::spawn_blocking(work).await;
    done.unwrap_or_else(|error| Err(Error::new(ErrorKind::Disconnected, error.to_string())))
}

fn closed() -> Error {
    Error::new(ErrorKind::Disconnected, "the connection is closed")
}

impl Session {
    pub async fn open(path: &Path, settings: &Settings) -> Result<Self, Error> {
        let session = Self { engine: Arc::default(), interrupted: Arc::default(), log_size: 0 };
        let (path, settings, interrupted) =
            (path.to_owned(), settings.clone(), session.interrupted.clone());
        let engine = blocking(move || Engine::open(&path, &settings, interrupted)).await?;
        *session.engine.lock() = Some(engine);
        Ok(session)
    }

    async fn on_thread<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Engine) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let engine = self.engine.clone();
        blocking(move || lanes::taking_turns(|| work(engine.lock().as_mut().ok_or_else(closed)?)))
            .await
    }

    /// For work that waits for neither the disk nor a lock, and is cheaper than changing threads.
    fn in_place<T>(
        &mut self,
        work: impl FnOnce(&mut Engine) -> Result<T, Error>,
    ) -> Result<T, Error> {
        work(self.engine.lock().as_mut().ok_or_else(closed)?)
    }

    pub async fn begin(&mut self, write: bool) -> Result<(), Error> {
        if !write {
            return self.in_place(|engine| engine.control("BEGIN"));
        }
        self.on_thread(|engine| engine.control("BEGIN IMMEDIATE")).await
    }

    pub async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        let (statement, parameters) = (statement.clone(), values::bindable(parameters)?);
        let mut moved = std::mem::take(sink);
        let outcome;
        (outcome, *sink) = self
            .on_thread(move |engine| Ok((engine.run(&statement, &parameters, &mut moved)?, moved)))
            .await?;
        Ok(outcome)
    }

    pub async fn batch(
        &mut self,
        statement: &Statement,
        sets: &[Vec<Value>],
    ) -> Result<u64, Error> {
        let convert = |(index, set): (usize, &Vec<Value>)| {
            values::bindable(set).map_err(|error| in_batch(index, error))
        };
        let sets = sets.iter().enumerate().map(convert).collect::<Result<Vec<_>, _>>()?;
        let statement = statement.clone();
        self.on_thread(move |engine| {
            sets.iter().enumerate().try_fold(0, |rows, (index, set)| {
                let outcome = engine.run(&statement, set, &mut Sink::Nowhere);
                Ok(rows + outcome.map_err(|error| in_batch(index, error))?.done.rows)
            })
        })
        .await
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        let sql = sql.to_owned();
        self.on_thread(move |engine| engine.script(&sql)).await
    }

    pub fn fire_triggers(&mut self, fire: bool) -> Result<(), Error> {
        self.in_place(|engine| engine.fire_triggers(fire))
    }

    pub fn in_transaction(&self) -> bool {
        self.engine.lock().as_ref().is_some_and(Engine::in_transaction)
    }

    pub async fn commit(&mut self) -> Result<Condition, Error> {
        self.conclude("COMMIT").await.map_err(error::at_commit)
    }

    pub async fn reset(&mut self, _in_transaction: bool) -> Result<Condition, Error> {
        self.conclude("ROLLBACK").await
    }

    async fn conclude(&mut self, ending: &'static str) -> Result<Condition, Error> {
        if self.in_place(|engine| Ok(engine.is_writing()))? {
            self.log_size = self
                .on_thread(move |engine| engine.conclude(ending).map(|()| engine.log_size()))
                .await?;
        } else {
            self.log_size = 0;
            self.in_place(|engine| engine.conclude(ending))?;
        }
        Ok(Condition::Clean)
    }

    /// The size of the write-ahead log after the last transaction, or 0 if that has not written.
    pub fn log_size(&self) -> u64 {
        self.log_size
    }

    pub async fn empty_log(&mut self, patience: Duration) -> Result<(), Error> {
        self.on_thread(move |engine| engine.empty_log(patience)).await
    }

    pub async fn close(self) {
        let engine = self.engine.clone();
        // Closing rolls back, and may write a checkpoint.
        let _ = tokio::task::spawn_blocking(move || drop(engine.lock().take())).await;
    }

    pub async fn terminate(self) {
        self.interrupted.store(true, Relaxed);
        self.close().await;
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.interrupted.store(true, Relaxed);
    }
}
