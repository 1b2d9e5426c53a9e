use std::path::{Path, PathBuf};

use elements_database::{Address, Dialect, Pool, Settings, Statement, Value};
use elements_test_servers::{Kind, Server, Shared};
use tempfile::TempDir;
use tokio::runtime::Builder;
use url::Url;

/// An empty database of a test's own.
pub struct Database {
    /// Which kind it is.
    pub dialect: Dialect,
    /// Where it is.
    pub url: String,
    /// The authority that signed the server's certificate.
    pub ca_file: Option<PathBuf>,
    /// Its own server, if it was asked for one.
    pub server: Option<Server>,
    /// The shared server's URL, and the database's name there.
    shared: Option<(String, String)>,
    _folder: TempDir,
}

impl Database {
    /// On the shared server.
    pub fn new(dialect: Dialect) -> Self {
        Self::on(dialect, kind(dialect))
    }

    /// On the shared server of this kind, which may be a pooler.
    pub fn on(dialect: Dialect, server: Option<Kind>) -> Self {
        let mut database = Self::in_a_file(dialect);
        if let Some(Shared { url, ca_file, .. }) = server.map(Shared::get) {
            let name = format!("host_{:016x}", fastrand::u64(..));
            script(&url, &format!("CREATE DATABASE {name}")).unwrap();
            let mut own = Url::parse(&url).unwrap();
            own.set_path(&name);
            (database.url, database.ca_file, database.shared) =
                (own.into(), ca_file, Some((url, name)));
        }
        database
    }

    /// On a server that the test may kill.
    pub fn private(dialect: Dialect) -> Self {
        let mut database = Self::in_a_file(dialect);
        if let Some(server) = kind(dialect).map(|kind| Server::start(kind).unwrap()) {
            (database.url, database.server) = (server.url().to_string(), Some(server));
        }
        database
    }

    fn in_a_file(dialect: Dialect) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let url = format!("sqlite:{}/test.db", folder.path().display());
        Self { dialect, url, ca_file: None, server: None, shared: None, _folder: folder }
    }

    /// The argument that sets the variable `database-url`.
    pub fn variable(&self) -> String {
        format!("database-url={}", self.url)
    }

    /// Runs statements, each committing by itself.
    #[track_caller]
    pub fn script(&self, sql: &str) {
        script(&self.url, sql).unwrap();
    }

    /// The rows of a query whose cells are all whole numbers.
    #[track_caller]
    pub fn numbers(&self, sql: &str) -> Vec<Vec<i64>> {
        let statement = Statement::trusted(self.dialect, sql).unwrap();
        let rows = connected(&self.url, async |pool| {
            pool.connection().await?.query(&statement, &[], usize::MAX).await
        });
        let number = |value| match value {
            Value::Integer(number) => number,
            Value::Decimal(text) => text.parse().unwrap(),
            other => panic!("{other:?} is not a whole number"),
        };
        rows.unwrap().rows.into_iter().map(|row| row.into_iter().map(number).collect()).collect()
    }

    /// The only cell of a query.
    #[track_caller]
    pub fn number(&self, sql: &str) -> i64 {
        self.numbers(sql)[0][0]
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some((url, name)) = &self.shared {
            let force = if self.dialect == Dialect::Postgres { " WITH (FORCE)" } else { "" };
            let _ = script(url, &format!("DROP DATABASE {name}{force}"));
        }
    }
}

fn kind(dialect: Dialect) -> Option<Kind> {
    match dialect {
        Dialect::Sqlite => None,
        Dialect::Postgres => Some(Kind::Postgres),
        Dialect::Mysql => Some(Kind::Mysql),
    }
}

fn script(url: &str, sql: &str) -> Result<(), elements_database::Error> {
    connected(url, async |pool| pool.connection().await?.script(sql).await)
}

fn connected<T>(url: &str, work: impl AsyncFnOnce(&Pool) -> T) -> T {
    Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let pool = Pool::new(Address::parse(url, Path::new("/")).unwrap(), Settings::default());
        let result = work(&pool).await;
        pool.close().await;
        result
    })
}
