//! The MariaDB and MySQL driver.

mod columns;
mod connector;
mod decode;
mod encode;
mod error;
pub(crate) mod script;
mod timeouts;

use mysql_async::prelude::Queryable;
use mysql_async::{BinaryProtocol, Conn, Opts, QueryResult, Row};

pub(crate) use connector::Connector;

use crate::server::{self, RowSource};
use crate::session::{Access, Condition};
use crate::sink::{Outcome, Sink};
use crate::statement::Use;
use crate::value::row_size;
use crate::{Done, Error, ErrorKind, Settings, Statement, Timeouts, Value};
use columns::Aliases;
use error::translate;
use timeouts::OwnTimeouts;

const FACTS: &str = "SELECT CONNECTION_ID(), VERSION() LIKE '%MariaDB%', \
    EXISTS (SELECT 1 FROM information_schema.routines WHERE routine_schema = DATABASE()) \
      OR EXISTS (SELECT 1 FROM information_schema.views WHERE table_schema = DATABASE()), \
    EXISTS (SELECT 1 FROM information_schema.triggers WHERE trigger_schema = DATABASE()), \
    @@max_allowed_packet";

/// A cell that has come as text. It is empty for anything else.
fn text(row: &Row, index: usize) -> &str {
    match row.as_ref(index) {
        Some(mysql_async::Value::Bytes(bytes)) => str::from_utf8(bytes).unwrap_or_default(),
        _ => "",
    }
}

/// Runs any number of statements and discards their rows.
async fn execute(connection: &mut Conn, sql: &[u8]) -> Result<(), Error> {
    connection.query_drop(sql).await.map_err(translate)
}

pub(crate) struct Session {
    connection: Conn,
    thread: Thread,
    /// `None` on MySQL, which reports its types as they are.
    aliases: Option<Aliases>,
    /// Whether the schema has routines or views, through which a query could write.
    pub queries_may_write: bool,
    /// Whether it has any stored program at all.
    has_programs: bool,
    /// Whether this borrower called a function that may be newer than those two facts.
    called_unknown: bool,
    /// Makes the settings of a new session.
    pin: String,
    /// Undoes what stored programs do to a session, and counts what cannot be undone. `None` if
    /// the login may not look, so that the server has to reset the whole session.
    deep_clean: Option<String>,
    own_timeouts: OwnTimeouts,
    /// Whether this borrower has set others.
    has_timeouts: bool,
    /// [`Self::row_changes`] before this borrower's first query that could write.
    pub row_changes_before: Option<u64>,
    max_packet: usize,
    prepared_bytes: usize,
    is_read_only: bool,
    outdated: bool,
}

/// The server's end of a session. Numbers start over with the server, so the client's address is
/// compared too.
struct Thread {
    options: Opts,
    id: u64,
    client: String,
}

/// Where a thread's client is. MySQL's table of threads cannot be read while any of them runs a
/// statement with binary data in its text.
async fn client_of(connection: &mut Conn, id: u64) -> Result<Option<String>, Error> {
    let threads: Vec<Row> = connection.query("SHOW PROCESSLIST").await.map_err(translate)?;
    let found = threads.iter().find(|thread| text(thread, 0).parse() == Ok(id));
    Ok(found.map(|thread| text(thread, 2).to_owned()))
}

impl Thread {
    async fn kill(&self, what: &str) {
        server::side_request(async {
            let mut side = connector::beside(&self.options).await?;
            if client_of(&mut side, self.id).await?.as_ref() == Some(&self.client) {
                match execute(&mut side, format!("KILL {what} {}", self.id).as_bytes()).await {
                    // A thread that ends by itself before `KILL` arrives needs no killing.
                    Err(error) if error.code.as_deref() != Some("1094") => return Err(error),
                    _ => {}
                }
            }
            side.disconnect().await.map_err(translate)
        })
        .await;
    }
}

/// The first result of a statement. A procedure can have more, which are discarded.
struct Results<'a> {
    results: QueryResult<'a, 'static, BinaryProtocol>,
}

impl RowSource for Results<'_> {
    type Row = Row;

    async fn next(&mut self) -> Result<Option<Row>, Error> {
        let row = self.results.next().await.map_err(translate)?;
        while row.is_none() && self.results.columns().is_some() {
            self.results.next().await.map_err(translate)?;
            tokio::task::coop::consume_budget().await;
        }
        Ok(row)
    }
}

