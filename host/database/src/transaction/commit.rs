//! The commit, and what can be said about it when the answer does not come.

use std::time::Duration;

use tokio::time::timeout;

use super::Transaction;
use crate::pool::finish;
use crate::session::Condition;
use crate::{Error, ErrorKind};

/// After this much silence the connection is tested before COMMIT is sent. The round trip is
/// small beside the pause, and turns an unknown outcome into a safe retry.
const SUSPICIOUS_SILENCE: Duration = Duration::from_millis(100);

/// After this long without an answer to COMMIT, PostgreSQL is asked on a second connection.
const SLOW_ANSWER: Duration = Duration::from_secs(5);

impl Transaction {
    /// Commits. After any error but [`ErrorKind::OutcomeUnknown`], nothing was committed.
    ///
    /// If PostgreSQL's answer is lost, the server is asked what became of the transaction.
    ///
    /// # Cancel safety
    ///
    /// Once polled, the commit runs to its end even if the future is dropped.
    pub async fn commit(mut self) -> Result<(), Error> {
        finish(async move {
            match self.send_commit().await {
                Ok(condition) => {
                    self.lease.put_back(condition).await;
                    Ok(())
                }
                Err(error) => {
                    self.rollback().await;
                    Err(error)
                }
            }
        })
        .await
    }

    async fn send_commit(&mut self) -> Result<Condition, Error> {
        self.usable()?;
        let (limit, read_only) = {
            let settings = &self.lease.pool.settings;
            (settings.commit_timeout, settings.read_only)
        };
        let wrote = self.has_written || self.has_locked;
        let suspicious = wrote && self.lease.open.last_used.elapsed() >= SUSPICIOUS_SILENCE;
        let mut at_stake = false;
        self.lease.running = true;
        let session = self.lease.session();
        let commit = async {
            if suspicious {
                session.ping().await?;
            }
            at_stake = wrote;
            session.commit(&mut at_stake, (limit / 2).min(SLOW_ANSWER)).await
        };
        let error = match timeout(limit, commit).await {
            Ok(Ok(condition)) => return Ok(condition),
            Ok(Err(error)) => error,
            Err(_) => {
                let message =
                    format!("the database did not answer within {limit:?} (commit-timeout)");
                Error::new(ErrorKind::Disconnected, message)
            }
        };
        if !matches!(error.kind, ErrorKind::Disconnected | ErrorKind::OutcomeUnknown) {
            self.lease.running = false;
            Err(error)
        } else if at_stake && !read_only {
            // The database may have committed before the answer was lost; a retry could pay twice.
            let error = error.with_kind(ErrorKind::OutcomeUnknown).with_sqlstate("08007");
            Err(error.context("the transaction may or may not have committed"))
        } else {
            Err(error.with_kind(ErrorKind::Disconnected))
        }
    }
}
