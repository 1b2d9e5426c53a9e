//! The host's own tables in a user's database. `_elements_formats` has the version of each.

use elements_database::{Error, Statement, Value};
use elements_scope::{Failure, Kind};

use super::{DataSource, failure};

const FORMATS: &str = "CREATE TABLE IF NOT EXISTS _elements_formats (name VARCHAR(64) PRIMARY KEY, version INTEGER NOT NULL)";

impl DataSource {
    /// Runs `script` unless the database has the table already, in which case it must be in the
    /// format `version`.
    pub(crate) async fn create_host_table(
        &self,
        name: &str,
        version: i64,
        script: &str,
    ) -> Result<(), Failure> {
        let mut found = self.try_create(name, version, script).await;
        // Hosts that start together may get in each other's way.
        for _ in 0..3 {
            if found.is_err() {
                tokio::time::sleep(std::time::Duration::from_millis(fastrand::u64(20..200))).await;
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
