//! The database that a test works in.

mod lock;
mod other;
mod throwaway;

use std::fmt;
use std::path::{Path, PathBuf};

use elements_database::{Address, Connection, Dialect, Pool, Settings, Statement, Value};
use elements_drivers::Kind;
use elements_fixtures::{AnyStore, SqlStore};

pub(crate) use self::lock::Lock;
pub use self::throwaway::digits;
#[cfg(feature = "application")]
pub(crate) use self::throwaway::folder as throwaway_folder;
use crate::{Result, text};

/// Where a test's database is.
#[derive(Clone)]
pub struct Database {
    url: String,
    /// Where the relative paths in the URL start.
    base: PathBuf,
    /// Without the password.
    shown: String,
    product: Product,
}

#[derive(Clone)]
enum Product {
    Sql(Address),
    Other(Kind),
}

impl Database {
    /// Its URL, with the password.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// `sqlite`, `postgres`, `mysql`, `mongodb`, `neo4j` or `cassandra`.
    pub fn dialect(&self) -> &'static str {
        match &self.product {
            Product::Sql(address) => address.dialect().name(),
            Product::Other(kind) => kind.name(),
        }
    }

    /// Its dialect, unless it has no SQL.
    pub fn sql_dialect(&self) -> Option<Dialect> {
        if let Product::Sql(address) = &self.product { Some(address.dialect()) } else { None }
    }

    pub(crate) fn at(url: &str, base: &Path) -> Result<Self> {
        if let Some(kind) = Kind::of_url(url) {
            let shown = AnyStore::locate(url, base).map_err(text)?.shown;
            return Ok(Self {
                url: url.to_owned(),
                base: base.to_owned(),
                shown,
                product: Product::Other(kind),
            });
        }
        let address = Address::parse(url, base).map_err(text)?;
        let is_file = address.dialect() == Dialect::Sqlite;
        let url = if is_file { address.to_string() } else { url.to_owned() };
        Ok(Self {
            url,
            base: base.to_owned(),
            shown: address.to_string(),
            product: Product::Sql(address),
        })
    }

    /// Its file, if it is SQLite.
    pub fn file(&self) -> Option<&Path> {
        self.url.strip_prefix("sqlite:").map(Path::new)
    }

    pub(crate) async fn store(&self, settings: elements_fixtures::Settings) -> Result<AnyStore> {
        match self.product {
            Product::Sql(_) => Ok(SqlStore::new(self.pool()?, settings).into()),
            Product::Other(_) => {
                AnyStore::connect(&self.url, &self.base, settings).await.map_err(text)
            }
        }
    }

    fn pool(&self) -> Result<Pool> {
        let Product::Sql(address) = &self.product else { return Err(format!("{self} has no SQL")) };
        // What a power cut would lose is test data.
        let full_durability = address.dialect() == Dialect::Mysql;
        Ok(Pool::new(address.clone(), Settings { full_durability, ..Settings::default() }))
    }

    /// A new connection, outside the test's transaction.
    pub async fn connect(&self) -> Result<Connection> {
        self.pool()?.connection().await.map_err(|error| self.unreachable(error))
    }

    pub(crate) fn unreachable(&self, cause: impl fmt::Display) -> String {
        format!("cannot connect to {self}: {cause}")
    }

    /// The first column of a query, where it is text.
    async fn texts(&self, connection: &mut Connection, sql: &str) -> Result<Vec<String>> {
        let statement =
            Statement::trusted(self.sql_dialect().ok_or("the database has no SQL")?, sql)
                .map_err(text)?;
        let found = connection.query(&statement, &[], usize::MAX).await.map_err(text)?;
        let first = |row: Vec<Value>| match row.into_iter().next()? {
            Value::Text(text) => Some(text),
            Value::Bytes(bytes) => String::from_utf8(bytes).ok(),
            _ => None,
        };
        Ok(found.rows.into_iter().filter_map(first).collect())
    }
}

/// Its URL without the password.
impl fmt::Display for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.shown)
    }
}
