//! A data source as the store of other built-ins, which keep the host's own tables in it.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use elements_capabilities::commit_log::CommitLog;
use elements_capabilities::sql::{HostTable, SqlStore};
use elements_database::{Begin, Dialect, Error, Statement, Timeouts, Transaction, Value};
use elements_runtime::Attachment;
use elements_scope::{Failure, Kind, Resources};

use super::commit_log::Log;
use super::{DataSource, failure};

/// Enough to delete all that has expired during a long stop.
const LONGEST_STEP: Duration = Duration::from_secs(5 * 60);

const FORMATS: &str = "CREATE TABLE IF NOT EXISTS _elements_formats (name VARCHAR(64) PRIMARY KEY, version INTEGER NOT NULL)";

#[async_trait]
impl SqlStore for DataSource {
    fn dialect(&self) -> Dialect {
        self.pool().dialect()
    }

    fn is_read_only(&self) -> bool {
        self.pool().settings().read_only
    }

    async fn connect(&self) -> Result<(), Failure> {
        let cannot_connect =
            |error| failure(error).context(format_args!("cannot connect to {}", self.address()));
        self.pool().connect().await.map_err(cannot_connect)
    }

    async fn create_table(&self, table: HostTable<'_>) -> Result<(), Failure> {
        let HostTable { name, format: version, columns, index: (index, indexed) } = table;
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

    async fn create_optional_table(
        &self,
        table: HostTable<'_>,
        consequence: &str,
    ) -> Result<bool, Failure> {
        let name = table.name;
        let usable = async {
            self.create_table(table).await?;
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

    async fn write_alone(&self, writes: &[(&Statement, Vec<Value>)]) -> Result<(), Failure> {
        if writes.is_empty() {
            return Ok(());
        }
        let mut transaction = self.begin_alone().await?;
        for (statement, params) in writes {
            transaction.execute(statement, params).await.map_err(failure)?;
        }
        transaction.commit().await.map_err(failure)
    }

    async fn execute(
        self: Arc<Self>,
        scope: &Resources,
        statement: &Statement,
        params: &[Value],
    ) -> Result<(), Failure> {
        self.host_session(scope).execute(statement, params).await.map(drop)
    }

    async fn query_alone(
        &self,
        statement: &Statement,
        params: &[Value],
    ) -> Result<Vec<Vec<Value>>, Failure> {
        let mut connection = self.pool().connection().await.map_err(failure)?;
        Ok(connection.query(statement, params, usize::MAX).await.map_err(failure)?.rows)
    }

    fn commit_log(
        self: Arc<Self>,
        attachment: &Attachment<'_>,
        covers_nested: bool,
    ) -> Arc<dyn CommitLog> {
        Log::new(self, attachment, covers_nested)
    }
}

impl DataSource {
    /// Begins a transaction outside any scope, which the server ends if this host freezes.
    pub(super) async fn begin_alone(&self) -> Result<Transaction, Failure> {
        let (begin, mut timeouts) =
            (Begin { write: true, ..Begin::default() }, Timeouts::default());
        timeouts.step = Some(LONGEST_STEP);
        self.pool().begin_with(begin, timeouts).await.map_err(failure)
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
