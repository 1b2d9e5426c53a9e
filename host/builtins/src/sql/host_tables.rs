//! The host's own tables in a user's database. `_elements_formats` has the version of each.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use elements_database::{Begin, Dialect, Error, Statement, Timeouts, Transaction, Value};
use elements_scope::{Failure, Kind};

use super::{DataSource, failure};

/// Enough to delete all that has expired during a long stop.
const LONGEST_STEP: Duration = Duration::from_secs(5 * 60);

const FORMATS: &str = "CREATE TABLE IF NOT EXISTS _elements_formats (name VARCHAR(64) PRIMARY KEY, version INTEGER NOT NULL)";

impl DataSource {
    /// Creates `_elements_NAME` with one index, which has a name and columns. A table that is there
    /// already must be in the format `version`.
    pub(crate) async fn create_host_table(
        &self,
        name: &str,
        version: i64,
        columns: &str,
        (index, indexed): (&str, &str),
    ) -> Result<(), Failure> {
        let table = format!("CREATE TABLE IF NOT EXISTS _elements_{name} ({columns}");
        let script = &match self.pool().dialect() {
            Dialect::Mysql => format!("{table}, INDEX ({indexed})) ENGINE = InnoDB"),
            _ => format!(
                "{table}); CREATE INDEX IF NOT EXISTS _elements_{name}_{index} ON _elements_{name} ({indexed})"
            ),
        };
        let mut found = self.try_create(name, version, script).await;
        // Hosts that start together may get in each other's way.
        for _ in 0..3 {
            if found.is_err() {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(20..200))).await;
                found = self.try_create(name, version, script).await;
            }
        }
        match found.map_err(|error| {
            failure(error).context(format_args!("cannot create `_elements_{name}`"))
        })? {
            Value::Integer(found) if found == version => Ok(()),
            other => {
                let message = format!(
                    "`_elements_{name}` has the format {other:?}, and this host knows {version}; use a later host"
                );
                Err(Failure::new(Kind::Invalid, message))
            }
        }
    }

    /// As [`Self::create_host_table`], for a table without which the host can still run, as it may
    /// have to under a login that cannot create tables. Says whether the table is there, and warns
    /// of the `consequence` if not.
    pub(crate) async fn offer_host_table(
        &self,
        (name, version): (&str, i64),
        (columns, index): (&str, (&str, &str)),
        consequence: &str,
    ) -> Result<bool, Failure> {
        let usable = async {
            self.create_host_table(name, version, columns, index).await?;
            // Another login may have created it, and granted this one nothing.
            let touch = self.trusted(&format!("DELETE FROM _elements_{name} WHERE 1 = 0"))?;
            let touched = self.write_alone(&[(&touch, Vec::new())]).await;
            touched
                .map_err(|failure| failure.context(format_args!("cannot use `_elements_{name}`")))
        };
        let is_refusal = |failure: &Failure| {
            matches!(failure.kind, Kind::Denied | Kind::Invalid)
                && failure.detail("sqlstate").is_some()
        };
        match usable.await {
            Err(failure) if is_refusal(&failure) => {
                let (provision, atom) = (self.monitor.provision(), &self.name);
                let remedy = "let the login create and change that table";
                tracing::warn!(provision, atom, "{failure}, so {consequence}; {remedy}");
                Ok(false)
            }
            result => result.map(|()| true),
        }
    }

    /// One of the host's own statements.
    pub(crate) fn trusted(&self, sql: &str) -> Result<Statement, Failure> {
        Statement::trusted(self.pool().dialect(), sql).map_err(failure)
    }

    /// The type of a column for bytes.
    pub(crate) fn blob_type(&self) -> &'static str {
        match self.pool().dialect() {
            Dialect::Sqlite => "BLOB",
            Dialect::Postgres => "BYTEA",
            Dialect::Mysql => "LONGBLOB",
        }
    }

    /// `INSERT INTO ...`, which matches no row if the key is taken.
    pub(crate) fn insert_if_absent(&self, rest: &str) -> Result<Statement, Failure> {
        let sql = match self.pool().dialect() {
            Dialect::Mysql => format!("INSERT IGNORE INTO {rest}"),
            _ => format!("INSERT INTO {rest} ON CONFLICT DO NOTHING"),
        };
        self.trusted(&sql)
    }

    /// Begins a transaction outside any scope, which the server ends if this host freezes.
    pub(super) async fn begin_alone(&self) -> Result<Transaction, Failure> {
        let (begin, mut timeouts) =
            (Begin { write: true, ..Begin::default() }, Timeouts::default());
        timeouts.step = Some(LONGEST_STEP);
        self.pool().begin_with(begin, timeouts).await.map_err(failure)
    }

    /// Runs statements in a transaction of their own.
    pub(crate) async fn write_alone(
        &self,
        writes: &[(&Statement, Vec<Value>)],
    ) -> Result<(), Failure> {
        if writes.is_empty() {
            return Ok(());
        }
        let mut transaction = self.begin_alone().await?;
        for (statement, params) in writes {
            transaction.execute(statement, params).await.map_err(failure)?;
        }
        transaction.commit().await.map_err(failure)
    }

    async fn try_create(&self, name: &str, version: i64, script: &str) -> Result<Value, Error> {
        let statement = |sql| Statement::trusted(self.pool().dialect(), sql);
        let (mut connection, name) =
            (self.pool().connection().await?, Value::Text(name.to_owned()));
        let select = statement("SELECT version FROM _elements_formats WHERE name = ?")?;
        // Reading first lets a role without the right to create tables use those that are there.
        match connection.query(&select, std::slice::from_ref(&name), 1 << 10).await {
            Ok(found) if !found.rows.is_empty() => {
                return Ok(found.rows.into_iter().flatten().next().unwrap_or(Value::Null));
            }
            _ => connection.script(&format!("{FORMATS}; {script}")).await?,
        };
        let insert = statement("INSERT INTO _elements_formats (name, version) VALUES (?, ?)")?;
        connection.execute(&insert, &[name, Value::Integer(version)]).await?;
        Ok(Value::Integer(version))
    }
}

/// A time as these tables hold it.
pub(crate) fn milliseconds(time: SystemTime) -> i64 {
    i64::try_from(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis())
        .unwrap_or(i64::MAX)
}
