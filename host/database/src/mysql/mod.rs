//! The MariaDB and MySQL driver.

mod columns;
mod decode;
mod encode;
mod error;
mod timeouts;

use std::sync::Arc;

use sqlx::mysql::{MySqlConnectOptions, MySqlRow, MySqlTypeInfo};
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection, Executor, MySqlConnection, Row, SqlSafeStr,
    Statement as _,
};
use url::Url;

pub(crate) use error::translate;

use crate::error::from_driver;
use crate::session::Condition;
use crate::sink::{Outcome, Sink};
use crate::value::row_size;
use crate::{Done, Error, ErrorKind, Settings, Statement, Timeouts, Value, server};
use columns::Aliases;
use timeouts::OwnTimeouts;

pub(crate) fn options(url: &Url) -> Result<MySqlConnectOptions, Error> {
    Ok(MySqlConnectOptions::from_url(url)
        .map_err(|error| from_driver(error).with_kind(ErrorKind::Invalid))?
        .disable_statement_logging())
}

/// Replaces the server's defaults. The lexer relies on this `sql_mode`, and on the UTF-8 that the
/// driver sets.
pub(crate) const PINNED_SETTINGS: &str = "SET sql_mode = 'STRICT_ALL_TABLES,NO_ZERO_DATE,\
    NO_ZERO_IN_DATE,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION,PIPES_AS_CONCAT', \
    time_zone = '+00:00', autocommit = 1, completion_type = 0, foreign_key_checks = 1, \
    unique_checks = 1, sql_select_limit = 18446744073709551615, timestamp = DEFAULT";

const FACTS: &str = "SELECT CAST(0 AS DECIMAL), CONNECTION_ID(), VERSION() LIKE '%MariaDB%', \
    (SELECT host FROM information_schema.processlist WHERE id = CONNECTION_ID()), \
    EXISTS (SELECT 1 FROM information_schema.routines WHERE routine_schema = DATABASE()) \
      OR EXISTS (SELECT 1 FROM information_schema.views WHERE table_schema = DATABASE()), \
    EXISTS (SELECT 1 FROM information_schema.triggers WHERE trigger_schema = DATABASE()), \
    @@max_allowed_packet";

pub(crate) struct Session {
    connection: MySqlConnection,
    thread: Thread,
    /// The driver has no other way to name the type with which decimals are bound.
    decimal: MySqlTypeInfo,
    /// `None` on MySQL, which reports its types as they are.
    aliases: Option<Aliases>,
    /// Whether the schema has routines or views, through which a query could write.
    pub queries_may_write: bool,
    /// Whether it has any stored program at all.
    has_programs: bool,
    /// Whether this borrower called a function that may be newer than those two facts.
    called_unknown: bool,
    /// Undoes what stored programs do to a session, and counts what cannot be undone.
    deep_clean: String,
    own_timeouts: OwnTimeouts,
    /// Whether this borrower has set others.
    has_timeouts: bool,
    /// [`Self::row_changes`] before this borrower's first query that could write.
    pub row_changes_before: Option<u64>,
    max_packet: usize,
    prepared_bytes: usize,
}

/// The server's end of a session. Numbers start over with the server, so the client's address is
/// compared too.
struct Thread {
    options: Arc<MySqlConnectOptions>,
    id: u64,
    client: String,
}

impl Thread {
    async fn kill(&self, what: &str) {
        server::side_request(async {
            let mut side = self.options.connect().await?;
            let find = sqlx::query(
                "SELECT 1 FROM information_schema.processlist WHERE id = ? AND host = ?",
            );
            if !side.fetch_all(find.bind(self.id).bind(&self.client)).await?.is_empty() {
                let killed = side.execute(AssertSqlSafe(format!("KILL {what} {}", self.id))).await;
                killed.map(drop).or_else(error::unless_thread_is_gone)?;
            }
            side.close().await
        })
        .await;
    }
}

