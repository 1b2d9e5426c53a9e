//! One open connection, to any of the databases.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::address::Location;
use crate::sink::{Outcome, Sink};
use crate::{Address, Error, Settings, Statement, Timeouts, Value, mysql, postgres, sqlite};

/// An address in the form that its driver takes.
pub(crate) enum Target {
    Sqlite(PathBuf),
    Postgres(Arc<postgres::Connector>),
    Mysql(Box<mysql::Connector>),
}

impl Target {
    pub fn new(address: &Address, settings: &Settings) -> Result<Self, Error> {
        // MySQL's driver asks rustls for the provider of the process.
        elements_tls::choose_provider();
        Ok(match &address.0 {
            Location::Sqlite(path) => Self::Sqlite(path.clone()),
            Location::Postgres(server) => {
                Self::Postgres(postgres::Connector::new(server.clone(), settings.read_only)?.into())
            }
            Location::Mysql(server) => {
                Self::Mysql(mysql::Connector::new(server.clone(), settings.read_only)?.into())
            }
        })
    }
}

/// What a transaction is expected to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// It can write all the same.
    Read,
    Write,
    ReadOnly,
}

/// Whether a connection is free of what its borrower left behind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Condition {
    Clean,
    Soiled,
}

/// None of the methods is cancel safe: after a dropped future only `terminate` may follow.
pub(crate) enum Session {
    Sqlite(sqlite::Session),
    Postgres(Box<postgres::Session>),
    Mysql(Box<mysql::Session>),
}

/// Makes the same call on whichever driver the caller's enum `Session` holds.
macro_rules! on_each {
    ($session:expr, $driver:ident => $call:expr) => {
        match $session {
            Session::Sqlite($driver) => $call,
            Session::Postgres($driver) => $call,
            Session::Mysql($driver) => $call,
        }
    };
}
pub(crate) use on_each;

impl Session {
    pub async fn open(target: &Target, settings: &Settings) -> Result<Self, Error> {
        Ok(match target {
            Target::Sqlite(path) => Self::Sqlite(sqlite::Session::open(path, settings).await?),
            Target::Postgres(connector) => {
                Self::Postgres(postgres::Session::open(connector, settings).await?.into())
            }
            Target::Mysql(connector) => {
                Self::Mysql(mysql::Session::open(connector, settings).await?.into())
            }
        })
    }

    pub async fn ping(&mut self) -> Result<(), Error> {
        match self {
            Self::Sqlite(_) => Ok(()),
            Self::Postgres(session) => session.ping().await,
            Self::Mysql(session) => session.ping().await,
        }
    }

    pub async fn begin(&mut self, access: Access, timeouts: Timeouts) -> Result<(), Error> {
        match self {
            Self::Sqlite(session) => session.begin(access == Access::Write).await,
            Self::Postgres(session) => session.begin(access, timeouts).await,
            Self::Mysql(session) => session.begin(access, timeouts).await,
        }
    }

    /// The statements that give the open transaction these time-outs in place of those it has.
    pub fn timeouts_sql(&mut self, timeouts: Timeouts) -> String {
        match self {
            Self::Sqlite(_) => String::new(),
            Self::Postgres(session) => session.timeouts_sql(timeouts),
            Self::Mysql(session) => session.timeouts_sql(timeouts),
        }
    }

    pub async fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        on_each!(self, session => session.run(statement, parameters, sink).await)
    }

    pub async fn batch(
        &mut self,
        statement: &Statement,
        sets: &[Vec<Value>],
    ) -> Result<u64, Error> {
        if let Self::Sqlite(session) = self {
            return session.batch(statement, sets).await;
        }
        let mut rows = 0_u64;
        for (index, parameters) in sets.iter().enumerate() {
            let outcome = self.run(statement, parameters, &mut Sink::Nowhere).await;
            rows = rows.saturating_add(outcome.map_err(|error| in_batch(index, error))?.done.rows);
        }
        Ok(rows)
    }

    pub async fn script(&mut self, sql: &str) -> Result<(), Error> {
        on_each!(self, session => session.script(sql).await)
    }

    /// Fails unless a transaction is open and usable.
    pub async fn confirm_transaction(&mut self) -> Result<(), Error> {
        match self {
            Self::Sqlite(session) if session.in_transaction() => Ok(()),
            Self::Sqlite(_) => Err(Error::new(crate::ErrorKind::Other, "no transaction is open")),
            // A savepoint does not outlive its statement unless there is a transaction.
            _ => match self
                .script("SAVEPOINT _elements_probe; RELEASE SAVEPOINT _elements_probe")
                .await
            {
                // MariaDB says this of a transaction that has touched an Aria table.
                Err(error) if error.code.as_deref() == Some("1178") => Ok(()),
                result => result,
            },
        }
    }

    /// Commits and cleans up. `at_stake` says whether the transaction is known to have written,
    /// and from then on whether a COMMIT may have made anything durable. PostgreSQL is asked for
    /// the outcome if its answer is lost, or takes longer than `patience`.
    pub async fn commit(
        &mut self,
        at_stake: &mut bool,
        patience: Duration,
    ) -> Result<Condition, Error> {
        match self {
            Self::Sqlite(session) => session.commit().await,
            Self::Postgres(session) => session.commit(at_stake, patience).await,
            Self::Mysql(session) => session.commit(at_stake).await,
        }
    }

    /// Cleans up, after a rollback if `in_transaction`.
    pub async fn reset(&mut self, in_transaction: bool) -> Result<Condition, Error> {
        on_each!(self, session => session.reset(in_transaction).await)
    }

    /// Whether it found the schema changed under its prepared statements, or its server demoted.
    pub fn is_outdated(&self) -> bool {
        match self {
            Self::Sqlite(_) => false,
            Self::Postgres(session) => session.is_outdated(),
            Self::Mysql(session) => session.is_outdated(),
        }
    }

    /// Closes an idle connection.
    pub async fn close(self) {
        on_each!(self, session => session.close().await);
    }

    /// Stops whatever the connection is doing in the database, and closes it.
    pub async fn terminate(self) {
        on_each!(self, session => session.terminate().await);
    }
}

pub(crate) fn in_batch(index: usize, error: Error) -> Error {
    error.context(format_args!("row {} of the batch", index + 1))
}
