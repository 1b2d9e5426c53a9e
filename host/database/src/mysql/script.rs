//! A session for scripts, and the lock that keeps hosts from migrating at once.

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Row};

use super::error::translate;
use super::{Connector, execute, text};
use crate::script::Batch;
use crate::{Error, ErrorKind, ScriptError, server};

pub(crate) struct Session {
    connection: Conn,
    max_packet: usize,
}

impl Session {
    pub async fn open(connector: &Connector) -> Result<Self, Error> {
        let mut connection = connector.connect().await?;
        let ask = format!("SELECT @@max_allowed_packet; {}", connector.pin);
        let found: Option<Row> = connection.query_first(ask).await.map_err(translate)?;
        let max_packet = found.and_then(|row| text(&row, 0).parse().ok()).unwrap_or(usize::MAX);
        Ok(Self { connection, max_packet })
    }

    /// A schema change commits; this way what follows it is in a transaction again.
    pub async fn begin(&mut self, is_atomic: bool) -> Result<(), Error> {
        if is_atomic { self.execute("SET autocommit = 0").await } else { Ok(()) }
    }

    pub async fn execute(&mut self, sql: &str) -> Result<(), Error> {
        execute(&mut self.connection, sql.as_bytes()).await
    }

    pub async fn run(&mut self, batch: &Batch) -> Result<(), ScriptError> {
        for step in &batch.steps {
            let sql = batch.text(step);
            // The server would hang up without a word.
            if sql.len() >= self.max_packet {
                let problem = format!(
                    "the statement is larger than the server's max_allowed_packet of {} bytes",
                    self.max_packet
                );
                return Err(step.blame(&step.place, Error::new(ErrorKind::TooLarge, problem)));
            }
            if let Err(cause) = execute(&mut self.connection, sql).await {
                let line = cause.message.rsplit_once(" at line ").and_then(|(_, n)| n.parse().ok());
                let is_syntax = cause.code.as_deref() == Some("1064");
                let below = line.filter(|_| is_syntax).map_or(0, |n: usize| n.saturating_sub(1));
                return Err(step.blame(&step.place.down(below), cause));
            }
        }
        Ok(())
    }

    /// Also for a script that has turned autocommit off itself.
    pub async fn commit(&mut self) -> Result<(), Error> {
        self.execute("COMMIT").await
    }

    pub async fn close(mut self, has_succeeded: bool) {
        // Closing would do both as well, but not before this returns.
        let ending = if has_succeeded { "UNLOCK TABLES" } else { "ROLLBACK; UNLOCK TABLES" };
        let _ = self.execute(ending).await;
        server::close(self.connection.disconnect()).await;
    }
}

/// A named lock, which ends with its connection.
pub(crate) struct Lock(Conn);

impl Lock {
    pub async fn open(connector: &Connector) -> Result<Self, Error> {
        let mut connection = connector.connect().await?;
        execute(&mut connection, b"SET wait_timeout = 2147483").await?;
        Ok(Self(connection))
    }

    pub async fn try_take(&mut self) -> Result<bool, Error> {
        let take = "SELECT GET_LOCK(CONCAT('_sqlx_', CRC32(DATABASE())), 0)";
        let answer: Option<Row> = self.0.query_first(take).await.map_err(translate)?;
        Ok(answer.is_some_and(|row| text(&row, 0) == "1"))
    }

    pub async fn confirm(&mut self) -> Result<(), Error> {
        self.0.ping().await.map_err(|cause| translate(cause).with_kind(ErrorKind::Unavailable))
    }

    pub async fn release(self) {
        server::close(self.0.disconnect()).await;
    }
}
