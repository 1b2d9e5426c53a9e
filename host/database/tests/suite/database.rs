//! A database of one test's own, and short ways to use it.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use elements_database::{
    Address, Begin, Dialect, Done, Error, Pool, Settings, Statement, Transaction, Value,
};
use elements_test_servers::{Kind, Shared};
use tempfile::TempDir;
use url::Url;

pub const WRITE: Begin = Begin { write: true, savepoints: false };
/// Survives the errors of its statements on every database.
pub const STURDY: Begin = Begin { write: true, savepoints: true };

pub struct Database {
    pub dialect: Dialect,
    /// `None` for SQLite.
    pub server: Option<Kind>,
    pub url: String,
    pub pool: Pool,
    pub folder: TempDir,
    pub name: String,
}

pub fn kind(dialect: Dialect) -> Kind {
    if dialect == Dialect::Postgres { Kind::Postgres } else { Kind::Mysql }
}

pub fn pool(url: &str, settings: Settings) -> Pool {
    Pool::new(Address::parse(url, ".".as_ref()).unwrap(), settings)
}

pub async fn administer(server: Kind, sql: &str) {
    let pool = pool(&Shared::get(server).url, patient());
    pool.connection().await.unwrap().script(sql).await.unwrap();
    pool.close().await;
}

/// Settings that a busy machine does not trip.
pub fn patient() -> Settings {
    Settings { acquire_timeout: Duration::from_secs(60), ..Settings::default() }
}

impl Database {
    pub async fn on(server: Option<Kind>) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let folder = tempfile::tempdir().unwrap();
        let unique = folder.path().file_name().unwrap().to_string_lossy().replace('.', "");
        let name = format!("{}_{}", unique.to_lowercase(), COUNT.fetch_add(1, Ordering::Relaxed));
        let url = if let Some(server) = server {
            administer(server, &format!("CREATE DATABASE {name}")).await;
            let mut url = Url::parse(&Shared::get(server).url).unwrap();
            url.set_path(&name);
            url.into()
        } else {
            format!("sqlite:{}/data/test.db", folder.path().display())
        };
        let pool = pool(&url, patient());
        Self { dialect: pool.dialect(), server, pool, url, folder, name }
    }

    pub async fn remove(self) {
        self.pool.close().await;
        let force = if self.dialect == Dialect::Postgres { "WITH (FORCE)" } else { "" };
        if let Some(server) = self.server {
            administer(server, &format!("DROP DATABASE {} {force}", self.name)).await;
        }
    }

    /// The URL of a new login that has rights on this database alone. It has the database's name.
    pub async fn ordinary_login(&self, limits: &str) -> String {
        let name = &self.name;
        self.script(&self.pick(
            String::new(),
            format!("CREATE ROLE {name} LOGIN PASSWORD 'secret' {limits}; GRANT ALL ON SCHEMA public TO {name}"),
            format!("CREATE USER {name} IDENTIFIED BY 'secret' {limits}; GRANT ALL ON {name}.* TO {name}"),
        ))
        .await;
        let mut url = Url::parse(&self.url).unwrap();
        url.set_username(name).and(url.set_password(Some("secret"))).unwrap();
        url.into()
    }

    /// Oracle's MySQL lacks `RETURNING` and some of MariaDB's types.
    pub fn is_oracle_s(&self) -> bool {
        self.dialect == Dialect::Mysql && elements_test_servers::is_latest()
    }

    pub fn is_pooled(&self) -> bool {
        matches!(self.server, Some(Kind::PgbouncerSession | Kind::PgbouncerTransaction))
    }

    /// A pool with one connection, which every borrower therefore shares.
    pub fn single(&self) -> Pool {
        pool(&self.url, Settings { max_connections: 1, ..patient() })
    }

    pub fn pick<T>(&self, sqlite: T, postgres: T, mysql: T) -> T {
        match self.dialect {
            Dialect::Sqlite => sqlite,
            Dialect::Postgres => postgres,
            Dialect::Mysql => mysql,
        }
    }

    pub async fn script(&self, sql: &str) {
        self.pool
            .connection()
            .await
            .unwrap()
            .script(sql)
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
    }

    /// Accounts 1 and 2, with 100 each.
    pub async fn with_accounts(&self) {
        self.script(
            "CREATE TABLE account (id INTEGER PRIMARY KEY, balance BIGINT NOT NULL);
             INSERT INTO account VALUES (1, 100), (2, 100)",
        )
        .await;
    }

    pub async fn balances(&self) -> Vec<i64> {
        let mut session = Session::begin(&self.pool, Begin::default()).await;
        let rows = session.query("SELECT balance FROM account ORDER BY id", &[]).await.unwrap();
        rows.iter().map(|row| integer(&row[0])).collect()
    }

    pub async fn begin(&self, begin: Begin) -> Session {
        Session::begin(&self.pool, begin).await
    }

    /// A query that yields the numbers from 1 to `count` in the column `n`.
    pub fn series(&self, count: u64) -> String {
        self.pick(
            format!("WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {count}) SELECT n FROM s"),
            format!("SELECT generate_series(1, {count}) AS n"),
            mysql_series(count),
        )
    }
}