impl Session {
    pub async fn open(connector: &Connector, settings: &Settings) -> Result<Self, Error> {
        let mut connection = connector.connect().await?;
        let pin =
            format!("{}; SET SESSION TRANSACTION {}", connector.pin, settings.transaction_mode());
        let ask = format!("{FACTS}, {}; {pin}", OwnTimeouts::QUERY);
        let facts: Option<Row> = connection.query_first(ask).await.map_err(translate)?;
        let unexpected =
            || Error::new(ErrorKind::Other, "the server does not describe the session");
        let facts = facts.ok_or_else(unexpected)?;
        let fact = |index: usize| text(&facts, index);
        let (is_mariadb, queries_may_write) = (fact(1) == "1", fact(2) != "0");

        // User variables cannot be cleared, only noticed.
        let variables = if is_mariadb {
            "information_schema.user_variables WHERE"
        } else {
            "performance_schema.user_variables_by_thread \
             WHERE thread_id = PS_CURRENT_THREAD_ID() AND"
        };
        let count = format!("SELECT COUNT(*) FROM {variables} variable_value IS NOT NULL");
        let can_count = is_mariadb || execute(&mut connection, count.as_bytes()).await.is_ok();
        let id = fact(0).parse().map_err(|_| unexpected())?;
        let client = client_of(&mut connection, id).await?.unwrap_or_default();
        Ok(Self {
            thread: Thread { options: connection.opts().clone(), id, client },
            aliases: is_mariadb.then(Aliases::default),
            connection,
            queries_may_write,
            has_programs: queries_may_write || fact(3) != "0",
            called_unknown: false,
            deep_clean: can_count
                .then(|| format!("{pin}; DO RELEASE_ALL_LOCKS(), LAST_INSERT_ID(0); {count}")),
            pin,
            own_timeouts: OwnTimeouts::new(is_mariadb, [5, 6, 7, 8].map(fact))
                .ok_or_else(unexpected)?,
            has_timeouts: false,
            row_changes_before: None,
            max_packet: fact(4).parse().map_err(|_| unexpected())?,
            prepared_bytes: 0,
            is_read_only: settings.read_only,
            outdated: false,
        })
    }

    pub async fn ping(&mut self) -> Result<(), Error> {
        self.connection.ping().await.map_err(translate)
    }

    pub async fn begin(&mut self, access: Access, timeouts: Timeouts) -> Result<(), Error> {
        let mode = if access == Access::ReadOnly { " READ ONLY" } else { "" };
        let settings = match timeouts == Timeouts::default() {
            true => String::new(),
            false => self.timeouts_sql(timeouts) + "; ",
        };
        self.script(&format!("{settings}START TRANSACTION{mode}")).await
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
        let counts: Vec<Row> = self.connection.query(ask).await.map_err(translate)?;
        let count = |row: &Row| text(row, 1).parse::<u64>().ok();
        let sum = counts.iter().map(count).sum::<Option<u64>>().filter(|_| !counts.is_empty());
        sum.ok_or_else(|| Error::new(ErrorKind::Other, "the server does not count changed rows"))
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        if sql.trim().is_empty() {
            return Ok(());
        }
        let result = execute(&mut self.connection, sql.as_bytes()).await;
        result.map_err(|error| self.diagnose(error))
    }

