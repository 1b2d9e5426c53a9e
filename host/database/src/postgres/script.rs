//! A session for scripts, and the lock that keeps hosts from migrating at once.
//!
//! A pooler in transaction mode hands a session of the server on as soon as that reports to be
//! idle, which it does in answer to `Sync`. So behind a pooler none is sent before the end, and a
//! script keeps its settings and its temporary tables even between transactions.

use std::sync::Arc;

use futures_util::FutureExt;
use postgres_protocol::message::backend::{ErrorResponseBody, Message};
use postgres_protocol::message::frontend;

use super::commit::UNLOCK;
use super::connector::{Connector, Link, literal};
use super::copy::line_in;
use super::error::{field, translate};
use super::wire::{Wire, cells};
use crate::script::{Batch, Place, Role, Step, StepKind};
use crate::{Error, ErrorKind, ScriptError};

pub(crate) struct Session {
    wire: Wire,
    connector: Arc<Connector>,
    is_pooled: bool,
    is_atomic: bool,
    /// Whether a transaction is open, the script's own or the one around it.
    in_block: bool,
    /// The `COPY` whose data is being sent, and where that data starts.
    copying: Option<(Step, Option<Place>)>,
}

/// Why the server has not got through what was queued.
enum Halt {
    /// With the number of statements that had succeeded.
    Refused(usize, ErrorResponseBody),
    Lost(Error),
}

impl From<Error> for Halt {
    fn from(cause: Error) -> Self {
        Self::Lost(cause)
    }
}

impl From<Halt> for Error {
    fn from(halt: Halt) -> Self {
        let report = match halt {
            Halt::Refused(_, report) => report,
            Halt::Lost(cause) => return cause,
        };
        let mut error = translate(&report);
        error.message.extend(field(&report, b'D').map(|detail| format!(": {detail}")));
        error
    }
}

impl Session {
    pub async fn open(connector: &Arc<Connector>) -> Result<Self, Error> {
        let Link { wire, is_pooled, .. } = connector.connect().await?;
        let (connector, is_atomic, in_block) = (connector.clone(), false, false);
        let mut session = Self { wire, connector, is_pooled, is_atomic, in_block, copying: None };
        if is_pooled {
            session.execute_all(session.connector.settings(false)).await?;
        }
        Ok(session)
    }

    pub async fn begin(&mut self, is_atomic: bool) -> Result<(), Error> {
        (self.is_atomic, self.in_block) = (is_atomic, is_atomic);
        if is_atomic { self.execute("BEGIN").await } else { Ok(()) }
    }

    /// Makes the session as it was at the start, also in the middle of a transaction.
    pub async fn clean(&mut self) -> Result<(), Error> {
        let settings = if self.is_pooled { self.connector.settings(false) } else { Vec::new() };
        self.execute_all(self.reset().chain(settings).collect()).await
    }

    fn reset(&self) -> impl Iterator<Item = String> + use<> {
        let rest = ["DEALLOCATE ALL", UNLOCK].map(str::to_owned);
        self.connector.reset(self.is_pooled).into_iter().chain(rest)
    }

    pub async fn execute(&mut self, sql: &str) -> Result<(), Error> {
        self.execute_all(vec![sql.to_owned()]).await
    }

    async fn execute_all(&mut self, statements: Vec<String>) -> Result<(), Error> {
        statements.iter().try_for_each(|sql| self.queue(sql.as_bytes()))?;
        self.settle(statements.len()).await?;
        Ok(self.end_statement().await?)
    }

    pub async fn run(&mut self, batch: &Batch) -> Result<(), ScriptError> {
        let is_statement = |step: &Step| matches!(step.kind, StepKind::Statement(_));
        let is_atomic = self.is_atomic;
        let together = |a: &Step, b: &Step| is_atomic && is_statement(a) && is_statement(b);
        let groups: Vec<_> = batch.steps.chunk_by(together).collect();
        for steps in groups {
            if let Err(halt) = self.send(batch, steps).await {
                return Err(self.blame(batch, steps, halt));
            }
        }
        Ok(())
    }

    /// Sends statements one behind the other, without waiting in between, or else one other step.
    async fn send(&mut self, batch: &Batch, steps: &[Step]) -> Result<(), Halt> {
        let (first, text) = (&steps[0], batch.text(&steps[0]));
        match &first.kind {
            StepKind::Data => {
                if let Some((_, start)) = &mut self.copying {
                    start.get_or_insert_with(|| first.place.clone());
                }
                self.wire.put(b'd', &[text])?;
                self.wire.send().await?;
                return match self.wire.receive().now_or_never().transpose()? {
                    Some(Message::ErrorResponse(report)) => Err(Halt::Refused(0, report)),
                    _ => Ok(()),
                };
            }
            StepKind::EndOfData => frontend::copy_done(&mut self.wire.out),
            StepKind::Index(index) => {
                self.drop_if_invalid(&index.0, &index.1).await?;
                self.queue(text)?;
            }
            _ => steps.iter().try_for_each(|step| self.queue(batch.text(step)))?,
        }
        self.settle(steps.len()).await?;
        match first.kind {
            StepKind::Copy => {
                self.copying = Some((first.clone(), None));
                return Ok(());
            }
            StepKind::Statement(Role::Begin { .. }) => self.in_block = true,
            StepKind::Statement(Role::Commit | Role::Rollback) => self.in_block = false,
            _ => {}
        }
        self.end_statement().await?;
        self.copying = None;
        Ok(())
    }

