//! The end of a transaction, which travels in one message with the clean-up.

use std::time::Duration;

use super::outcome::{Inquiry, Verdict};
use super::{Session, error};
use crate::session::Condition;
use crate::{Error, ErrorKind};

/// Commits only if nothing was written, and divides by zero otherwise. A view or a policy can
/// write behind a plain query; this way a lost answer is harmless, at no extra round trip. With
/// nothing to guard, the locks can go early, which saves planning a second query.
const COMMIT_IF_UNWRITTEN: &str = "SAVEPOINT _elements_end; \
    SELECT pg_catalog.pg_advisory_unlock_all() \
    WHERE 1 / (pg_catalog.txid_current_if_assigned() IS NULL)::int = 1; COMMIT; ";

/// A write to a foreign table takes no id by itself, and commits with the transaction all the same.
const ID_IF_WRITTEN: &str = "CASE WHEN EXISTS (SELECT FROM pg_catalog.pg_foreign_table) \
    THEN pg_catalog.txid_current() ELSE pg_catalog.txid_current_if_assigned() END";

pub(super) const UNLOCK: &str = "SELECT pg_catalog.pg_advisory_unlock_all()";

impl Session {
    pub async fn commit(
        &mut self,
        at_stake: &mut bool,
        patience: Duration,
    ) -> Result<Condition, Error> {
        let has_written = std::mem::take(at_stake);
        if self.transaction_id.is_none() && self.can_write() {
            if !has_written {
                match self.conclude(&[COMMIT_IF_UNWRITTEN, &self.reset].concat(), 3).await {
                    Err(error) if error.has_state("22012") => {
                        self.wire.execute("ROLLBACK TO SAVEPOINT _elements_end").await?;
                    }
                    result => return result,
                }
            }
            self.fetch_id(String::new(), ID_IF_WRITTEN).await?;
        }
        let Some(id) = self.transaction_id else { return self.end_with("COMMIT; ").await };
        *at_stake = true;
        let inquiry = Inquiry::new(self.canceller.connector.clone(), self.incarnation.clone(), id);
        let answer = async { self.end_with("COMMIT; ").await.map_err(error::at_commit) };
        match inquiry.unless_answered(answer, patience).await {
            Ok(answer) => answer,
            Err(Verdict::Committed) => Ok(Condition::Soiled),
            Err(Verdict::RolledBack) => {
                *at_stake = false;
                Err(Error::lost(
                    "the connection was lost at COMMIT, and the server has rolled back",
                ))
            }
            Err(Verdict::Unknown(reason)) => Err(Error::new(
                ErrorKind::OutcomeUnknown,
                format!("the answer to COMMIT was lost, and {reason}"),
            )),
        }
    }

    pub async fn reset(&mut self, in_transaction: bool) -> Result<Condition, Error> {
        let is_open = in_transaction || self.wire.in_transaction;
        self.end_with(if is_open { "ROLLBACK; " } else { "" }).await
    }

    pub(super) async fn end_with(&mut self, ending: &str) -> Result<Condition, Error> {
        self.conclude(&[ending, &self.reset, "; ", UNLOCK].concat(), 1).await
    }

    /// Once `decisive` statements have succeeded, a failure only costs the connection.
    async fn conclude(&mut self, sql: &str, decisive: usize) -> Result<Condition, Error> {
        let reply = self.wire.exchange(sql, false).await?;
        let condition = match reply.error {
            None => Condition::Clean,
            Some(error) if reply.completed < decisive => return Err(error),
            Some(error) => {
                tracing::debug!(%error, "cannot clean a database connection for reuse");
                Condition::Soiled
            }
        };
        (self.transaction_id, self.only_reads) = (None, self.is_read_only);
        self.wire.shrink();
        Ok(condition)
    }
}
