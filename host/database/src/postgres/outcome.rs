//! Asks the server what became of a transaction whose COMMIT has no answer.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::Connector;
use super::wire::Wire;
use crate::{Error, ErrorKind};

/// Differs after a restart and on another server. When the server recovers from the crash of one
/// of its processes it keeps its start time, and resets its statistics.
pub(super) const INCARNATION: &str = "concat(extract(epoch FROM pg_catalog.pg_postmaster_start_time()), \
    ' ', (SELECT extract(epoch FROM stats_reset) FROM pg_catalog.pg_stat_archiver))";

/// The next transaction id when the server last started, if its latest checkpoint is still the one
/// from then: only that kind has its redo point at itself. A promotion begins a new timeline.
const FIRST_ID_SINCE_START: &str = "SELECT \
    (split_part(next_xid, ':', 1)::int8 << 32) + split_part(next_xid, ':', 2)::int8 \
    FROM pg_catalog.pg_control_checkpoint() WHERE redo_lsn = checkpoint_lsn AND timeline_id = \
    ('x' || left(pg_catalog.pg_walfile_name(pg_catalog.pg_current_wal_lsn()), 8))::bit(32)::int";

const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// After this long, a connection on which the question has no answer is given up for a new one.
const QUESTION_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Committed,
    RolledBack,
    /// With the reason why the server cannot tell.
    Unknown(String),
}

pub(super) struct Inquiry {
    connector: Arc<Connector>,
    incarnation: Arc<str>,
    id: i64,
}

impl Inquiry {
    pub fn new(connector: Arc<Connector>, incarnation: Arc<str>, id: i64) -> Self {
        Self { connector, incarnation, id }
    }

    /// The `answer` to COMMIT, or else the server's verdict if that answer leaves the outcome open
    /// or is still missing after `patience`. It waits for the server without end.
    pub async fn unless_answered<T>(
        &self,
        answer: impl Future<Output = Result<T, Error>>,
        patience: Duration,
    ) -> Result<Result<T, Error>, Verdict> {
        let overdue = async {
            sleep(patience).await;
            match Box::pin(self.verdict()).await {
                // The answer may yet come.
                Verdict::Unknown(_) => std::future::pending().await,
                verdict => verdict,
            }
        };
        let verdict = tokio::select! {
            biased;
            answer = answer => match answer {
                Err(lost) if matches!(lost.kind, ErrorKind::Disconnected | ErrorKind::OutcomeUnknown) => {
                    Box::pin(self.verdict()).await
                }
                answer => return Ok(answer),
            },
            verdict = overdue => verdict,
        };
        tracing::info!(
            transaction = self.id,
            ?verdict,
            "asked the server about a COMMIT without an answer"
        );
        Err(verdict)
    }

    async fn verdict(&self) -> Verdict {
        let (mut kept, mut pause) = (None, FIRST_PAUSE);
        loop {
            let asking = async {
                let mut connection = match kept.take() {
                    Some(connection) => connection,
                    None => self.connector.connect().await?.wire,
                };
                Ok::<_, Error>((self.ask(&mut connection).await, connection))
            };
            match timeout(QUESTION_TIMEOUT, asking).await {
                Ok(Ok((Ok(Some(verdict)), connection))) => {
                    connection.close().await;
                    return verdict;
                }
                Ok(Ok((Ok(None), connection))) => kept = Some(connection),
                Ok(Ok((Err(error), _)))
                    if matches!(error.kind, ErrorKind::Invalid | ErrorKind::Denied) =>
                {
                    return Verdict::Unknown(format!(
                        "the server does not tell its outcome: {error}"
                    ));
                }
                _ => {}
            }
            sleep(pause).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// `None` while it is too early to tell.
    async fn ask(&self, connection: &mut Wire) -> Result<Option<Verdict>, Error> {
        let id = self.id;
        let facts = format!("SELECT pg_catalog.pg_is_in_recovery(), {INCARNATION}");
        let [is_standby, incarnation] = connection.last_row(&facts).await?;
        if is_standby == "t" {
            // It may not have heard of the commit yet.
            return Err(Error::new(ErrorKind::Unavailable, "the server is a standby"));
        }
        let has_restarted = *incarnation != *self.incarnation;
        let status = format!("SELECT pg_catalog.pg_xact_status('{id}')");
        let [status] = match connection.last_row(&status).await {
            // The id is in the future: the server has lost every trace of the transaction.
            Err(error) if error.has_state("22023") => ["aborted".to_owned()],
            status => status?,
        };
        Ok(Some(match status.as_str() {
            "aborted" => Verdict::RolledBack,
            "committed" if has_restarted => self.after_a_restart(connection).await?,
            "committed" => Verdict::Committed,
            "" => Verdict::Unknown("the server has forgotten the transaction".to_owned()),
            _ => {
                if !has_restarted {
                    self.end_if_idle(connection).await?;
                }
                return Ok(None);
            }
        }))
    }

    /// A server that has crashed hands out again the ids of which nothing had reached its disk, so
    /// the transaction that has committed under this one may be another.
    async fn after_a_restart(&self, connection: &mut Wire) -> Result<Verdict, Error> {
        let [first] = connection.last_row(FIRST_ID_SINCE_START).await?;
        Ok(match first.parse::<i64>().ok() {
            Some(first) if self.id < first => Verdict::Committed,
            Some(_) => Verdict::RolledBack,
            None => Verdict::Unknown(
                "the server has been replaced, or restarted too long ago to tell".to_owned(),
            ),
        })
    }

    /// If COMMIT never arrived, the server may be waiting for it on a connection that it takes for
    /// alive. One that is at work is left alone: it may be waiting for a synchronous standby.
    async fn end_if_idle(&self, connection: &mut Wire) -> Result<(), Error> {
        let end = format!(
            "SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity \
             WHERE backend_xid::text = '{}' AND state LIKE 'idle in transaction%'",
            self.id & 0xFFFF_FFFF
        );
        match connection.execute(&end).await {
            // Without the right to do that, the server's own time-out ends the transaction.
            Err(error) if error.kind != ErrorKind::Denied => Err(error),
            _ => Ok(()),
        }
    }
}
