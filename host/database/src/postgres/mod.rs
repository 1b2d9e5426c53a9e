//! The PostgreSQL driver.
//!
//! It speaks the protocol through `postgres-protocol`. The drivers on top of that crate, and sqlx,
//! leave named statements in the session, which a pooler in transaction mode does not keep, and
//! cannot hold one session of such a pooler for a script.

mod arrays;
mod commit;
mod connector;
mod copy;
mod decode;
mod encode;
mod error;
mod execution;
mod login;
mod outcome;
mod plan;
pub(crate) mod script;
mod timeouts;
mod transport;
mod types;
mod widening;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

pub(crate) use connector::{Connector, literal};
pub(crate) use error::is_outdated;

use crate::session::Access;
use crate::sink::{Outcome, Sink};
use crate::{Done, Error, ErrorKind, Settings, Statement, Timeouts, Value, server};
use connector::{Canceller, Link};
use execution::Execution;
use outcome::INCARNATION;
use plan::{Plan, Planner};
use timeouts::OwnTimeouts;
use wire::Wire;

/// How long a cancelled statement has to end before it is cancelled again.
const CANCEL_PATIENCE: Duration = Duration::from_millis(200);

pub(crate) struct Session {
    wire: Wire,
    canceller: Canceller,
    /// When its process on the server started, which tells it from a later one with the same
    /// number. `None` behind a pooler, where it has no process of its own.
    started: Option<String>,
    planner: Planner,
    /// `BEGIN` with its mode, and the settings that follow it.
    begin: (String, String),
    reset: String,
    own_timeouts: OwnTimeouts,
    /// See [`INCARNATION`].
    incarnation: Arc<str>,
    is_standby: bool,
    is_read_only: bool,
    /// Whether the open transaction, or else the session, is meant only to read.
    only_reads: bool,
    /// The id of the open transaction, if it has been asked for.
    transaction_id: Option<i64>,
    outdated: bool,
}

/// A cursor on the server.
#[derive(Clone)]
pub(crate) struct Portal {
    number: u64,
    plan: Arc<Plan>,
}

impl Portal {
    pub fn columns(&self) -> Vec<String> {
        self.plan.names()
    }

    pub fn close_sql(&self) -> String {
        format!("CLOSE _elements_cursor_{};", self.number)
    }
}

impl Session {
    pub async fn open(connector: &Arc<Connector>, settings: &Settings) -> Result<Self, Error> {
        let Link { mut wire, canceller, is_pooled, is_standby } = connector.connect().await?;
        let own = if is_pooled { connector.settings(true) } else { Vec::new() };
        let mut own: String = own.iter().flat_map(|setting| [setting, "; "]).collect();
        let facts = format!(
            "{own}SELECT backend_start, current_setting('synchronous_commit'), {INCARNATION}, {} \
             FROM pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid())",
            OwnTimeouts::QUERY
        );
        let [started, durability, incarnation, timeouts @ ..] = wire.last_row::<7>(&facts).await?;
        // Turning it on regardless would weaken a server that is configured to wait for replicas.
        match (durability == "off", settings.full_durability) {
            (true, true) => own.push_str("SET LOCAL synchronous_commit = on; "),
            (false, false) => own.push_str("SET LOCAL synchronous_commit = off; "),
            _ => {}
        }
        Ok(Self {
            wire,
            canceller,
            started: (!is_pooled).then_some(started),
            planner: Planner::new(!is_pooled),
            begin: (format!("BEGIN {}", settings.transaction_mode()), own),
            reset: connector.reset(is_pooled).join("; "),
            own_timeouts: OwnTimeouts::new(timeouts),
            incarnation: incarnation.into(),
            is_standby,
            is_read_only: settings.read_only,
            only_reads: settings.read_only,
            transaction_id: None,
            outdated: false,
        })
    }

    fn is_pooled(&self) -> bool {
        self.started.is_none()
    }

    /// Neither a standby nor a read-only transaction has anything to commit.
    fn can_write(&self) -> bool {
        !self.only_reads && !self.is_standby
    }

    pub async fn ping(&mut self) -> Result<(), Error> {
        self.wire.synchronize().await
    }

    pub async fn begin(&mut self, access: Access, timeouts: Timeouts) -> Result<(), Error> {
        self.only_reads = self.is_read_only || access == Access::ReadOnly;
        let mode = if self.only_reads && !self.is_read_only { ", READ ONLY; " } else { "; " };
        let mut sql = [&self.begin.0, mode, &self.begin.1].concat();
        if timeouts != Timeouts::default() {
            sql.extend([&self.own_timeouts.sql(timeouts, false), "; "]);
        }
        match access == Access::Write && self.can_write() {
            true => self.fetch_id(sql, "pg_catalog.txid_current()").await,
            false => self.wire.execute(&sql).await,
        }
    }

    pub fn timeouts_sql(&self, timeouts: Timeouts) -> String {
        self.own_timeouts.sql(timeouts, true)
    }

    /// A connection to a pooler outlasts the server, so there each id comes with its incarnation.
    async fn fetch_id(&mut self, mut sql: String, id: &str) -> Result<(), Error> {
        sql.extend(["SELECT ", id]);
        if self.is_pooled() {
            sql.extend([", ", INCARNATION]);
        }
        let row = self.wire.last_row(&sql).await;
        let [id, incarnation] = row.map_err(|error| self.diagnose(error))?;
        self.transaction_id = id.parse().ok();
        if self.is_pooled() {
            self.incarnation = incarnation.into();
        }
        Ok(())
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        // The statements of one message share a transaction, which not every statement can be in.
        let mut frame = String::new();
        if !self.wire.in_transaction {
            let own = self.canceller.connector.own_settings(true).filter(|_| self.is_pooled());
            frame.extend(self.is_read_only.then_some("SET TRANSACTION READ ONLY; "));
            frame.extend(own.iter().flat_map(|settings| [settings, "; "]));
        }
        let result = self.wire.execute(&(frame + sql)).await;
        result.map_err(|error| self.diagnose(error))
    }

