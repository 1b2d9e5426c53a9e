//! Transactions, and the rules that keep a failed one from going on.

mod commit;
mod cursor;
mod load;
mod timeouts;
mod writes;

use std::collections::BTreeSet;
use std::fmt;

use tokio::time::Instant;

pub use cursor::Cursor;
pub use timeouts::Timeouts;

use crate::pool::Lease;
use crate::session::{Session, in_batch};
use crate::sink::{Outcome, Sink};
use crate::statement::Reach;
use crate::{Dialect, Done, Error, ErrorKind, Rows, Statement, Value};

/// How a transaction begins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Begin {
    /// On SQLite, queue for the writer lock first. Without it a write still succeeds if the lock
    /// is free and nothing was committed since the first read, and is a conflict otherwise.
    /// On PostgreSQL, take a transaction id at once, which saves the commit a round trip.
    pub write: bool,
    /// On PostgreSQL, let the transaction survive the error of a statement, as it does on the
    /// other databases. Costs two round trips for each statement.
    pub savepoints: bool,
}

/// A transaction on a connection of its own. Dropping it rolls back in the background.
///
/// # Cancel safety
///
/// The future of any statement may be dropped. That breaks the transaction, and the rollback or
/// drop that follows stops the statement in the database and closes the connection.
pub struct Transaction {
    lease: Lease,
    /// Whether each statement runs inside a savepoint.
    fences_statements: bool,
    has_written: bool,
    has_locked: bool,
    /// Whether [`Self::has_hidden_writes`] may be asked.
    watches_writes: bool,
    /// The error that ended the transaction.
    broken: Option<Error>,
    savepoints: usize,
    cursors: cursor::Cursors,
    /// The names of the settings that its statements have changed.
    local_settings: BTreeSet<String>,
}

/// A request in progress.
#[must_use]
struct Step {
    /// A savepoint can undo it.
    fenced: bool,
    writes: bool,
    reach: Reach,
}

impl Transaction {
    pub(crate) fn new(mut lease: Lease, begin: Begin) -> Self {
        lease.open.last_used = Instant::now();
        Self {
            fences_statements: begin.savepoints
                && lease.pool.address.dialect() == Dialect::Postgres,
            lease,
            has_written: false,
            has_locked: false,
            watches_writes: false,
            broken: None,
            savepoints: 0,
            cursors: cursor::Cursors::default(),
            local_settings: BTreeSet::new(),
        }
    }

    /// Runs a statement and discards its rows.
    pub async fn execute(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<Done, Error> {
        Ok(self.run(statement, parameters, &mut Sink::Nowhere).await?.done)
    }

    /// Runs a statement and returns its rows. As soon as they take more than `max_bytes`, by
    /// [`Value::size`], the statement is stopped with [`ErrorKind::TooLarge`].
    pub async fn query(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        max_bytes: usize,
    ) -> Result<Rows, Error> {
        let mut sink = Sink::memory(max_bytes);
        let columns = self.run(statement, parameters, &mut sink).await?.columns;
        Ok(Rows { columns, rows: sink.into_rows() })
    }

    /// Runs a statement once for each set of parameters and adds up the rows that it matched.
    /// If one run fails, none has any effect.
    pub async fn batch(
        &mut self,
        statement: &Statement,
        sets: &[Vec<Value>],
    ) -> Result<u64, Error> {
        self.usable()?;
        for (index, parameters) in sets.iter().enumerate() {
            statement
                .accepts(self.dialect(), parameters)
                .map_err(|error| in_batch(index, error))?;
        }
        if sets.is_empty() {
            return Ok(0);
        }
        // An error ends a PostgreSQL transaction, which undoes the batch without a savepoint.
        let fenced =
            self.fences_statements || (sets.len() > 1 && self.dialect() != Dialect::Postgres);
        let step = self.enter_statement(statement, fenced).await?;
        let result = self.lease.session().batch(statement, sets).await;
        self.leave(step, result).await
    }

    /// Runs any number of trusted statements, without parameters. The connection is not reused.
    /// It is an error if they end the transaction, as a schema change does on MySQL.
    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        let step = Step { fenced: self.fences_statements, writes: true, reach: Reach::Schema };
        let step = self.enter(step, false).await?;
        let result = self.lease.session().script(sql).await;
        self.leave(step, result).await
    }

