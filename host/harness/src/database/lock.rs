//! Makes the tests of all processes take turns in a database that they share.

use std::fs::File;

use elements_database::{Connection, Dialect};

use super::Database;
use crate::{Result, text};

/// PostgreSQL keeps advisory locks by database. The number spells `Elements`.
const POSTGRES: &str = "SET lock_timeout = 0; SET statement_timeout = 0; \
    SELECT pg_advisory_lock(5002484806629356659)";
const MYSQL: &str =
    "SELECT IF(GET_LOCK(CONCAT('elements_test_', MD5(DATABASE())), 86400), 'locked', NULL)";

/// The system releases it with its file or connection, also if the process is killed.
pub(crate) struct Lock {
    _file: Option<File>,
    _connection: Option<Connection>,
}

impl Database {
    pub(crate) async fn lock(&self) -> Result<Lock> {
        let locked = match self.sql_dialect() {
            Some(_) => self.lock_through(self.connect().await?).await,
            None => {
                self.lock_file().await.map(|file| Lock { _file: Some(file), _connection: None })
            }
        };
        locked.map_err(|cause| format!("cannot lock {self} for the test: {cause}"))
    }

    async fn lock_through(&self, mut connection: Connection) -> Result<Lock> {
        if let Some(file) = self.file() {
            // Closing a second handle on the database itself would drop SQLite's own locks.
            let mut path = file.canonicalize().map_err(text)?.into_os_string();
            path.push("-tests");
            let lock = || File::create(path).and_then(|file| file.lock().map(|()| file));
            let file = tokio::task::spawn_blocking(lock).await.map_err(text)?.map_err(text)?;
            return Ok(Lock { _file: Some(file), _connection: None });
        }
        if self.sql_dialect() == Some(Dialect::Postgres) {
            connection.script(POSTGRES).await.map_err(text)?;
        } else if self.texts(&mut connection, MYSQL).await?.is_empty() {
            return Err("another test has had it for a day".to_owned());
        }
        Ok(Lock { _file: None, _connection: Some(connection) })
    }
}
