//! One request, from its head to its response.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::State;
use bytes::Bytes;
use elements_provision::format_size;
use elements_scope::{Cancel, Failure, cancel_on_drop};
use http::request::Parts;
use http::{Method, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use parking_lot::RwLock;
use percent_encoding::percent_decode_str;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::problem::Problem;
use super::routes::{Request, Response, Route};
use super::site::Site;

/// The sites on one listener: those with the longest prefix first, and among them the latest.
#[derive(Default)]
pub(super) struct Mounts(Vec<(String, Arc<Site>)>);

struct Matched {
    site: Arc<Site>,
    route: Arc<Route>,
    params: Vec<(String, String)>,
    _taken: TaskTrackerToken,
}

impl Mounts {
    pub(super) fn add(&mut self, prefix: String, site: Arc<Site>) {
        let position = self.0.partition_point(|(other, _)| other.len() > prefix.len());
        self.0.insert(position, (prefix, site));
    }

    pub(super) fn remove(&mut self, site: &Arc<Site>) {
        self.0.retain(|(_, other)| !Arc::ptr_eq(other, site));
    }

    /// A connection belongs to no site until its request has come, so the most patient one counts.
    pub(super) fn client_timeout(&self) -> Duration {
        self.0.iter().map(|(_, site)| site.client_timeout).max().unwrap_or(Duration::from_secs(30))
    }

    fn below<'a>(&'a self, path: &'a str) -> impl Iterator<Item = (&'a Arc<Site>, &'a str)> {
        self.0.iter().filter_map(move |(prefix, site)| {
            match path.strip_prefix(prefix.as_str())? {
                "" => Some((site, "/")),
                rest => rest.starts_with('/').then_some((site, rest)),
            }
        })
    }

    fn find(&self, head: &Parts) -> Result<Matched, Problem> {
        let path = head.uri.path();
        let found =
            self.below(path).find_map(|(site, rest)| Some((site, site.find(&head.method, rest)?)));
        let Some((site, (route, params))) = found else { return Err(self.miss(path)) };
        let decode = |(name, value): (&str, &str)| match percent_decode_str(value).decode_utf8() {
            Ok(value) => Ok((name.to_owned(), value.into_owned())),
            Err(_) => Err(Problem::new(
                StatusCode::BAD_REQUEST,
                format!("the path parameter `{name}` is not UTF-8"),
            )),
        };
        let params = params.iter().map(decode).collect::<Result<_, _>>()?;
        Ok(Matched {
            site: site.clone(),
            route: route.clone(),
            params,
            _taken: site.requests.token(),
        })
    }

    fn miss(&self, path: &str) -> Problem {
        let mut allowed: Vec<_> = self
            .below(path)
            .flat_map(|(site, rest)| site.methods_at(rest))
            .map(Method::as_str)
            .collect();
        if allowed.contains(&"GET") {
            allowed.push("HEAD");
        }
        allowed.sort_unstable();
        allowed.dedup();
        if allowed.is_empty() {
            Problem::new(StatusCode::NOT_FOUND, "no route has this path")
        } else {
            Problem::not_allowed(&allowed)
        }
    }
}

pub(super) async fn answer(
    State(mounts): State<Arc<RwLock<Mounts>>>,
    request: http::Request<Body>,
) -> http::Response<Body> {
    let (head, body) = request.into_parts();
    let matched = mounts.read().find(&head);
    let response = async { serve(matched?, head, body).await };
    response.await.unwrap_or_else(Problem::into_response).map(Body::from)
}

async fn serve(matched: Matched, head: Parts, body: Body) -> Result<Response, Problem> {
    let Matched { site, route, params, _taken } = matched;
    let body =
        read_body(body, route.atom.declaration().limits.request_body, site.client_timeout).await?;
    let request = Request { head, params, body };
    let cancel = Cancel::default();
    cancel_on_drop(cancel.clone(), async move {
        let _taken = _taken;
        let operation: Arc<str> =
            format!("{} {}", request.head.method, request.head.uri.path()).into();
        let result = run(&site, &route, &request, operation.clone(), cancel).await;
        result.map_err(|failure| Problem::report(&failure, &route.atom, &operation))
    })
    .await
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
        match keyed {
            Some(keyed) => Box::pin(keyed.once(&entry, route.call(&entry, request))).await,
            None => route.call(&entry, request).await,
        }
    };
    route.atom.run(operation, cancel, attempt).await
}

async fn read_body(body: Body, limit: u64, patience: Duration) -> Result<Bytes, Problem> {
    let too_large = || {
        let detail =
            format!("the body is larger than {} (`limits.request-body`)", format_size(limit));
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
    };
    if body.is_end_stream() {
        return Ok(Bytes::new());
    }
    if body.size_hint().lower() > limit {
        return Err(too_large());
    }
    let reading = Limited::new(body, usize::try_from(limit).unwrap_or(usize::MAX)).collect();
    match tokio::time::timeout(patience, reading).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => {
            Err(Problem::new(StatusCode::BAD_REQUEST, "the body is malformed or cut short"))
        }
        Err(_) => {
            let detail = format!("the body did not arrive within {patience:?} (`client-timeout`)");
            Err(Problem::new(StatusCode::REQUEST_TIMEOUT, detail))
        }
    }
}