impl Session {
    pub async fn open(
        options: &Arc<MySqlConnectOptions>,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut connection = options.connect().await.map_err(from_driver)?;
        let pin =
            format!("{PINNED_SETTINGS}; SET SESSION TRANSACTION {}", settings.transaction_mode());
        let facts = connection
            .fetch_all(AssertSqlSafe(format!("{pin}; {FACTS}, {}", OwnTimeouts::QUERY)))
            .await
            .map_err(from_driver)?;
        let unexpected =
            || Error::new(ErrorKind::Other, "the server does not describe the session");
        let facts = facts.first().ok_or_else(unexpected)?;
        let fact = |index: usize| facts.try_get_unchecked::<&str, _>(index).unwrap_or_default();
        let (is_mariadb, queries_may_write) = (fact(2) == "1", fact(4) != "0");

        // User variables cannot be cleared, only noticed.
        let variables = if is_mariadb {
            "information_schema.user_variables WHERE"
        } else {
            "performance_schema.user_variables_by_thread \
             WHERE thread_id = PS_CURRENT_THREAD_ID() AND"
        };
        let deep_clean = format!(
            "{pin}; DO RELEASE_ALL_LOCKS(), LAST_INSERT_ID(0); \
             SELECT COUNT(*) FROM {variables} variable_value IS NOT NULL"
        );
        Ok(Self {
            thread: Thread {
                options: options.clone(),
                id: fact(1).parse().map_err(|_| unexpected())?,
                client: fact(3).to_owned(),
            },
            decimal: facts.try_column(0).map_err(from_driver)?.type_info().clone(),
            aliases: is_mariadb.then(Aliases::default),
            connection,
            queries_may_write,
            has_programs: queries_may_write || fact(5) != "0",
            called_unknown: false,
            deep_clean,
            own_timeouts: OwnTimeouts::new(is_mariadb, [7, 8, 9, 10].map(fact))
                .ok_or_else(unexpected)?,
            has_timeouts: false,
            row_changes_before: None,
            max_packet: fact(6).parse().map_err(|_| unexpected())?,
            prepared_bytes: 0,
        })
    }

    pub async fn ping(&mut self) -> Result<(), Error> {
        self.connection.ping().await.map_err(from_driver)
    }

    pub async fn begin(&mut self, timeouts: Timeouts) -> Result<(), Error> {
        if timeouts == Timeouts::default() {
            return self.script("START TRANSACTION").await;
        }
        let sql = self.timeouts_sql(timeouts) + "; START TRANSACTION";
        self.script(&sql).await
    }

    pub fn timeouts_sql(&mut self, timeouts: Timeouts) -> String {
        self.has_timeouts = true;
        self.own_timeouts.sql(timeouts)
    }

    /// How many rows this connection has inserted, updated and deleted. MySQL counts the rows of
    /// its own temporary tables too.
    pub async fn row_changes(&mut self) -> Result<u64, Error> {
        let ask = "SHOW SESSION STATUS \
            WHERE Variable_name IN ('Handler_write', 'Handler_update', 'Handler_delete')";
        let counts = self.connection.fetch_all(ask).await.map_err(from_driver)?;
        let count = |row: &MySqlRow| row.try_get_unchecked::<&str, _>(1).ok()?.parse::<u64>().ok();
        let sum = counts.iter().map(count).sum::<Option<u64>>().filter(|_| !counts.is_empty());
        sum.ok_or_else(|| Error::new(ErrorKind::Other, "the server does not count changed rows"))
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        if sql.trim().is_empty() {
            return Ok(());
        }
        self.connection.execute(AssertSqlSafe(sql)).await.map(drop).map_err(from_driver)
    }

    pub async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        self.admit(statement, parameters).await?;
        let arguments = encode::arguments(parameters, &self.decimal)?;
        let sql = || AssertSqlSafe(statement.text().clone());
        // After the first time this comes from the driver's cache.
        let prepared = self.connection.prepare(sql().into_sql_str()).await.map_err(from_driver)?;
        if prepared.parameters().and_then(sqlx::Either::right) != Some(parameters.len()) {
            return Err(Error::invalid("the server counts the placeholders differently"));
        }
        if sink.wants_rows()
            && let Some(aliases) = &mut self.aliases
        {
            aliases.learn(&mut self.connection, prepared.columns()).await?;
        }

