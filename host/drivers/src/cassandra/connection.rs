//! The driver's session, with errors that have a kind.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use scylla::client::execution_profile::ExecutionProfile;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::cluster::metadata::{CollectionType, ColumnType};
use scylla::errors::{
    ConnectionError, ConnectionPoolError, ConnectionSetupRequestErrorKind, MetadataError,
    NewSessionError,
};
use scylla::policies::speculative_execution::SimpleSpeculativeExecutionPolicy;
use scylla::response::{PagingState, PagingStateResponse};
use scylla::statement::batch::Batch;
use scylla::statement::prepared::PreparedStatement;
use scylla::value::{CqlValue, Row};

use super::clock::Clock;
use super::{Address, Error, ErrorKind};

const CONNECT_LIMIT: Duration = Duration::from_secs(15);
const HEARTBEAT: Duration = Duration::from_millis(1100);
/// After this long without an answer to a heartbeat, a node of a cluster gets no more requests.
const SILENCE_LIMIT: Duration = Duration::from_secs(3);
/// After this long, a read is sent to another node as well.
const READ_PATIENCE: Duration = Duration::from_millis(500);

/// The parameters of a statement, or the cells of a row.
pub type Cells = Vec<Option<CqlValue>>;

/// Connections to a cluster, which any number of tasks share and which mend themselves.
///
/// They have no current keyspace, so statements must name it.
pub struct Connection {
    session: Session,
    address: Address,
    timeout: Duration,
}

/// A part of a result.
#[derive(Debug, Default)]
pub struct Page {
    /// The name of each column, and its empty value if it holds a collection.
    pub columns: Vec<(String, Option<CqlValue>)>,
    /// There may be none, even before the end.
    pub rows: Vec<Cells>,
    /// Where the next page starts, unless this is the last.
    pub next: Option<Vec<u8>>,
}

impl Connection {
    /// Connects and logs in. The keyspace need not exist. No request waits longer than `timeout`.
    pub async fn open(address: &Address, timeout: Duration) -> Result<Self, Error> {
        let failed = |cause: String| {
            Error::new(ErrorKind::Unavailable, format!("cannot connect to {address}: {cause}"))
        };
        let elsewhere =
            SimpleSpeculativeExecutionPolicy { max_retry_count: 2, retry_interval: READ_PATIENCE };
        let profile = ExecutionProfile::builder()
            .request_timeout(Some(timeout))
            .speculative_execution_policy(Some(Arc::new(elsewhere)))
            .build();
        let mut builder = SessionBuilder::new()
            .known_nodes(address.nodes.iter().map(|(host, port)| format!("{host}:{port}")))
            .default_execution_profile_handle(profile.into_handle())
            .timestamp_generator(Arc::new(Clock))
            .connection_timeout(CONNECT_LIMIT / 2)
            .keyspaces_to_fetch([address.keyspace()])
            .fetch_full_schema_metadata(false)
            .schema_agreement_interval(Duration::from_millis(20))
            .refresh_metadata_on_auto_schema_agreement(false);
        if let Some((user, password)) = &address.login {
            builder = builder.user(user, password);
        }
        if let Some(datacenter) = &address.datacenter {
            builder = builder.prefer_datacenter(datacenter.clone());
        }
        if address.tls {
            elements_tls::choose_provider();
            let client = elements_tls::client(address.authorities.as_deref()).map_err(failed)?;
            builder = builder.tls_context(Some(Arc::new(client)));
        }
        let build = |builder: SessionBuilder| async move {
            tokio::time::timeout(CONNECT_LIMIT, Box::pin(builder.build()))
                .await
                .map_err(|_| failed(format!("no answer within {CONNECT_LIMIT:?}")))?
                .map_err(|error| failed(cause(&error)))
        };
        // A node that is alone is worth waiting for. Among others, a silent one is given up soon.
        let impatient = builder
            .clone()
            .keepalive_interval(HEARTBEAT)
            .keepalive_timeout(SILENCE_LIMIT)
            .connection_timeout(SILENCE_LIMIT);
        let mut session =
            build(if address.nodes.len() > 1 { impatient.clone() } else { builder }).await?;
        if address.nodes.len() == 1 && session.get_cluster_state().get_nodes_info().len() > 1 {
            session = build(impatient).await?;
        }
        let connection = Self { session, address: address.clone(), timeout };
        // Only a request shows that the nodes answer at the addresses which they announce.
        connection.keyspaces().await.map_err(|error| failed(error.message))?;
        Ok(connection)
    }

    /// Where it leads.
    pub fn address(&self) -> &Address {
        &self.address
    }

    pub(super) fn session(&self) -> &Session {
        &self.session
    }

    /// Runs a statement that has no parameters. After a change of the schema, it waits until the
    /// nodes agree.
    pub async fn run(&self, statement: &str) -> Result<(), Error> {
        guarded(self.session.query_unpaged(statement, ())).await.map(drop)
    }

