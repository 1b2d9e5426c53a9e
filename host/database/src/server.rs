//! What the PostgreSQL and MySQL drivers share: choosing a host, reading results, and bounded side
//! requests.

use std::pin::pin;
use std::time::Duration;

use tokio::task::coop::consume_budget;
use tokio::time::timeout;

use crate::address::{Host, Server};
use crate::{Error, ErrorKind};

/// How long an unwanted result may keep coming before its statement is cancelled, which costs a
/// new connection.
const DRAIN_PATIENCE: Duration = Duration::from_millis(50);
const SIDE_REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

/// The number of prepared statements is bounded, but not their length. A connection starts afresh
/// after it has prepared this many bytes.
pub(crate) const MAX_PREPARED_BYTES: usize = 4 << 20;

/// How well a server that has answered suits the URL.
pub(crate) enum Fit {
    Good,
    /// It will do if no other is good.
    Second,
    /// With the reason.
    Unfit(&'static str),
}

/// Connects to the first of the URL's hosts that fits.
pub(crate) async fn choose_host<'a, T, F: Future<Output = Result<(T, Fit), Error>>>(
    server: &'a Server,
    connect: impl Fn(&'a Host) -> F,
) -> Result<T, Error> {
    let (mut second, mut failure) = (None, None);
    for host in &server.hosts {
        let connected = match server.connect_timeout {
            Some(limit) => timeout(limit, connect(host)).await.unwrap_or_else(|_| {
                Err(Error::lost(format!("no answer within {limit:?} (connect_timeout)")))
            }),
            None => connect(host).await,
        };
        match connected {
            Ok((connection, Fit::Good)) => return Ok(connection),
            Ok((connection, Fit::Second)) => second = second.or(Some(connection)),
            Ok((_, Fit::Unfit(reason))) => failure = Some(Error::lost(reason)),
            Err(error) => failure = Some(error),
        }
    }
    second.ok_or_else(|| failure.unwrap_or_else(|| Error::invalid("the URL names no host")))
}

/// The rows of a statement, as they arrive.
pub(crate) trait RowSource {
    type Row;

    /// After the last row, and after an error, the connection is ready for another statement.
    fn next(&mut self) -> impl Future<Output = Result<Option<Self::Row>, Error>> + Send;
}

/// Hands each row to `accept` and counts them. If `accept` fails, the statement is brought to its
/// end, by `cancel` if need be.
pub(crate) async fn read<Source: RowSource, Cancel: Future<Output = ()>>(
    source: &mut Source,
    mut accept: impl FnMut(Source::Row) -> Result<(), Error>,
    cancel: impl FnOnce() -> Cancel,
) -> Result<u64, Error> {
    let mut rows = 0;
    let refusal = loop {
        match source.next().await?.map(&mut accept) {
            None => return Ok(rows),
            Some(Ok(())) => rows += 1,
            Some(Err(refusal)) => break refusal,
        }
        // Reading does not yield while rows keep coming, which would starve every deadline.
        consume_budget().await;
    };
    let mut drain = pin!(async {
        while source.next().await?.is_some() {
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

/// Runs a request that stops a statement from a second connection.
pub(crate) async fn side_request(request: impl Future<Output = Result<(), Error>>) {
    match timeout(SIDE_REQUEST_TIMEOUT, request).await {
        Ok(Ok(())) => {}
        // A server that refuses connections is not running the statement either.
        Ok(Err(error)) if error.code.is_none() => {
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

/// The socket closes either way; the farewell only keeps the server's log quiet.
pub(crate) async fn close(farewell: impl Future) {
    let _ = timeout(Duration::from_secs(1), farewell).await;
}

/// For a server that refuses a write although the session is meant to write. After a failover, a
/// new connection reaches its successor.
pub(crate) fn demoted(cause: Error) -> Error {
    cause.with_kind(ErrorKind::Disconnected).context("the server is no longer the primary")
}