    /// Sets a savepoint on top of the earlier ones.
    pub async fn savepoint(&mut self) -> Result<(), Error> {
        self.control(&format!("SAVEPOINT _elements_{}", self.savepoints + 1)).await?;
        self.savepoints += 1;
        Ok(())
    }

    /// Removes the latest savepoint and keeps what was done since.
    pub async fn release_savepoint(&mut self) -> Result<(), Error> {
        let latest = self.latest_savepoint()?;
        self.control(&format!("RELEASE SAVEPOINT _elements_{latest}")).await?;
        self.savepoints -= 1;
        self.cursors.release_savepoint(latest);
        Ok(())
    }

    /// Undoes what was done since the latest savepoint, and removes that savepoint.
    ///
    /// This also mends a PostgreSQL transaction that the error of a statement has broken.
    pub async fn rollback_to_savepoint(&mut self) -> Result<(), Error> {
        let latest = self.latest_savepoint()?;
        if self.dialect() == Dialect::Postgres && !self.lease.running {
            self.broken.take_if(|cause| cause.kind != ErrorKind::Conflict);
        }
        self.control(&undo(&format!("_elements_{latest}"))).await?;
        self.savepoints -= 1;
        self.cursors.roll_back_savepoint(latest);
        Ok(())
    }

    /// Replaces the time-outs that it began with. Costs a round trip on the servers.
    pub async fn set_timeouts(&mut self, timeouts: Timeouts) -> Result<(), Error> {
        let sql = self.lease.session().timeouts_sql(timeouts);
        if !sql.is_empty() {
            self.control(&sql).await?;
            self.lease.open.last_used = Instant::now();
        }
        Ok(())
    }

    /// Undoes what statements have [set](Statement::changes_settings), as its end would.
    pub async fn reset_settings(&mut self) -> Result<(), Error> {
        for name in std::mem::take(&mut self.local_settings) {
            let name = crate::postgres::literal(&name);
            self.control(&format!("SELECT pg_catalog.set_config({name}, NULL, true)")).await?;
        }
        Ok(())
    }

    /// Whether triggers fire from now on, which only SQLite can say for one connection alone. The
    /// connection is not reused.
    pub fn fire_sqlite_triggers(&mut self, fire: bool) -> Result<(), Error> {
        self.usable()?;
        self.lease.reach = self.lease.reach.max(Reach::Session);
        match self.lease.session() {
            Session::Sqlite(session) => session.fire_triggers(fire),
            _ => Err(Error::invalid("the database is not SQLite")),
        }
    }

    /// From now on, acts as if it had begun with [`Begin::savepoints`].
    pub fn survive_errors(&mut self) {
        self.fences_statements = self.dialect() == Dialect::Postgres;
    }

    /// Whether it keeps every other writer of its SQLite file waiting.
    pub fn holds_writer_lock(&self) -> bool {
        self.lease.writer.is_some()
    }

    /// Whether it can only be rolled back: after a conflict, a lost connection, a dropped
    /// future, any error on PostgreSQL without [`Begin::savepoints`], or when the database ended
    /// it. Statements and the commit then fail, as a conflict or a lost connection if that was
    /// the cause and with SQLSTATE 25P02 otherwise.
    pub fn is_broken(&self) -> bool {
        self.broken.is_some() || self.lease.running
    }

    /// Rolls back, and stops a statement that is still running. Returns within five seconds
    /// whatever the network does; anything unfinished goes on in the background.
    pub async fn rollback(self) {
        self.lease.release().await;
    }

    fn dialect(&self) -> Dialect {
        self.lease.pool.address.dialect()
    }

    fn latest_savepoint(&self) -> Result<usize, Error> {
        Some(self.savepoints)
            .filter(|&count| count > 0)
            .ok_or_else(|| Error::invalid("no savepoint is set"))
    }

    fn usable(&self) -> Result<(), Error> {
        const ENDED: &str = "the transaction cannot go on";
        let cause = match &self.broken {
            Some(cause) if matches!(cause.kind, ErrorKind::Conflict | ErrorKind::Disconnected) => {
                return Err(cause.clone().context(ENDED));
            }
            Some(cause) => &cause.message,
            None if self.lease.running => "a statement was interrupted",
            None => return Ok(()),
        };
        Err(Error::new(ErrorKind::Other, cause).context(ENDED).with_sqlstate("25P02"))
    }

