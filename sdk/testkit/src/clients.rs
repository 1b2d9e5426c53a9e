//! The connections that a test manages by itself.

use std::any::type_name;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use elements_database::Dialect;
use elements_harness::{BootstrapFunction, Run, digits};
use futures_util::future::{BoxFuture, join_all};
use parking_lot::Mutex;
use sqlx::mysql::{MySqlConnectOptions, MySqlPoolOptions};
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{MySql, Pool, Postgres, Sqlite};

use crate::{Database, Result, text};

/// How long connections get to close before their sessions are ended on the server.
const GRACE: Duration = Duration::from_millis(250);

/// A way to the database outside the test's transaction: a sqlx [`Pool`], or the [`Database`].
pub trait Client: Sized {
    #[doc(hidden)]
    fn open(clients: &Clients) -> Result<Self>;
}

/// [`Sqlite`], [`Postgres`] or [`MySql`].
pub trait Driver: sqlx::Database {
    #[doc(hidden)]
    fn pool(clients: &Clients) -> Result<Pool<Self>>;
}

/// What has been handed out. Other crates cannot name it, which seals the traits above.
pub struct Clients {
    database: elements_harness::Database,
    /// The `application_name` of its sessions on PostgreSQL.
    name: String,
    /// The ids of its sessions on MySQL, which never uses one again.
    ids: Arc<Mutex<Vec<u64>>>,
    closings: Mutex<Vec<BoxFuture<'static, ()>>>,
}

impl Clients {
    fn new(database: elements_harness::Database) -> Self {
        let name = format!("elements test {}", digits());
        Self { database, name, ids: Arc::default(), closings: Mutex::default() }
    }

    fn require(&self, dialect: Dialect) -> Result<&elements_harness::Database> {
        let (wanted, found) = (dialect.name(), self.database.dialect());
        if wanted == found {
            return Ok(&self.database);
        }
        Err(format!(
            "the test asks for a {wanted} connection, and its database is {found}\n  \
             help: set `url`, or take the other kind of pool"
        ))
    }

    /// A failed test can leave a transaction open, for whose locks the cleanup would wait forever.
    async fn close(self) {
        let closings = self.closings.into_inner();
        if closings.is_empty() || tokio::time::timeout(GRACE, join_all(closings)).await.is_ok() {
            return;
        }
        let endings = match self.database.sql_dialect() {
            None | Some(Dialect::Sqlite) => return,
            Some(Dialect::Postgres) => vec![format!(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity \
                 WHERE application_name = '{}'",
                self.name
            )],
            Some(Dialect::Mysql) => self.ids.lock().iter().map(|id| format!("KILL {id}")).collect(),
        };
        let Ok(mut connection) = self.database.connect().await else { return };
        for ending in endings {
            // The session may have ended by itself.
            let _ = connection.script(&ending).await;
        }
    }
}

/// A client that is closed when `run` finishes.
pub(crate) async fn open<C: Client>(run: &Run) -> Result<C> {
    let clients = Clients::new(run.database().await?);
    let client = C::open(&clients);
    run.close_on_finish(clients.close());
    client
}

/// Gives `function` a client, and closes that afterwards.
pub(crate) fn bootstrap<C: Client, B, F, E: Debug>(function: B) -> BootstrapFunction
where
    B: Fn(C) -> F + Send + Sync + 'static,
    F: Future<Output = Result<(), E>> + Send + 'static,
{
    BootstrapFunction::new(move |database| {
        let clients = Clients::new(database);
        let running = C::open(&clients).map(&function);
        Box::pin(async move {
            let failed = |error: E| format!("`{}` returned {error:?}", type_name::<B>());
            let result = running?.await.map_err(failed);
            clients.close().await;
            result
        })
    })
}

impl Client for Database {
    fn open(clients: &Clients) -> Result<Self> {
        Ok(Self(clients.database.clone()))
    }
}

impl<D: Driver> Client for Pool<D> {
    fn open(clients: &Clients) -> Result<Self> {
        let pool = D::pool(clients)?;
        let closing = pool.clone();
        clients.closings.lock().push(Box::pin(async move { closing.close().await }));
        Ok(pool)
    }
}

impl Driver for Sqlite {
    fn pool(clients: &Clients) -> Result<Pool<Self>> {
        let file = clients.require(Dialect::Sqlite)?.file().ok_or("the database has no file")?;
        Ok(Pool::connect_lazy_with(
            SqliteConnectOptions::new().filename(file).create_if_missing(true),
        ))
    }
}

impl Driver for Postgres {
    fn pool(clients: &Clients) -> Result<Pool<Self>> {
        let url = clients.require(Dialect::Postgres)?.url();
        let options: PgConnectOptions = url.parse().map_err(text)?;
        Ok(Pool::connect_lazy_with(options.application_name(&clients.name)))
    }
}

impl Driver for MySql {
    fn pool(clients: &Clients) -> Result<Pool<Self>> {
        let url = clients.require(Dialect::Mysql)?.url();
        let (options, ids) = (url.parse::<MySqlConnectOptions>(), clients.ids.clone());
        let pool = MySqlPoolOptions::new().after_connect(move |connection, _| {
            let ids = ids.clone();
            Box::pin(async move {
                let query = sqlx::query_scalar("SELECT CAST(CONNECTION_ID() AS UNSIGNED)");
                let id = query.fetch_one(connection).await?;
                ids.lock().push(id);
                Ok(())
            })
        });
        Ok(pool.connect_lazy_with(options.map_err(text)?))
    }
}
