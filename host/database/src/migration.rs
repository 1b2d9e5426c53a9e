//! Schema migrations, by sqlx's migrator on a connection outside the pool.

use std::fs::File;
use std::path::Path;

use sqlx::migrate::{Migrate, MigrateError, MigrationType, Migrator};
use sqlx::sqlite::{SqliteConnectOptions, SqliteSynchronous};
use sqlx::{AssertSqlSafe, ConnectOptions, Executor, Row, SqlSafeStr, SqliteConnection};

use crate::error::from_driver;
use crate::pool::PoolState;
use crate::session::Target;
use crate::{Error, ErrorKind, mysql, server, sqlite};

const TABLE: &str = "_sqlx_migrations";

/// One step in the history of a schema.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Migration {
    /// Its place in the order. Unique.
    pub version: i64,
    /// What errors call it.
    pub name: String,
    /// Any number of trusted statements.
    pub sql: String,
}

pub(crate) async fn apply(pool: &PoolState, migrations: &[Migration]) -> Result<usize, Error> {
    let migrator = migrator(migrations)?;
    let unreachable = |error| pool.unreachable(from_driver(error));
    // Each lock is released by closing its connection or file, also after an error.
    let applied = match pool.target()? {
        Target::Postgres(options) => {
            let mut connection = options.connect().await.map_err(unreachable)?;
            let applied = match connection.lock().await {
                Ok(()) => run(&migrator, &mut connection).await,
                Err(error) => Err(error),
            };
            server::close(connection).await;
            applied
        }
        Target::Mysql(options) => {
            let mut connection = options.connect().await.map_err(unreachable)?;
            connection.execute(mysql::PINNED_SETTINGS).await.map_err(from_driver)?;
            // The migrator's own lock asks for a negative timeout, which MariaDB declines silently.
            let lock = "SELECT GET_LOCK(CONCAT('_sqlx_', CRC32(DATABASE())), 86400)";
            let locked = connection.fetch_one(lock).await.map_err(from_driver)?;
            if !matches!(locked.try_get_unchecked(0), Ok(Some("1"))) {
                return Err(Error::new(
                    ErrorKind::Unavailable,
                    "another process is still migrating",
                ));
            }
            let applied = run(&migrator, &mut connection).await;
            server::close(connection).await;
            applied
        }
        Target::Sqlite(path) => {
            let _turn = lock_beside(path).await?;
            let _writer = pool.wait_for_writer_lock(pool.settings.acquire_timeout).await?;
            let options = SqliteConnectOptions::new()
                .filename(path)
                .synchronous(SqliteSynchronous::Full)
                .busy_timeout(
                    pool.settings.acquire_timeout.min(std::time::Duration::from_secs(3600)),
                )
                .disable_statement_logging();
            let mut connection = options.connect().await.map_err(unreachable)?;
            let applied = run_on_sqlite(&migrator, &mut connection).await;
            server::close(connection).await;
            applied
        }
    };
    applied.map_err(|error| explain(error, migrations))
}

fn migrator(migrations: &[Migration]) -> Result<Migrator, Error> {
    let mut ordered: Vec<_> = migrations.iter().collect();
    ordered.sort_by_key(|migration| migration.version);
    if let Some([first, second]) =
        ordered.windows(2).find(|pair| pair[0].version == pair[1].version)
    {
        return Err(Error::invalid(format!(
            "the migrations `{}` and `{}` both have version {}; renumber one",
            first.name, second.name, first.version
        )));
    }
    // sqlx would try for ever to get SQLite past one.
    for Migration { name, sql, .. } in migrations {
        if let Some(line) = sql.lines().position(|line| line.contains('\0')) {
            let line = line + 1;
            return Err(Error::invalid(format!(
                "the migration `{name}` has a NUL character in line {line}; remove it"
            )));
        }
    }
    let convert = |migration: &Migration| {
        sqlx::migrate::Migration::new(
            migration.version,
            migration.name.clone().into(),
            MigrationType::Simple,
            AssertSqlSafe(migration.sql.clone()).into_sql_str(),
            migration.sql.starts_with("-- no-transaction"),
        )
    };
    let mut migrator = Migrator::with_migrations(ordered.into_iter().map(convert).collect());
    migrator.set_locking(false);
    Ok(migrator)
}

async fn run(migrator: &Migrator, connection: &mut impl Migrate) -> Result<usize, MigrateError> {
    connection.ensure_migrations_table(TABLE).await?;
    let before = connection.list_applied_migrations(TABLE).await?.len();
    // `Migrator::run` is the same, but its future is not `Send`.
    migrator.run_direct(None, connection, false).await?;
    Ok(migrator.iter().count().saturating_sub(before))
}

async fn run_on_sqlite(
    migrator: &Migrator,
    connection: &mut SqliteConnection,
) -> Result<usize, MigrateError> {
    // With a target below every version, this only checks that none is missing or half applied.
    migrator.run_direct(Some(i64::MIN), connection, false).await?;
    let (applied, mut count) = (connection.list_applied_migrations(TABLE).await?, 0);
    for migration in migrator.iter() {
        match applied.iter().find(|known| known.version == migration.version) {
            Some(known) if known.checksum == migration.checksum => {}
            Some(_) => return Err(MigrateError::VersionMismatch(migration.version)),
            None => {
                sqlite::migration::apply(connection, TABLE, migration).await?;
                count += 1;
            }
        }
    }
    Ok(count)
}

/// The migrator has no lock for SQLite. This one is on a file of its own, because closing a second
/// handle to the database would drop the locks that SQLite holds on it.
async fn lock_beside(database: &Path) -> Result<File, Error> {
    let mut path = database.canonicalize().unwrap_or_else(|_| database.to_owned()).into_os_string();
    path.push("-migrations");
    let lock = move || File::create(path).and_then(|file| file.lock().map(|()| file));
    let locked = tokio::task::spawn_blocking(lock).await.unwrap_or_else(|error| Err(error.into()));
    locked.map_err(|error| {
        Error::new(
            ErrorKind::Unavailable,
            format!("cannot lock the database for migrations: {error}"),
        )
    })
}

fn explain(error: MigrateError, migrations: &[Migration]) -> Error {
    let named = |version: i64| match migrations.iter().find(|known| known.version == version) {
        Some(migration) => format!("migration {version} (`{}`)", migration.name),
        None => format!("migration {version}"),
    };
    match error {
        MigrateError::ExecuteMigration(cause, version) => {
            from_driver(cause).context(format_args!("{} failed", named(version)))
        }
        MigrateError::Execute(cause) => from_driver(cause).context("cannot run the migrations"),
        MigrateError::VersionMismatch(version) => Error::invalid(format!(
            "{} has changed since it was applied; restore it and add a new migration",
            named(version)
        )),
        MigrateError::VersionMissing(version) => Error::invalid(format!(
            "{} was applied to this database but is missing; restore it",
            named(version)
        )),
        MigrateError::Dirty(version) => Error::invalid(format!(
            "{} failed part of the way; undo what it did and delete its row from `{TABLE}`",
            named(version)
        )),
        other => Error::new(ErrorKind::Other, other.to_string()),
    }
}
