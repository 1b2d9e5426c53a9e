//! The PostgreSQL driver.

mod decode;
mod encode;
mod error;
mod outcome;
mod plan;
mod rewrite;
mod timeouts;
mod types;

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection, Row};
use url::Url;

pub(crate) use error::translate;

use crate::error::from_driver;
use crate::session::Condition;
use crate::sink::{Outcome, Sink};
use crate::{Done, Error, ErrorKind, Settings, Statement, Timeouts, Value, server};
use outcome::{INCARNATION, Inquiry, Verdict};
use plan::{Plan, Planner};
use timeouts::OwnTimeouts;

/// `DISCARD ALL`, but for prepared statements and advisory locks. It undoes what functions and
/// triggers did to the session, which the guard cannot see.
macro_rules! reset {
    () => {
        "CLOSE ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL; UNLISTEN *; \
         DISCARD TEMP; DISCARD SEQUENCES"
    };
}

macro_rules! then_reset {
    ($sql:literal) => {
        concat!($sql, reset!(), "; SELECT pg_catalog.pg_advisory_unlock_all()")
    };
}

/// Commits only if nothing was written, and divides by zero otherwise. A view or a policy can
/// write behind a plain query; this way a lost answer is harmless, at no extra round trip. With
/// nothing to guard, the locks can go early, which saves planning a second query.
const COMMIT_IF_UNWRITTEN: &str = concat!(
    "SAVEPOINT _elements_end; SELECT pg_catalog.pg_advisory_unlock_all() \
     WHERE 1 / (pg_catalog.txid_current_if_assigned() IS NULL)::int = 1; COMMIT; ",
    reset!()
);

/// A write to a foreign table takes no id by itself, and commits with the transaction all the same.
const ID_IF_WRITTEN: &str = "SELECT CASE WHEN EXISTS (SELECT FROM pg_catalog.pg_foreign_table) \
    THEN pg_catalog.txid_current() ELSE pg_catalog.txid_current_if_assigned() END";

/// Settings go in the start-up message, which makes them the values that `RESET ALL` restores.
pub(crate) fn options(url: &Url, settings: &Settings) -> Result<PgConnectOptions, Error> {
    let mut options = PgConnectOptions::from_url(url)
        .map_err(|error| from_driver(error).with_kind(ErrorKind::Invalid))?
        .options([("standard_conforming_strings", "on"), ("client_min_messages", "warning")])
        .options(settings.read_only.then_some(("default_transaction_read_only", "on")))
        .options((!settings.full_durability).then_some(("synchronous_commit", "off")))
        .statement_cache_capacity(plan::CAPACITY * 2)
        .disable_statement_logging();
    if options.get_application_name().is_none() {
        options = options.application_name("elements");
    }
    Ok(options)
}

pub(crate) struct Session {
    connection: PgConnection,
    backend: Backend,
    planner: Planner,
    begin: String,
    own_timeouts: OwnTimeouts,
    /// See [`INCARNATION`].
    incarnation: Arc<str>,
    /// Neither a standby nor a read-only session has anything to commit.
    can_write: bool,
    /// The id of the open transaction, if it has been asked for.
    transaction_id: Option<i64>,
    in_transaction: bool,
    outdated: bool,
}

type Facts = (i32, Option<String>, bool, bool, String, Vec<Option<i64>>);

/// The server process of a session. Its start time tells it from a later one with the same number.
struct Backend {
    options: Arc<PgConnectOptions>,
    process: i32,
    started: String,
}

impl Backend {
    async fn signal(&self, function: &str) {
        let sql = format!(
            "SELECT pg_catalog.{function}(pid) FROM pg_catalog.pg_stat_get_activity($1) \
             WHERE backend_start::text = $2"
        );
        server::side_request(async {
            let mut side = self.options.connect().await?;
            side.execute(sqlx::query(AssertSqlSafe(sql)).bind(self.process).bind(&self.started))
                .await?;
            side.close().await
        })
        .await;
    }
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
    pub async fn open(options: &Arc<PgConnectOptions>, settings: &Settings) -> Result<Self, Error> {
        let mut connection = options.connect().await.map_err(from_driver)?;
        let facts = format!(
            "SELECT pid, backend_start::text, current_setting('synchronous_commit') = 'off', \
             pg_catalog.pg_is_in_recovery(), {INCARNATION}, {} \
             FROM pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid())",
            OwnTimeouts::QUERY
        );
        let facts = connection.fetch_one(AssertSqlSafe(facts)).await.map_err(from_driver)?;
        let (process, started, lax, is_standby, incarnation, timeouts): Facts =
            sqlx::FromRow::from_row(&facts).map_err(from_driver)?;
        let mut begin = format!("BEGIN {}", settings.transaction_mode());
        // Setting it regardless would weaken a server that is configured to wait for replicas.
        if lax && settings.full_durability {
            begin.push_str("; SET LOCAL synchronous_commit = on");
        }
        Ok(Self {
            connection,
            backend: Backend {
                options: options.clone(),
                process,
                started: started.unwrap_or_default(),
            },
            planner: Planner::new(),
            begin,
            own_timeouts: OwnTimeouts::new(timeouts),
            incarnation: incarnation.into(),
            can_write: !is_standby && !settings.read_only,
            transaction_id: None,
            in_transaction: false,
            outdated: false,
        })
    }

    pub async fn ping(&mut self) -> Result<(), Error> {
        self.connection.ping().await.map_err(from_driver)
    }