        // The result's own columns count: the schema may have changed since the preparation.
        let (mut classes, mut columns) = (Vec::new(), Vec::new());
        let accept = |row: MySqlRow| {
            if !sink.wants_rows() {
                return Ok(());
            }
            if classes.is_empty() {
                classes = columns::classify(row.columns(), self.aliases.as_ref());
                columns = columns::names(row.columns());
            }
            sink.push(decode::row(&row, &classes)?)
        };
        let results = self.connection.fetch_many(sqlx::query_with(sql(), arguments));
        let (summary, returned) =
            server::read(results, accept, || self.thread.kill("QUERY")).await?;
        if returned == 0 && sink.wants_rows() {
            columns = columns::names(prepared.columns());
        }
        let matched = if returned > 0 { returned } else { summary.rows_affected() };
        let done = Done {
            rows: matched.min(statement.shape().upserted_rows.unwrap_or(u64::MAX)),
            last_insert_id: summary.last_insert_id().try_into().ok().filter(|&id| id != 0),
        };
        Ok(Outcome { done, columns })
    }

    /// Keeps a statement from overloading the connection.
    async fn admit(&mut self, statement: &Statement, parameters: &[Value]) -> Result<(), Error> {
        const LONG: usize = 16 << 10;
        // The server would hang up, which looks like a fault that is worth a retry.
        if row_size(parameters) > self.max_packet {
            let message = format!(
                "the parameters are larger than the server's max_allowed_packet of {} bytes",
                self.max_packet
            );
            return Err(Error::new(ErrorKind::TooLarge, message).with_sqlstate("54000"));
        }
        if statement.text().len() > LONG {
            self.prepared_bytes += statement.text().len();
        }
        if self.prepared_bytes > server::MAX_PREPARED_BYTES {
            self.prepared_bytes = 0;
            self.connection.clear_cached_statements().await.map_err(from_driver)?;
        }
        self.called_unknown |= statement.shape().calls_unknown;
        Ok(())
    }

    pub async fn commit(&mut self, at_stake: &mut bool) -> Result<Condition, Error> {
        *at_stake |= self.queries_may_write;
        self.conclude("COMMIT").await.map_err(|error| match error.kind {
            ErrorKind::Conflict | ErrorKind::Denied => error,
            // The server does not say how far a failed commit got.
            _ => error.with_kind(ErrorKind::OutcomeUnknown),
        })
    }

    pub async fn reset(&mut self, _in_transaction: bool) -> Result<Condition, Error> {
        self.conclude("ROLLBACK").await
    }

    async fn conclude(&mut self, ending: &str) -> Result<Condition, Error> {
        // The guard keeps statements from changing the session, so only stored programs can.
        let deep = self.has_programs || self.called_unknown;
        let clean = if deep { &self.deep_clean } else { "SELECT LAST_INSERT_ID(0)" };
        let mut sql = format!("{ending}; {clean}");
        if self.has_timeouts {
            sql.extend(["; ", &self.own_timeouts.sql(Timeouts::default())]);
        }
        let results = self.connection.fetch_many(AssertSqlSafe(sql));
        let shows_session_state = |row: &MySqlRow| !matches!(row.try_get_unchecked(0), Ok("0"));
        let condition = server::conclude(results, 1, shows_session_state).await?;
        (self.called_unknown, self.has_timeouts, self.row_changes_before) = (false, false, None);
        self.connection.shrink_buffers();
        Ok(condition)
    }

    pub async fn close(self) {
        server::close(self.connection).await;
    }

    pub async fn terminate(self) {
        drop(self.connection);
        self.thread.kill("CONNECTION").await;
    }
}