    /// Has the server check a statement, and say what it takes and gives.
    pub async fn prepare(&self, statement: &str) -> Result<PreparedStatement, Error> {
        // The driver waits for every node here, and applies no time-out of its own.
        let late =
            |_| Error::new(ErrorKind::Timeout, format!("no answer within {:?}", self.timeout));
        let preparing =
            tokio::time::timeout(self.timeout, guarded(self.session.prepare(statement)));
        let mut prepared = preparing.await.map_err(late)??;
        // Only then does the driver try it on another node.
        let verb = statement.trim_start().get(..6);
        prepared.set_is_idempotent(verb.is_some_and(|verb| verb.eq_ignore_ascii_case("select")));
        Ok(prepared)
    }

    /// Runs a statement, and gives one page of its rows unless they have more than `limit` bytes.
    pub async fn execute(
        &self,
        statement: &PreparedStatement,
        params: &[Option<CqlValue>],
        position: Option<&[u8]>,
        limit: usize,
    ) -> Result<Page, Error> {
        let unreadable = |error: &dyn std::error::Error| Error::new(ErrorKind::Other, error);
        let too_large = || Error::new(ErrorKind::TooLarge, "the result is too large");
        let state = position.map_or_else(PagingState::start, PagingState::new_from_raw_bytes);
        guarded(async {
            let (result, next) = self.session.execute_single_page(statement, params, state).await?;
            if !result.is_rows() {
                return Ok(Page::default());
            }
            let result = result.into_rows_result().map_err(|error| unreadable(&error))?;
            if result.rows_bytes_size() > limit {
                return Err(too_large());
            }
            let columns = result.column_specs().iter().map(|column| {
                let empty = match column.typ() {
                    ColumnType::Collection { typ: CollectionType::Map(..), .. } => {
                        Some(CqlValue::Map(Vec::new()))
                    }
                    ColumnType::Collection { .. } => Some(CqlValue::List(Vec::new())),
                    _ => None,
                };
                (column.name().to_owned(), empty)
            });
            let rows = result.rows::<Row>().map_err(|error| unreadable(&error))?;
            // A null takes 4 bytes on the wire, and many times that here.
            let mut room = limit.saturating_mul(4);
            let rows = rows.map(|row| {
                let cells = row.map_err(|error| unreadable(&error))?.columns;
                let size: usize = cells.iter().map(|cell| footprint(cell.as_ref())).sum();
                room = room.checked_sub(size).ok_or_else(too_large)?;
                Ok(cells)
            });
            let rows = rows.collect::<Result<_, Error>>()?;
            let next = match next {
                PagingStateResponse::HasMorePages { state } => {
                    state.as_bytes_slice().map(|bytes| bytes.to_vec())
                }
                PagingStateResponse::NoMorePages => None,
            };
            Ok(Page { columns: columns.collect(), rows, next })
        })
        .await
    }

    /// Sends a batch, with the parameters of each of its statements.
    pub async fn batch(&self, batch: &Batch, params: &[Cells]) -> Result<(), Error> {
        guarded(self.session.batch(batch, params)).await.map(drop)
    }
}

/// A panic in the driver fails one request only.
pub(super) async fn guarded<T, E: Into<Error>>(
    request: impl Future<Output = Result<T, E>>,
) -> Result<T, Error> {
    match AssertUnwindSafe(Box::pin(request)).catch_unwind().await {
        Ok(result) => result.map_err(Into::into),
        Err(_) => Err(Error::new(ErrorKind::Other, "the driver has failed on this request")),
    }
}

/// The driver puts three layers of its own before the cause.
fn cause(error: &NewSessionError) -> String {
    let NewSessionError::MetadataError(MetadataError::ConnectionPoolError(
        ConnectionPoolError::Broken { last_connection_error: error },
    )) = error
    else {
        return error.to_string();
    };
    match error {
        ConnectionError::ConnectionSetupRequestError(setup) => match setup.get_error() {
            ConnectionSetupRequestErrorKind::DbError(_, message) => message.clone(),
            ConnectionSetupRequestErrorKind::MissingAuthentication => {
                "the server asks for a user and a password".to_owned()
            }
            other => other.to_string(),
        },
        other => other.to_string(),
    }
}

/// About how much memory a cell takes.
pub fn footprint(cell: Option<&CqlValue>) -> usize {
    let some = |cell| footprint(Some(cell));
    size_of::<Option<CqlValue>>()
        + match cell {
            Some(CqlValue::Ascii(text) | CqlValue::Text(text)) => text.len(),
            Some(CqlValue::Blob(bytes)) => bytes.len(),
            Some(CqlValue::Varint(varint)) => varint.as_signed_bytes_be_slice().len(),
            Some(CqlValue::Decimal(decimal)) => {
                decimal.as_signed_be_bytes_slice_and_exponent().0.len()
            }
            Some(CqlValue::List(items) | CqlValue::Set(items) | CqlValue::Vector(items)) => {
                items.iter().map(some).sum()
            }
            Some(CqlValue::Tuple(items)) => items.iter().map(|item| footprint(item.as_ref())).sum(),
            Some(CqlValue::Map(pairs)) => {
                pairs.iter().map(|pair| some(&pair.0) + some(&pair.1)).sum()
            }
            Some(CqlValue::UserDefinedType { fields, .. }) => {
                fields.iter().map(|(name, value)| name.len() + footprint(value.as_ref())).sum()
            }
            _ => 0,
        }
}
