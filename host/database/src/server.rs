//! What the PostgreSQL and MySQL drivers share: reading results, and bounded side requests.

use std::pin::pin;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use sqlx::Either;
use tokio::task::coop::consume_budget;
use tokio::time::timeout;

use crate::error::from_driver;
use crate::session::Condition;
use crate::{Error, ErrorKind};

/// How long an unwanted result may keep coming before its statement is cancelled, which costs a
/// new connection.
const DRAIN_PATIENCE: Duration = Duration::from_millis(50);
const SIDE_REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

/// The driver bounds the number of statements that it caches, but not their length. A connection
/// starts afresh after it has prepared this many bytes.
pub(crate) const MAX_PREPARED_BYTES: usize = 4 << 20;

pub(crate) type Results<'a, Summary, Row> = BoxStream<'a, sqlx::Result<Either<Summary, Row>>>;

/// Hands each row to `accept` and returns the last summary with the number of rows. If `accept`
/// fails, the statement is brought to its end, by `cancel` if need be.
pub(crate) async fn read<Summary: Default, Row, Cancel: Future<Output = ()>>(
    mut results: Results<'_, Summary, Row>,
    mut accept: impl FnMut(Row) -> Result<(), Error>,
    cancel: impl FnOnce() -> Cancel,
) -> Result<(Summary, u64), Error> {
    let (mut summary, mut rows) = (Summary::default(), 0);
    let refusal = loop {
        match results.next().await.transpose().map_err(from_driver)? {
            None => return Ok((summary, rows)),
            Some(Either::Left(latest)) => summary = latest,
            Some(Either::Right(row)) => match accept(row) {
                Ok(()) => rows += 1,
                Err(refusal) => break refusal,
            },
        }
        // The driver does not yield while rows keep coming, which would starve every deadline.
        consume_budget().await;
    };
    let mut drain = pin!(async {
        while results.next().await.transpose().map_err(from_driver)?.is_some() {
            consume_budget().await;
        }
        Ok::<(), Error>(())
    });
    let drained = match timeout(DRAIN_PATIENCE, &mut drain).await {
        Ok(drained) => drained,
        Err(_) => tokio::join!(Box::pin(cancel()), drain).1,
    };
    match drained {
        Err(error) if matches!(error.kind, ErrorKind::Disconnected | ErrorKind::Conflict) => {
            Err(error)
        }
        _ => Err(refusal),
    }
}

/// Reads the answer to a COMMIT or ROLLBACK that was sent in one message with the clean-up, which
/// saves a round trip. Once `decisive` statements have succeeded, a failure only costs the
/// connection.
pub(crate) async fn conclude<Summary, Row>(
    mut results: Results<'_, Summary, Row>,
    decisive: usize,
    shows_session_state: impl Fn(&Row) -> bool,
) -> Result<Condition, Error> {
    let (mut succeeded, mut condition) = (0, Condition::Clean);
    while let Some(result) = results.next().await {
        match result {
            Ok(Either::Left(_)) => succeeded += 1,
            Ok(Either::Right(row)) if shows_session_state(&row) => condition = Condition::Soiled,
            Ok(Either::Right(_)) => {}
            Err(error) if succeeded < decisive => return Err(from_driver(error)),
            Err(error) => {
                tracing::debug!(%error, "cannot clean a database connection for reuse");
                return Ok(Condition::Soiled);
            }
        }
    }
    Ok(condition)
}

/// Runs a request that stops a statement from a second connection.
pub(crate) async fn side_request(request: impl Future<Output = sqlx::Result<()>>) {
    match timeout(SIDE_REQUEST_TIMEOUT, request).await {
        Ok(Ok(())) => {}
        // A server that refuses connections is not running the statement either.
        Ok(Err(sqlx::Error::Io(error))) => {
            tracing::debug!(%error, "cannot reach the database to cancel")
        }
        Ok(Err(error)) => {
            tracing::warn!(%error, "cannot cancel a statement on the database server")
        }
        Err(_) => {
            tracing::warn!("the database server did not answer a request to cancel a statement")
        }
    }
}

pub(crate) async fn close(connection: impl sqlx::Connection) {
    // The socket closes either way; the farewell only keeps the server's log quiet.
    let _ = timeout(Duration::from_secs(1), connection.close()).await;
}