    /// A concurrent build that fails leaves an index that nothing uses. It would be in the way of
    /// the next attempt, or with `IF NOT EXISTS` pass for its result.
    async fn drop_if_invalid(&mut self, index: &str, table: &str) -> Result<(), Halt> {
        let find = format!(
            "SELECT indexrelid::regclass FROM pg_catalog.pg_index \
             JOIN pg_catalog.pg_class ON oid = indexrelid WHERE NOT indisvalid \
             AND indrelid = pg_catalog.to_regclass({}) AND relname = (pg_catalog.parse_ident({}))[1]",
            literal(table),
            literal(index)
        );
        self.queue(find.as_bytes())?;
        let found = self.settle(1).await?;
        self.end_statement().await?;
        if let Some(name) = found {
            self.queue(&[b"DROP INDEX CONCURRENTLY ", &name[..]].concat())?;
            self.settle(1).await?;
            self.end_statement().await?;
        }
        Ok(())
    }

    /// Parse, bind and execute, without names, parameters or a limit.
    fn queue(&mut self, sql: &[u8]) -> Result<(), Error> {
        self.wire.put(b'P', &[&[0], sql, &[0; 3]])?;
        self.wire.put(b'B', &[&[0; 8]])?;
        self.wire.put(b'E', &[&[0; 5]])
    }

    /// Waits until `count` statements have ended or asked for data, and gives the last first cell.
    async fn settle(&mut self, count: usize) -> Result<Option<Vec<u8>>, Halt> {
        frontend::flush(&mut self.wire.out);
        self.wire.send().await?;
        let (mut done, mut cell) = (0, None);
        while done < count {
            match self.wire.receive().await? {
                Message::CommandComplete(_)
                | Message::EmptyQueryResponse
                | Message::CopyInResponse(_) => done += 1,
                Message::DataRow(row) => {
                    cell = cells(&row).next().transpose()?.flatten().map(<[u8]>::to_vec);
                }
                Message::ErrorResponse(report) => return Err(Halt::Refused(done, report)),
                _ => {}
            }
        }
        Ok(cell)
    }

    /// Commits what stands outside any transaction.
    async fn end_statement(&mut self) -> Result<(), Halt> {
        if self.in_block {
            return Ok(());
        }
        if !self.is_pooled {
            return Ok(self.wire.synchronize().await?);
        }
        self.queue(b"BEGIN")?;
        self.queue(b"COMMIT")?;
        self.settle(2).await.map(drop)
    }

    fn blame(&mut self, batch: &Batch, steps: &[Step], halt: Halt) -> ScriptError {
        let (done, report) = match &halt {
            Halt::Refused(done, report) => (*done, Some(report)),
            Halt::Lost(_) => (0, None),
        };
        let field = |letter| report.and_then(|report| field(report, letter));
        let (step, place) = match self.copying.take() {
            Some((copy, start)) => {
                let line = field(b'W').as_deref().and_then(line_in);
                let row = start.zip(line).map(|(start, line)| start.down(line.saturating_sub(1)));
                let place = row.unwrap_or_else(|| copy.place.clone());
                (copy, place)
            }
            None => {
                let step = steps.get(done).unwrap_or(&steps[0]);
                let position = field(b'P').and_then(|position| position.parse().ok()).unwrap_or(0);
                let sql = String::from_utf8_lossy(batch.text(step));
                let lines = sql.chars().take(position).filter(|sign| *sign == '\n').count();
                (step.clone(), step.place.down(lines))
            }
        };
        step.blame(&place, halt.into())
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        if !std::mem::take(&mut self.in_block) {
            return Ok(());
        }
        self.execute("COMMIT").await
    }

    /// A pooler closes a session of the server that its client leaves before `Sync`.
    pub async fn close(mut self, has_succeeded: bool) {
        if self.is_pooled && has_succeeded {
            if self.execute_all(self.reset().collect()).await.is_ok() {
                let _ = self.wire.synchronize().await;
            }
        } else if !self.is_pooled && !has_succeeded {
            // Closing rolls back as well, but not before this returns.
            crate::server::close(async {
                let _ = frontend::copy_fail("the script was stopped", &mut self.wire.out);
                let _ = self.wire.synchronize().await;
                self.wire.execute("ROLLBACK").await
            })
            .await;
        }
        self.wire.close().await;
    }
}

/// An advisory lock, held by a transaction that does nothing else, which works behind a pooler too.
/// `CREATE INDEX CONCURRENTLY` waits for every statement that is running, so nobody waits for the
/// lock inside one.
pub(crate) struct Lock {
    wire: Wire,
    number: i64,
}

impl Lock {
    pub async fn open(connector: &Arc<Connector>) -> Result<Self, Error> {
        let mut wire = connector.connect().await?.wire;
        let [database] = wire.last_row("SELECT pg_catalog.current_database()").await?;
        // That of sqlx, so that its tools and earlier hosts take turns with this one.
        let number = 0x3d32_ad9e * i64::from(crc32fast::hash(database.as_bytes()));
        Ok(Self { wire, number })
    }

    pub async fn try_take(&mut self) -> Result<bool, Error> {
        let take = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; \
             SELECT pg_catalog.set_config(name, '0', true) FROM pg_catalog.pg_settings \
               WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout'); \
             SELECT pg_catalog.pg_try_advisory_xact_lock({})",
            self.number
        );
        Ok(self.wire.last_row(&take).await? == ["t"])
    }

    pub async fn confirm(&mut self) -> Result<(), Error> {
        self.wire.synchronize().await.map_err(|cause| cause.with_kind(ErrorKind::Unavailable))
    }

    pub async fn release(mut self) {
        crate::server::close(self.wire.execute("ROLLBACK")).await;
        self.wire.close().await;
    }
}