    pub async fn begin(&mut self, write: bool, timeouts: Timeouts) -> Result<(), Error> {
        self.in_transaction = true;
        let mut sql = self.begin.clone();
        if timeouts != Timeouts::default() {
            sql.extend(["; ", &self.own_timeouts.sql(timeouts, false)]);
        }
        if write && self.can_write {
            sql.push_str("; SELECT pg_catalog.txid_current()");
        }
        self.transaction_id = self.fetch_id(sql).await?;
        Ok(())
    }

    pub fn timeouts_sql(&self, timeouts: Timeouts) -> String {
        self.own_timeouts.sql(timeouts, true)
    }

    async fn fetch_id(&mut self, sql: impl Into<String>) -> Result<Option<i64>, Error> {
        let rows = self.connection.fetch_all(AssertSqlSafe(sql.into())).await;
        let id = rows.map_err(from_driver)?.first().map(|row| row.try_get(0));
        Ok(id.transpose().map_err(from_driver)?.flatten())
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        self.connection.execute(AssertSqlSafe(sql)).await.map(drop).map_err(from_driver)
    }

    pub async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        let plan = self.plan(statement, parameters).await?;
        let result = async {
            let query = sqlx::query_with(
                AssertSqlSafe(plan.sql.clone()),
                encode::arguments(&plan, parameters)?,
            );
            let cancel = || self.backend.signal("pg_cancel_backend");
            server::read(
                self.connection.fetch_many(query),
                |row| decode::deliver(&plan, &row, sink),
                cancel,
            )
            .await
        };
        let (summary, returned) = result.await.inspect_err(|error| self.learn(statement, error))?;
        Ok(Outcome {
            done: Done { rows: summary.rows_affected().max(returned), last_insert_id: None },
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
        let sql =
            format!("DECLARE _elements_cursor_{number} BINARY NO SCROLL CURSOR FOR {}", plan.sql);
        let result = async {
            let query = sqlx::query_with(AssertSqlSafe(sql), encode::arguments(&plan, parameters)?);
            self.connection.execute(query.persistent(false)).await.map_err(from_driver)
        };
        result.await.inspect_err(|error| self.learn(statement, error))?;
        Ok(Portal { number, plan })
    }

    /// The cursor is binary, so even this unprepared statement gives the format of prepared ones.
    pub async fn fetch(
        &mut self,
        portal: &Portal,
        rows: usize,
        sink: &mut Sink,
    ) -> Result<u64, Error> {
        let sql = format!("FETCH {rows} FROM _elements_cursor_{}", portal.number);
        let results = self.connection.fetch_many(AssertSqlSafe(sql));
        let cancel = || self.backend.signal("pg_cancel_backend");
        let result =
            server::read(results, |row| decode::deliver(&portal.plan, &row, sink), cancel).await;
        self.outdated |= result.as_ref().is_err_and(error::is_outdated);
        Ok(result?.1)
    }

    async fn plan(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<Arc<Plan>, Error> {
        match self.planner.cached(statement, parameters) {
            Some(plan) => Ok(plan),
            None => {
                Box::pin(self.planner.plan(
                    &mut self.connection,
                    self.in_transaction,
                    statement,
                    parameters,
                ))
                .await
            }
        }
    }

    /// An error may mean that the schema has changed since the statement was planned.
    fn learn(&mut self, statement: &Statement, error: &Error) {
        self.outdated |= error::is_outdated(error);
        if error.kind == ErrorKind::Invalid {
            self.planner.forget(statement);
        }
    }

    pub fn is_outdated(&self) -> bool {
        self.outdated
    }

    pub async fn commit(
        &mut self,
        at_stake: &mut bool,
        patience: Duration,
    ) -> Result<Condition, Error> {
        let has_written = std::mem::take(at_stake);
        if self.transaction_id.is_none() && self.can_write {
            if !has_written {
                match self.conclude(COMMIT_IF_UNWRITTEN, 3).await {
                    Err(error) if error.sqlstate.as_deref() == Some("22012") => {
                        self.script("ROLLBACK TO SAVEPOINT _elements_end").await?;
                    }
                    result => return result,
                }
            }
            self.transaction_id = self.fetch_id(ID_IF_WRITTEN).await?;
        }
        let Some(id) = self.transaction_id else {
            return self.conclude(then_reset!("COMMIT; "), 1).await;
        };
        *at_stake = true;
        let inquiry = Inquiry::new(self.backend.options.clone(), self.incarnation.clone(), id);
        let answer =
            async { self.conclude(then_reset!("COMMIT; "), 1).await.map_err(error::at_commit) };
        match inquiry.unless_answered(answer, patience).await {
            Ok(answer) => answer,
            Err(Verdict::Committed) => Ok(Condition::Soiled),
            Err(Verdict::RolledBack) => {
                *at_stake = false;
                let message = "the connection was lost at COMMIT, and the server has rolled back";
                Err(Error::new(ErrorKind::Disconnected, message).with_sqlstate("08006"))
            }
            Err(Verdict::Unknown(reason)) => Err(Error::new(
                ErrorKind::OutcomeUnknown,
                format!("the answer to COMMIT was lost, and {reason}"),
            )),
        }
    }

    pub async fn reset(&mut self, in_transaction: bool) -> Result<Condition, Error> {
        self.conclude(if in_transaction { then_reset!("ROLLBACK; ") } else { then_reset!("") }, 1)
            .await
    }

    async fn conclude(&mut self, sql: &'static str, decisive: usize) -> Result<Condition, Error> {
        let condition =
            server::conclude(self.connection.fetch_many(sql), decisive, |_| false).await?;
        (self.in_transaction, self.transaction_id) = (false, None);
        self.connection.shrink_buffers();
        Ok(condition)
    }

    pub async fn close(self) {
        server::close(self.connection).await;
    }

    pub async fn terminate(self) {
        drop(self.connection);
        self.backend.signal("pg_terminate_backend").await;
    }
}