/// MySQL has no function for a series, and ends a recursion after 1000 steps.
fn mysql_series(count: u64) -> String {
    let digit = Vec::from_iter((0..10).map(|digit| format!("SELECT {digit}")))
        .join(" UNION ALL ")
        .replacen('0', "0 AS d", 1);
    let places = 0..=count.ilog10();
    let tables = Vec::from_iter(places.clone().map(|place| match place {
        0 => format!("({digit}) p0"),
        // Joined by a hash, they would give no row before all are made.
        _ => format!("LATERAL ({digit} + 0 * p{}.d) p{place}", place - 1),
    }));
    let terms = Vec::from_iter(places.map(|place| format!("p{place}.d * {}", 10_u64.pow(place))));
    let (tables, sum) = (tables.join(", "), terms.join(" + "));
    if elements_test_servers::is_latest() {
        // One that is meant to be endless cannot be sorted.
        let order = if count < 1 << 24 { "ORDER BY 1" } else { "" };
        format!("SELECT {sum} AS n FROM {tables} WHERE {sum} BETWEEN 1 AND {count} {order}")
    } else {
        format!("SELECT seq AS n FROM seq_1_to_{count}")
    }
}

/// A transaction that takes untrusted SQL as text.
pub struct Session {
    pub transaction: Transaction,
    dialect: Dialect,
}

impl Session {
    pub async fn begin(pool: &Pool, begin: Begin) -> Self {
        Self { transaction: pool.begin(begin).await.unwrap(), dialect: pool.dialect() }
    }

    pub fn parse(&self, sql: &str) -> Statement {
        Statement::parse(self.dialect, sql).unwrap()
    }

    pub async fn execute(&mut self, sql: &str, values: &[Value]) -> Result<Done, Error> {
        self.transaction.execute(&Statement::parse(self.dialect, sql)?, values).await
    }

    pub async fn run(&mut self, sql: &str) -> Done {
        self.execute(sql, &[]).await.unwrap_or_else(|error| panic!("{sql}: {error:?}"))
    }

    pub async fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>, Error> {
        Ok(self
            .transaction
            .query(&Statement::parse(self.dialect, sql)?, values, 1 << 26)
            .await?
            .rows)
    }

    pub async fn cell(&mut self, sql: &str, values: &[Value]) -> Value {
        let rows = self
            .query(sql, values)
            .await
            .unwrap_or_else(|error| panic!("{sql} {values:?}: {error:?}"));
        rows[0][0].clone()
    }

    /// The server's number for the connection.
    pub async fn id(&mut self) -> i64 {
        let function =
            if self.dialect == Dialect::Postgres { "pg_backend_pid" } else { "connection_id" };
        integer(&self.cell(&format!("SELECT {function}()"), &[]).await)
    }

    pub async fn commit(self) -> Result<(), Error> {
        self.transaction.commit().await
    }

    pub async fn rollback(self) {
        self.transaction.rollback().await;
    }
}

pub fn integer(value: &Value) -> i64 {
    let Value::Integer(integer) = value else { panic!("{value:?} is no integer") };
    *integer
}

pub fn text(text: &str) -> Value {
    Value::Text(text.to_owned())
}

/// Turns a hang into a failure.
pub async fn bounded<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(180), work).await.expect("the test hangs")
}

pub async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    while !holds().await {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