    pub async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        let result = self.send(statement, parameters, sink).await;
        result.map_err(|error| self.diagnose(error))
    }

    async fn send(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        self.admit(statement, parameters)?;
        let arguments = encode::arguments(parameters)?;
        let keeps_types = self.aliases.is_none()
            && statement.placeholders().iter().any(|place| place.used != Use::Stored);
        let text = |derived: &[_]| match encode::with_casts(statement, parameters, derived) {
            sql if keeps_types => encode::distinguished(sql, &arguments),
            sql => sql,
        };
        let sql = text(&[]);
        // After the first time this comes from the driver's cache.
        let mut prepared = self.connection.prep(&*sql).await.map_err(translate)?;
        if encode::depends_on(prepared.params()) {
            let sql = text(prepared.params());
            prepared = self.connection.prep(&*sql).await.map_err(translate)?;
        }
        if usize::from(prepared.num_params()) != parameters.len() {
            return Err(Error::invalid("the server counts the placeholders differently"));
        }
        if sink.wants_rows()
            && let Some(aliases) = &mut self.aliases
        {
            aliases.learn(&mut self.connection, &prepared.columns()).await?;
        }

        let results = self.connection.exec_iter(&prepared, arguments).await.map_err(translate)?;
        // The result's own columns count: the schema may have changed since the preparation.
        let described = if sink.wants_rows() { results.columns_ref() } else { &[] };
        let classes = columns::classify(described, self.aliases.as_ref());
        let columns = columns::names(described);
        let accept = |row| match sink.wants_rows() {
            true => sink.push(decode::row(row, &classes, &columns)?),
            false => Ok(()),
        };
        let mut results = Results { results };
        let returned = server::read(&mut results, accept, || self.thread.kill("QUERY")).await?;
        let matched = if returned > 0 { returned } else { self.connection.affected_rows() };
        let key = self.connection.last_insert_id().and_then(|key| key.try_into().ok());
        let done = Done {
            rows: matched.min(statement.shape().upserted_rows.unwrap_or(u64::MAX)),
            last_insert_id: key.filter(|&key| key != 0),
        };
        if self.prepared_bytes > server::MAX_PREPARED_BYTES {
            self.connection.close(prepared).await.map_err(translate)?;
        }
        Ok(Outcome { done, columns })
    }

    /// An error may mean that a failover has made the server read-only.
    fn diagnose(&mut self, error: Error) -> Error {
        if self.is_read_only || !error::is_read_only_server(&error) {
            return error;
        }
        self.outdated = true;
        server::demoted(error)
    }

    pub fn is_outdated(&self) -> bool {
        self.outdated
    }

    /// Keeps a statement from overloading the connection.
    fn admit(&mut self, statement: &Statement, parameters: &[Value]) -> Result<(), Error> {
        const LONG: usize = 16 << 10;
        // The server would hang up, which looks like a fault that is worth a retry.
        if row_size(parameters) > self.max_packet {
            let message = format!(
                "the parameters are larger than the server's max_allowed_packet of {} bytes",
                self.max_packet
            );
            return Err(Error::new(ErrorKind::TooLarge, message).with_sqlstate("54000"));
        }
        // Past the limit, statements are closed after use, and the session is reset in the end.
        if statement.text().len() > LONG {
            self.prepared_bytes += statement.text().len();
        }
        self.called_unknown |= statement.shape().calls_unknown;
        Ok(())
    }

    pub async fn commit(&mut self, at_stake: &mut bool) -> Result<Condition, Error> {
        *at_stake |= self.queries_may_write;
        self.conclude("COMMIT").await.map_err(|error| match error.kind {
            // The server has refused the commit, so the transaction may be repeated.
            ErrorKind::Denied if error::is_read_only_server(&error) => {
                self.diagnose(error).with_kind(ErrorKind::Conflict)
            }
            ErrorKind::Conflict | ErrorKind::Denied => error,
            // The server does not say how far a failed commit got.
            _ => error.with_kind(ErrorKind::OutcomeUnknown),
        })
    }

    pub async fn reset(&mut self, _in_transaction: bool) -> Result<Condition, Error> {
        self.conclude("ROLLBACK").await
    }

    /// Sends the clean-up in one message with the ending, which saves a round trip. Once the ending
    /// has succeeded, a failure only costs the connection.
    async fn conclude(&mut self, ending: &str) -> Result<Condition, Error> {
        // The guard keeps statements from changing the session, so only stored programs can.
        let deep = self.has_programs || self.called_unknown;
        let clean = self.deep_clean.as_deref().filter(|_| deep);
        let resets = (deep && clean.is_none()) || self.prepared_bytes > server::MAX_PREPARED_BYTES;
        let mut sql = format!("{ending}; {}", clean.unwrap_or("DO LAST_INSERT_ID(0)"));
        if self.has_timeouts {
            sql.extend(["; ", &self.own_timeouts.sql(Timeouts::default())]);
        }
        let mut results = self.connection.query_iter(sql).await.map_err(translate)?;
        let mut cleaned = async {
            let mut is_clean = true;
            while results.columns().is_some() {
                is_clean &= results.next().await?.is_none_or(|row| text(&row, 0) == "0");
            }
            Ok(is_clean)
        }
        .await;
        if resets && cleaned.is_ok() {
            self.prepared_bytes = 0;
            let connection = &mut self.connection;
            cleaned = async {
                let is_reset = connection.reset().await?;
                connection.query_drop(&self.pin).await.map(|()| is_reset)
            }
            .await;
        }
        (self.called_unknown, self.has_timeouts, self.row_changes_before) = (false, false, None);
        let is_clean = cleaned.unwrap_or_else(|error: mysql_async::Error| {
            tracing::debug!(%error, "cannot clean a database connection for reuse");
            false
        });
        Ok(if is_clean { Condition::Clean } else { Condition::Soiled })
    }

    pub async fn close(self) {
        server::close(self.connection.disconnect()).await;
    }

    pub async fn terminate(self) {
        drop(self.connection);
        self.thread.kill("CONNECTION").await;
    }
}
