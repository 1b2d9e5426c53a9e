//! The tables that record which migrations a database has had.
//!
//! Both are other tools' formats, which those tools can go on reading. sqlx's holds only versions
//! that are whole numbers. Flyway's is written where it exists already, or where a folder needs it.

use std::time::Duration;

use super::checksum::Checksum;
use super::name::Version;
use super::{File, other_tools};
use crate::{Connection, Dialect, Error, Pool, Script, Statement, Value, postgres, spelling};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Table {
    Sqlx,
    Flyway,
}

/// The latest record of one migration.
pub(super) struct Entry {
    pub table: Table,
    pub version: Option<Version>,
    /// What finds a repeatable migration. sqlx's table has the file's name here.
    pub description: String,
    pub checksum: Option<Checksum>,
    pub is_complete: bool,
    /// Flyway also runs Java, and records a baseline.
    pub has_file: bool,
}

#[derive(Default)]
pub(super) struct History {
    pub entries: Vec<Entry>,
    /// Flyway was told that the database had everything up to here.
    pub baseline: Option<Version>,
    /// The tables of any tool that the database has.
    pub tables: Vec<String>,
    last_rank: i64,
}

/// The statements about one migration's row.
pub(super) struct Record {
    insert: (String, String),
    table: String,
    row: String,
    /// What the table counts time in.
    unit: Duration,
}

impl Table {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sqlx => "_sqlx_migrations",
            Self::Flyway => "flyway_schema_history",
        }
    }

    fn columns(self, dialect: Dialect) -> String {
        let (moment, bytes) = if dialect == Dialect::Postgres {
            ("TIMESTAMPTZ", "BYTEA")
        } else {
            ("TIMESTAMP", "BLOB")
        };
        match self {
            Self::Sqlx => format!(
                "version BIGINT PRIMARY KEY, description TEXT NOT NULL, \
                 installed_on {moment} NOT NULL DEFAULT CURRENT_TIMESTAMP, success BOOLEAN NOT NULL, \
                 checksum {bytes} NOT NULL, execution_time BIGINT NOT NULL"
            ),
            Self::Flyway => "installed_rank INT NOT NULL PRIMARY KEY, version VARCHAR(50), \
                description VARCHAR(200) NOT NULL, type VARCHAR(20) NOT NULL, \
                script VARCHAR(1000) NOT NULL, checksum INT, installed_by VARCHAR(100) NOT NULL, \
                installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP, \
                execution_time INT NOT NULL, success BOOLEAN NOT NULL"
                .to_owned(),
        }
    }

    pub fn checksum(self, script: &Script) -> std::io::Result<Checksum> {
        if self == Self::Sqlx { Checksum::sha384(script) } else { Checksum::crc32(script) }
    }
}

pub(super) async fn query(
    connection: &mut Connection,
    dialect: Dialect,
    sql: &str,
) -> Result<Vec<Vec<Value>>, Error> {
    Ok(connection.query(&Statement::trusted(dialect, sql)?, &[], usize::MAX).await?.rows)
}

pub(super) fn text(value: &Value) -> String {
    spelling::text(value).unwrap_or_default().into_owned()
}

fn is_true(value: &Value) -> bool {
    matches!(value, Value::Boolean(true) | Value::Integer(1..))
}

impl History {
    /// Creates nothing, so it needs no more than the right to read.
    pub async fn read(pool: &Pool) -> Result<Self, Error> {
        let (dialect, mut connection) = (pool.dialect(), pool.connection().await?);
        let names =
            [Table::Sqlx, Table::Flyway].map(Table::name).into_iter().chain(other_tools::tables());
        let names = Vec::from_iter(names.map(|name| format!("'{name}'"))).join(", ");
        let find = match dialect {
            Dialect::Sqlite => format!("SELECT name FROM sqlite_schema WHERE name IN ({names})"),
            Dialect::Postgres => format!(
                "SELECT relname FROM pg_catalog.pg_class \
                 WHERE relname IN ({names}) AND pg_catalog.pg_table_is_visible(oid)"
            ),
            Dialect::Mysql => format!(
                "SELECT CAST(table_name AS CHAR) FROM information_schema.tables \
                 WHERE table_schema = DATABASE() AND table_name IN ({names})"
            ),
        };
        let tables =
            query(&mut connection, dialect, &find).await?.concat().iter().map(text).collect();
        let mut history = Self { tables, ..Self::default() };
        if history.has(Table::Sqlx) {
            let read = "SELECT version, description, checksum, success FROM _sqlx_migrations";
            query(&mut connection, dialect, read)
                .await?
                .iter()
                .for_each(|row| history.add_sqlx(row));
        }
        if history.has(Table::Flyway) {
            let read = "SELECT installed_rank, version, description, type, checksum, success \
                FROM flyway_schema_history ORDER BY installed_rank";
            query(&mut connection, dialect, read)
                .await?
                .iter()
                .try_for_each(|row| history.add_flyway(row))?;
        }
        Ok(history)
    }

    pub fn has(&self, table: Table) -> bool {
        self.tables.iter().any(|name| name == table.name())
    }

    fn add_sqlx(&mut self, row: &[Value]) {
        let [Value::Integer(version), description, checksum, success] = row else { return };
        let checksum = if let Value::Bytes(bytes) = checksum { bytes.clone() } else { Vec::new() };
        self.entries.push(Entry {
            table: Table::Sqlx,
            version: Some(Version::from(*version)),
            description: text(description),
            checksum: Some(Checksum::Sha384(checksum)),
            is_complete: is_true(success),
            has_file: true,
        });
    }