    pub async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        if self.wire.in_transaction || !(self.is_pooled() || self.is_read_only) {
            return self.run_as_it_is(statement, parameters, sink).await;
        }
        // Here only a transaction has the settings that the statement needs.
        Box::pin(async {
            self.begin(Access::Read, Timeouts::default()).await?;
            let outcome = self.run_as_it_is(statement, parameters, sink).await;
            if !outcome.as_ref().is_err_and(|error| error.kind == ErrorKind::Disconnected) {
                self.end_with(if outcome.is_ok() { "COMMIT; " } else { "ROLLBACK; " }).await?;
            }
            outcome
        })
        .await
    }

    async fn run_as_it_is(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        let (mut plan, mut is_fresh) = (self.plan(statement, parameters).await?, false);
        let result = loop {
            match Execution::of(&mut self.wire, &plan, parameters) {
                Ok(mut execution) => {
                    let accept = |row| decode::deliver(&plan, &row, sink);
                    let returned = server::read(&mut execution, accept, || self.canceller.cancel());
                    break returned.await.map(|returned| returned.max(execution.affected));
                }
                Err(misfit) if is_fresh => return Err(misfit),
                Err(_) => {}
            }
            // The column may have been widened since the statement was planned.
            self.planner.forget(&mut self.wire, statement);
            (plan, is_fresh) = (self.plan(statement, parameters).await?, true);
        };
        let rows = result.map_err(|error| self.learn(statement, error))?;
        Ok(Outcome {
            done: Done { rows, last_insert_id: None },
            columns: if sink.wants_rows() { plan.names() } else { Vec::new() },
        })
    }

    pub async fn declare(
        &mut self,
        number: u64,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<Portal, Error> {
        let plan = self.plan(statement, parameters).await?;
        let sql = format!("DECLARE _elements_cursor_{number} NO SCROLL CURSOR FOR {}", plan.sql);
        let arguments = (&plan.parameters[..], parameters);
        let mut execution = Execution::queue(&mut self.wire, ("", Some(&sql)), arguments, &[])?;
        let result = server::read(&mut execution, |_| Ok(()), || self.canceller.cancel()).await;
        result.map_err(|error| self.learn(statement, error))?;
        Ok(Portal { number, plan })
    }

    pub async fn fetch(
        &mut self,
        Portal { number, plan }: &Portal,
        rows: usize,
        sink: &mut Sink,
    ) -> Result<u64, Error> {
        let sql = format!("FETCH {rows} FROM _elements_cursor_{number}");
        let mut execution =
            Execution::queue(&mut self.wire, ("", Some(&sql)), (&[], &[]), &plan.columns)?;
        let accept = |row| decode::deliver(plan, &row, sink);
        let result = server::read(&mut execution, accept, || self.canceller.cancel()).await;
        self.outdated |= result.as_ref().is_err_and(is_outdated);
        result
    }

    async fn plan(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<Arc<Plan>, Error> {
        match self.planner.cached(statement, parameters) {
            Some(plan) => Ok(plan),
            None => Box::pin(self.planner.plan(&mut self.wire, statement, parameters)).await,
        }
    }

    /// An error may mean that the schema has changed since the statement was planned.
    fn learn(&mut self, statement: &Statement, error: Error) -> Error {
        self.outdated |= is_outdated(&error);
        if error.kind == ErrorKind::Invalid || is_outdated(&error) {
            self.planner.forget(&mut self.wire, statement);
        }
        self.diagnose(error)
    }

    /// An error may mean that a failover has made the server read-only.
    pub fn diagnose(&mut self, error: Error) -> Error {
        if self.only_reads || !error.has_state("25006") || error.kind != ErrorKind::Denied {
            return error;
        }
        self.outdated = true;
        server::demoted(error)
    }

    pub fn is_outdated(&self) -> bool {
        self.outdated
    }

    pub async fn close(self) {
        self.wire.close().await;
    }

    /// The server rolls back when it finds the connection closed, but it looks only between
    /// statements. A request to cancel is lost if it overtakes its statement, so it is repeated.
    pub async fn terminate(mut self) {
        for _ in 0..3 {
            if !self.wire.is_awaited {
                return self.close().await;
            }
            self.canceller.cancel().await;
            if let Ok(Err(_) | Ok(wire::Reply { error: Some(_), .. })) =
                timeout(CANCEL_PATIENCE, self.wire.reply(false)).await
                && self.wire.is_awaited
            {
                break;
            }
        }
        drop(self.wire);
        // The connection is lost or stuck, and the server may not know.
        let (Some(started), Canceller { connector, key, .. }) = (self.started, self.canceller)
        else {
            return;
        };
        let end = format!(
            "SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_get_activity({}) \
             WHERE backend_start::text = {}",
            key.0,
            literal(&started)
        );
        server::side_request(async {
            let mut side = connector.connect().await?.wire;
            side.execute(&end).await?;
            side.close().await;
            Ok(())
        })
        .await;
    }
}
