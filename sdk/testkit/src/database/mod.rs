//! The database that a test works in.

mod lock;
mod throwaway;

use std::fmt;
use std::path::{Path, PathBuf};

use elements_database::{Address, Connection, Dialect, Pool, Settings, Statement, Value};

pub(crate) use self::lock::Lock;
pub(crate) use self::throwaway::digits;
#[cfg(feature = "host")]
pub(crate) use self::throwaway::folder as throwaway_folder;
use crate::{Result, text};

/// Where the test's database is, for a client of the test's own choice.
#[derive(Clone)]
pub struct Database {
    url: String,
    /// Where the relative paths in the URL start.
    base: PathBuf,
    pub(crate) address: Address,
}

impl Database {
    /// Its URL, with the password.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// `sqlite`, `postgres` or `mysql`.
    pub fn dialect(&self) -> &'static str {
        self.address.dialect().name()
    }

    pub(crate) fn at(url: &str, base: &Path) -> Result<Self> {
        let address = Address::parse(url, base).map_err(text)?;
        let is_file = address.dialect() == Dialect::Sqlite;
        let url = if is_file { address.to_string() } else { url.to_owned() };
        Ok(Self { url, base: base.to_owned(), address })
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        self.url.strip_prefix("sqlite:").map(Path::new)
    }

    pub(crate) fn pool(&self) -> Pool {
        // What a power cut would lose is test data.
        let full_durability = self.address.dialect() == Dialect::Mysql;
        Pool::new(self.address.clone(), Settings { full_durability, ..Settings::default() })
    }

    pub(crate) async fn connect(&self) -> Result<Connection> {
        self.pool().connection().await.map_err(|error| self.unreachable(error))
    }

    pub(crate) fn unreachable(&self, cause: impl fmt::Display) -> String {
        format!("cannot connect to {}: {cause}", self.address)
    }

    /// The first column of a query, where it is text.
    async fn texts(&self, connection: &mut Connection, sql: &str) -> Result<Vec<String>> {
        let statement = Statement::trusted(self.address.dialect(), sql).map_err(text)?;
        let found = connection.query(&statement, &[], usize::MAX).await.map_err(text)?;
        let first = |row: Vec<Value>| match row.into_iter().next()? {
            Value::Text(text) => Some(text),
            Value::Bytes(bytes) => String::from_utf8(bytes).ok(),
            _ => None,
        };
        Ok(found.rows.into_iter().filter_map(first).collect())
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Database({})", self.address)
    }
}
