//! One request, from its head to its response.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::State;
use bytes::Bytes;
use elements_provision::format_size;
use elements_runtime::{Atom, Reservation, Scoping, trace};
use elements_scope::{Cancel, Failure, Kind, cancel_on_drop};
use http::request::Parts;
use http_body_util::BodyExt;
use parking_lot::RwLock;
use tracing::Instrument;
use tracing::field::Empty;

use super::mounts::{Matched, Mounts};
use super::problem::Problem;
use super::routes::{Request, Response, Route};
use super::site::Site;

/// A smaller response fits in the socket's buffer, so it leaves the host at once.
const LINGERING_BYTES: usize = 16 << 10;

pub(super) async fn answer(
    State(mounts): State<Arc<RwLock<Mounts>>>,
    request: http::Request<Body>,
) -> http::Response<Body> {
    respond(&mounts, request).await.map(Body::from)
}

pub(super) async fn respond(mounts: &RwLock<Mounts>, request: http::Request<Body>) -> Response {
    let (head, body) = request.into_parts();
    let matched = mounts.read().find(&head);
    let matched = match matched {
        Ok(matched) => matched,
        Err(problem) => return problem.into_response(),
    };
    let Route { atom, method, path, .. } = &*matched.route;
    let span = tracing::debug_span!(
        target: trace::TARGET, "request", otel.kind = "server", tenant = atom.provision(),
        http.request.method = method.as_str(), http.route = path, http.response.status_code = Empty,
    );
    trace::continue_from(&head.headers, &span);
    let cancel = Cancel::default();
    let mut response =
        cancel_on_drop(cancel.clone(), serve(matched, head, body, cancel).instrument(span.clone()))
            .await;
    span.record("http.response.status_code", response.status().as_u16());
    trace::pass_on(&span, response.headers_mut());
    response
}

async fn serve(matched: Matched, head: Parts, body: Body, cancel: Cancel) -> Response {
    let Matched { site, route, params, taken: _taken } = matched;
    let operation: Arc<str> = format!("{} {}", head.method, head.uri.path()).into();
    let result = async {
        route.atom.check_rate()?;
        let body = read_body(body, &route.atom, site.client_timeout).await?;
        run(&site, &route, &Request { head, params, body }, operation.clone(), cancel.clone()).await
    };
    result.await.unwrap_or_else(|failure| {
        Problem::report(&failure, &route.atom, &operation, cancel.has_effects()).into_response()
    })
}

async fn run(
    site: &Site,
    route: &Route,
    request: &Request,
    operation: Arc<str>,
    cancel: Cancel,
) -> Result<Response, Failure> {
    let keyed = site
        .idempotency
        .as_ref()
        .map(|idempotency| idempotency.keyed(request))
        .transpose()?
        .flatten();
    let keyed = keyed.as_ref();
    let attempt = |entry| async move {
        let mut response = match keyed {
            Some(keyed) => Box::pin(keyed.once(&entry, route.call(&entry, request))).await?,
            None => route.call(&entry, request).await?,
        };
        if response.body().len() > LINGERING_BYTES {
            let mut reservation = route.atom.reserve();
            reservation.grow(response.body().len())?;
            response = response
                .map(|bytes| Bytes::from_owner(Counted { bytes, _reservation: reservation }));
        }
        Ok(response)
    };
    let result = route.atom.run(operation, Scoping::Host, cancel, attempt).await;
    if let Some(keyed) = keyed {
        Box::pin(keyed.settle(result.as_ref().err())).await;
    }
    result
}

/// A body that counts against its provision's memory for as long as it is held.
struct Counted {
    bytes: Bytes,
    _reservation: Reservation,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

async fn read_body(mut body: Body, atom: &Atom, patience: Duration) -> Result<Bytes, Failure> {
    let refusal =
        |status, message: String| Failure::new(Kind::Invalid, message).with_status(status);
    let limit = atom.declaration().limits.request_body;
    if body.is_end_stream() {
        return Ok(Bytes::new());
    }
    let reading = async {
        let (mut bytes, mut reservation) = (Vec::new(), atom.reserve());
        while (bytes.len() as u64).saturating_add(body.size_hint().lower()) <= limit {
            let Some(frame) = body.frame().await else {
                return Ok(Bytes::from_owner(Counted {
                    bytes: bytes.into(),
                    _reservation: reservation,
                }));
            };
            let frame =
                frame.map_err(|_| refusal(400, "the body is malformed or cut short".to_owned()))?;
            let data = frame.into_data().unwrap_or_default();
            reservation.grow(data.len())?;
            bytes.extend_from_slice(&data);
        }
        Err(refusal(
            413,
            format!("the body is larger than {} (`limits.request-body`)", format_size(limit)),
        ))
    };
    let too_slow =
        |_| refusal(408, format!("the body did not arrive within {patience:?} (`client-timeout`)"));
    tokio::time::timeout(patience, reading).await.map_err(too_slow)?
}
