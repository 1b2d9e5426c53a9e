//! Requests and responses on their way into an atom and out of it.

use bytes::Bytes;
use elements_provision::format_size;
use elements_runtime::Atom;
use elements_scope::{Failure, Kind};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use wasmtime::component::{ComponentType, Lift, Lower};

const MOST_HEADERS: usize = 256;
const HEADER_BYTES: usize = 64 << 10;

/// The host frames messages and manages connections itself.
pub(super) const HOSTS_OWN_HEADERS: [&str; 7] =
    ["connection", "content-length", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];

pub(super) type WitHeaders = Vec<(String, Vec<u8>)>;

/// A request that matched a route, with all of its body.
#[derive(Clone)]
pub(super) struct Request {
    pub(super) head: Parts,
    pub(super) params: Vec<(String, String)>,
    pub(super) body: Bytes,
}

/// An atom's answer, checked.
pub(super) type Response = http::Response<Bytes>;

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct WitRequest<'a> {
    method: &'a str,
    path: &'a str,
    query: &'a str,
    params: &'a [(String, String)],
    headers: Vec<(&'a str, &'a [u8])>,
    body: &'a [u8],
}

impl<'a> From<&'a Request> for WitRequest<'a> {
    fn from(Request { head, params, body }: &'a Request) -> Self {
        let (method, path, query) =
            (head.method.as_str(), head.uri.path(), head.uri.query().unwrap_or_default());
        Self { method, path, query, params, headers: pairs(&head.headers), body }
    }
}

/// A response that an interceptor is shown.
#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct Shown<'a> {
    status: u16,
    headers: Vec<(&'a str, &'a [u8])>,
    body: &'a [u8],
}

impl<'a> From<&'a Response> for Shown<'a> {
    fn from(response: &'a Response) -> Self {
        let headers = pairs(response.headers());
        Self { status: response.status().as_u16(), headers, body: response.body() }
    }
}

fn pairs(headers: &HeaderMap) -> Vec<(&str, &[u8])> {
    headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes())).collect()
}

#[derive(ComponentType, Lift)]
#[component(record)]
pub(super) struct WitResponse {
    status: u16,
    headers: WitHeaders,
    body: Vec<u8>,
}

impl WitResponse {
    /// An answer that cannot be sent fails here, inside the scope, so that nothing commits.
    pub(super) fn check(self, atom: &Atom) -> Result<Response, Failure> {
        check_size(self.body.len(), atom)?;
        response(self.status, self.headers, self.body)
    }
}

pub(super) fn check_size(body: usize, atom: &Atom) -> Result<(), Failure> {
    let limit = atom.declaration().limits.response_body;
    if body as u64 > limit {
        let limit = format_size(limit);
        let message = format!("the response is larger than {limit} (`limits.response-body`)");
        return Err(Failure::new(Kind::Limit, message));
    }
    Ok(())
}

pub(super) fn response(
    status: u16,
    headers: WitHeaders,
    body: Vec<u8>,
) -> Result<Response, Failure> {
    let checked = || {
        let mut response = Response::new(body.into());
        *response.status_mut() = StatusCode::from_u16(status)
            .ok()
            .filter(|_| (200..600).contains(&status))
            .ok_or_else(|| invalid(format!("its status {status} is not between 200 and 599")))?;
        *response.headers_mut() = fields(headers)?;
        Ok(response)
    };
    checked().map_err(|failure: Failure| failure.context("the response cannot be sent"))
}

pub(super) fn fields(headers: WitHeaders) -> Result<HeaderMap, Failure> {
    let bytes: usize = headers.iter().map(|(name, value)| name.len() + value.len()).sum();
    if headers.len() > MOST_HEADERS || bytes > HEADER_BYTES {
        return Err(invalid(format!(
            "it has more than {MOST_HEADERS} headers or {HEADER_BYTES} bytes of them"
        )));
    }
    let mut fields = HeaderMap::with_capacity(headers.len());
    for (name, value) in headers {
        let bad =
            || invalid(format!("its header {name:?} holds a character that HTTP cannot carry"));
        let field = HeaderName::from_bytes(name.as_bytes()).map_err(|_| bad())?;
        if !HOSTS_OWN_HEADERS.contains(&field.as_str()) {
            fields.append(field, HeaderValue::try_from(value).map_err(|_| bad())?);
        }
    }
    Ok(fields)
}

fn invalid(message: String) -> Failure {
    Failure::new(Kind::Invalid, message)
}