    fn add_flyway(&mut self, row: &[Value]) -> Result<(), Error> {
        let [Value::Integer(rank), version, description, kind, checksum, success] = row else {
            return Err(Error::invalid("`flyway_schema_history` does not have Flyway's columns"));
        };
        let (description, kind) = (text(description), text(kind));
        let unknown =
            || Error::invalid(format!("row {rank} of `flyway_schema_history` has no known form"));
        let version = match version {
            Value::Null => None,
            version => Some(Version::parse(&text(version)).ok_or_else(unknown)?),
        };
        self.last_rank = *rank;
        if kind == "SCHEMA" {
            return Ok(());
        }
        self.entries.retain(|earlier| {
            earlier.version != version || (version.is_none() && earlier.description != description)
        });
        match kind.as_str() {
            _ if kind.ends_with("BASELINE") => self.baseline = self.baseline.take().max(version),
            _ if (kind == "DELETE" || kind.starts_with("UNDO_")) && is_true(success) => {}
            _ => self.entries.push(Entry {
                table: Table::Flyway,
                version,
                description,
                checksum: text(checksum).parse().ok().map(Checksum::Crc32),
                is_complete: is_true(success),
                has_file: kind == "SQL",
            }),
        }
        Ok(())
    }

    /// The table that new records go to, for a folder with these files.
    pub fn table_for(&self, files: &[File]) -> Table {
        let is_whole = |file: &File| file.version.as_ref().and_then(Version::whole).is_some();
        if self.has(Table::Flyway) || !files.iter().all(is_whole) {
            Table::Flyway
        } else {
            Table::Sqlx
        }
    }

    /// Creates the table if it is missing, and gives a name for it that no script's settings affect.
    pub async fn prepare(&self, pool: &Pool, table: Table) -> Result<String, Error> {
        let (dialect, name, mut connection) =
            (pool.dialect(), table.name(), pool.connection().await?);
        if !self.has(table) {
            let text = if dialect == Dialect::Mysql { " CHARACTER SET utf8mb4" } else { "" };
            let columns = table.columns(dialect);
            connection
                .script(&format!("CREATE TABLE IF NOT EXISTS {name} ({columns}){text}"))
                .await?;
        }
        let schema = match dialect {
            Dialect::Sqlite => return Ok(format!("main.{name}")),
            Dialect::Postgres => format!(
                "SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = \
                 (SELECT relnamespace FROM pg_catalog.pg_class WHERE oid = '{name}'::regclass)"
            ),
            Dialect::Mysql => "SELECT DATABASE()".to_owned(),
        };
        let schema: String =
            query(&mut connection, dialect, &schema).await?.concat().iter().map(text).collect();
        Ok(format!("{}.{name}", dialect.quote(&schema)))
    }

    /// `table` is what [`Self::prepare`] has given for the kind of `checksum`.
    pub fn record(
        &mut self,
        dialect: Dialect,
        table: &str,
        file: &File,
        checksum: &Checksum,
    ) -> Record {
        let literal = |text: &str| match dialect {
            Dialect::Sqlite => format!("'{}'", text.replace('\'', "''")),
            Dialect::Postgres => postgres::literal(text),
            Dialect::Mysql => format!("_utf8mb4 X'{}'", spelling::hex(text.as_bytes())),
        };
        let version = file.version.as_ref().map(Version::to_string);
        let (insert, row, unit) = match checksum {
            Checksum::Sha384(bytes) => {
                let (version, hex) = (version.unwrap_or_default(), spelling::hex(bytes));
                let bytes = if dialect == Dialect::Postgres {
                    format!("'\\x{hex}'")
                } else {
                    format!("X'{hex}'")
                };
                let values = format!("{version}, {}, {bytes}", literal(&file.name));
                let columns = "version, description, checksum";
                ((columns, values), format!("version = {version}"), Duration::from_nanos(1))
            }
            Checksum::Crc32(number) => {
                self.last_rank += 1;
                let (rank, version) =
                    (self.last_rank, version.as_deref().map_or("NULL".to_owned(), literal));
                let (description, script) =
                    (literal(&file.description), literal(&file.path.to_string_lossy()));
                let values = format!(
                    "{rank}, {version}, {description}, 'SQL', {script}, {number}, 'elements'"
                );
                let columns =
                    "installed_rank, version, description, type, script, checksum, installed_by";
                ((columns, values), format!("installed_rank = {rank}"), Duration::from_millis(1))
            }
        };
        Record { insert: (insert.0.to_owned(), insert.1), table: table.to_owned(), row, unit }
    }
}

impl Record {
    pub fn insert(&self, is_complete: bool) -> String {
        let (table, (columns, values)) = (&self.table, &self.insert);
        format!(
            "INSERT INTO {table} ({columns}, execution_time, success) VALUES ({values}, 0, {is_complete})"
        )
    }

    pub fn complete(&self, time: Duration) -> String {
        let (Self { table, row, .. }, time) = (self, time.as_nanos() / self.unit.as_nanos());
        format!("UPDATE {table} SET success = true, execution_time = {time} WHERE {row}")
    }

    /// Removes it, unless it says that the migration is complete.
    pub fn withdraw(&self) -> String {
        format!("DELETE FROM {} WHERE {} AND NOT success", self.table, self.row)
    }
}
