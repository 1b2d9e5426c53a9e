use crate::pool::Lease;
use crate::session::Session;
use crate::sink::{Outcome, Sink};
use crate::statement::Reach;
use crate::{Done, Error, ErrorKind, Rows, Statement, Value};

/// A connection outside any transaction, for the host's own work: each statement commits itself.
///
/// It is not reused if it ran a script, or anything but queries and changes of rows.
///
/// # Cancel safety
///
/// After a dropped future every call fails, and dropping the connection stops the statement.
pub struct Connection {
    lease: Lease,
}

impl Connection {
    pub(crate) fn new(lease: Lease) -> Self {
        Self { lease }
    }

    /// Runs a statement and discards its rows.
    pub async fn execute(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<Done, Error> {
        Ok(self.run(statement, parameters, &mut Sink::Nowhere).await?.done)
    }

    /// Runs a statement and returns its rows, unless they take more than `max_bytes`.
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

    /// Runs any number of trusted statements, without parameters.
    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        self.enter(true, Reach::Schema).await?;
        let result = self.lease.session().script(sql).await;
        self.leave(true, result)
    }

    async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        statement.accepts(self.lease.pool.address.dialect(), parameters)?;
        self.enter(statement.writes(), statement.shape().reach).await?;
        let result = self.lease.session().run(statement, parameters, sink).await;
        self.leave(statement.writes(), result)
    }

    async fn enter(&mut self, writes: bool, reach: Reach) -> Result<(), Error> {
        let lease = &mut *self.lease;
        if lease.running || lease.slot.is_none() {
            return Err(Error::new(
                ErrorKind::Disconnected,
                "the connection was lost or interrupted",
            ));
        }
        if writes
            && lease.writer.is_none()
            && let Some(lock) = lease.pool.writer_lock()
        {
            lease.writer = lock.clone().try_lock_owned().ok();
            if lease.writer.is_none() {
                // The holder of the lock may be waiting for this very slot.
                lease.slot = None;
                let patience = lease.pool.settings.acquire_timeout;
                let writer = lease.pool.wait_for_writer_lock(patience).await?;
                lease.slot = Some(lease.pool.wait_for_slot(patience).await?);
                lease.writer = writer;
            }
        }
        lease.reach = lease.reach.max(reach);
        lease.running = true;
        Ok(())
    }

    fn leave<T>(&mut self, writes: bool, result: Result<T, Error>) -> Result<T, Error> {
        if matches!(self.lease.session(), Session::Sqlite(session) if !session.in_transaction()) {
            self.lease.writer = None;
        }
        match result {
            // The statement may have committed itself before the connection dropped.
            Err(error) if error.kind == ErrorKind::Disconnected && writes => {
                Err(error.with_kind(ErrorKind::OutcomeUnknown))
            }
            Err(error) if error.kind == ErrorKind::Disconnected => Err(error),
            result => {
                self.lease.running = false;
                result
            }
        }
    }
}

impl std::fmt::Debug for Connection {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Connection").field(&self.lease.pool.address).finish()
    }
}