    async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        statement.accepts(self.dialect(), parameters)?;
        let step = self.enter_statement(statement, self.fences_statements).await?;
        let session = self.lease.session();
        let mut result = session.run(statement, parameters, sink).await;
        // With a savepoint to go back to, a changed schema need not cost a retry.
        if step.fenced && result.as_ref().is_err_and(crate::postgres::is_outdated) {
            result = Box::pin(async {
                session.script("ROLLBACK TO SAVEPOINT _elements_step").await?;
                session.run(statement, parameters, sink).await
            })
            .await;
        }
        self.leave(step, result).await
    }

    /// Runs a statement that the transaction cannot do without.
    async fn control(&mut self, sql: &str) -> Result<(), Error> {
        self.usable()?;
        self.lease.running = true;
        let result = self.lease.session().script(sql).await;
        self.lease.running = false;
        result.map_err(|error| self.break_with(error))
    }

    fn break_with(&mut self, cause: Error) -> Error {
        self.lease.running = cause.kind == ErrorKind::Disconnected;
        self.broken = Some(cause.clone());
        cause
    }

    async fn enter_statement(
        &mut self,
        statement: &Statement,
        fenced: bool,
    ) -> Result<Step, Error> {
        if self.watches_writes {
            self.note_writes_before(statement).await?;
        }
        self.local_settings.extend(statement.shape().local_settings.iter().cloned());
        let reach = statement.shape().reach;
        // A savepoint is gone if a procedure has committed, even if it has begun anew.
        let step =
            Step { fenced: fenced || reach == Reach::Program, writes: statement.writes(), reach };
        self.enter(step, statement.locks()).await
    }

    async fn enter(&mut self, step: Step, locks: bool) -> Result<Step, Error> {
        self.usable()?;
        if (step.writes || locks) && self.lease.writer.is_none() {
            self.become_writer(!step.writes).await?;
        }
        if step.fenced {
            self.control("SAVEPOINT _elements_step").await?;
        }
        self.has_written |= step.writes;
        self.has_locked |= locks;
        self.lease.reach = self.lease.reach.max(step.reach);
        self.lease.running = true;
        Ok(step)
    }

    async fn become_writer(&mut self, only_locks: bool) -> Result<(), Error> {
        let Some(lock) = self.lease.pool.writer_lock() else { return Ok(()) };
        // Waiting could deadlock with a holder who needs this connection, and would be in vain:
        // the holder's commit outdates this transaction's snapshot.
        let Ok(guard) = lock.clone().try_lock_owned() else {
            let busy =
                Error::new(ErrorKind::Conflict, "another transaction is writing to the database");
            return Err(self.break_with(busy.with_sqlstate("40001")));
        };
        self.lease.writer = Some(guard);
        if only_locks {
            self.control(crate::sqlite::TAKE_WRITE_LOCK).await?;
        }
        Ok(())
    }

    async fn leave<T>(&mut self, step: Step, result: Result<T, Error>) -> Result<T, Error> {
        let error = match result {
            Ok(value) => {
                if step.reach != Reach::Data
                    && let Err(error) = self.lease.session().confirm_transaction().await
                {
                    return Err(
                        self.break_with(error.context("the statement ended the transaction"))
                    );
                }
                self.lease.running = false;
                if step.fenced {
                    self.control("RELEASE SAVEPOINT _elements_step").await?;
                }
                self.lease.open.last_used = Instant::now();
                return Ok(value);
            }
            Err(error) => error,
        };
        let survival = match self.lease.session() {
            _ if matches!(error.kind, ErrorKind::Conflict | ErrorKind::Disconnected) => None,
            session if step.fenced => Some(session.script(&undo("_elements_step")).await),
            Session::Postgres(_) => None,
            // Nobody can tell how much of a write took effect before its rows were refused.
            _ if error.kind == ErrorKind::TooLarge && step.writes => None,
            session => Some(session.confirm_transaction().await),
        };
        match survival {
            Some(Ok(())) => self.lease.running = false,
            Some(Err(lost)) if lost.kind == ErrorKind::Disconnected => {
                return Err(self.break_with(lost));
            }
            _ => return Err(self.break_with(error)),
        }
        Err(error)
    }
}

fn undo(savepoint: &str) -> String {
    format!("ROLLBACK TO SAVEPOINT {savepoint}; RELEASE SAVEPOINT {savepoint}")
}

impl fmt::Debug for Transaction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Transaction").field(&self.lease.pool.address).finish()
    }
}
