//! `elements:atom/routes`: what an atom serves, and the call that serves it.

use std::sync::Arc;

use bytes::Bytes;
use elements_provision::{Diagnostic, format_size};
use elements_runtime::errors::Error;
use elements_runtime::{Atom, Claim, Entry, Export, Probe};
use elements_scope::{Failure, Kind};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, request::Parts};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use wasmtime::component::{ComponentType, Lift, Lower};

use super::address::Address;

pub(super) const INTERFACE: &str = "elements:atom/routes@0.1.0";

const MOST_ROUTES: usize = 10_000;
const MOST_PARAMETERS: usize = 20;
const MOST_HEADERS: usize = 256;
const HEADER_BYTES: usize = 64 << 10;

/// The host frames messages and manages connections itself.
const HOSTS_OWN_HEADERS: [&str; 7] =
    ["connection", "content-length", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];

/// What clients encode in a path.
const ENCODED: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'?').add(b'`');

#[derive(ComponentType, Lift)]
#[component(record)]
pub(super) struct Listed {
    pub(super) method: String,
    pub(super) path: String,
    #[component(name = "operation")]
    _operation: Option<String>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
struct WitRequest<'a> {
    method: &'a str,
    path: &'a str,
    query: &'a str,
    params: &'a [(String, String)],
    headers: Vec<(&'a str, &'a [u8])>,
    body: &'a [u8],
}

#[derive(ComponentType, Lift)]
#[component(record)]
struct WitResponse {
    status: u16,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
}

type Answer = (Result<WitResponse, Error>,);

pub(super) async fn list(probe: &Probe<'_>) -> Result<Vec<Listed>, Failure> {
    let export = probe.export::<(), (Vec<Listed>,)>(INTERFACE, "list-routes")?;
    let (routes,): (Vec<Listed>,) = probe.call(export).await?;
    if routes.len() > MOST_ROUTES {
        return Err(Failure::new(Kind::Limit, format!("it has more than {MOST_ROUTES} routes")));
    }
    Ok(routes)
}

/// A request that matched a route, with all of its body.
pub(super) struct Request {
    pub(super) head: Parts,
    pub(super) params: Vec<(String, String)>,
    pub(super) body: Bytes,
}

/// An atom's answer, checked.
pub(super) type Response = http::Response<Bytes>;

/// One route of one atom.
pub(super) struct Route {
    pub(super) atom: Arc<Atom>,
    pub(super) method: Method,
    /// Below the server's address, so with the atom's mount.
    pub(super) path: String,
    /// Whether it is the atom's `/`, which answers with and without the last slash.
    pub(super) is_root: bool,
    index: u32,
    handle: Export,
}

impl Route {
    pub(super) async fn all_of(atom: Atom) -> Result<Vec<Self>, Diagnostic> {
        let atom = Arc::new(atom);
        let declaration = atom.declaration();
        let broken = |cause: String| {
            Diagnostic::new(
                format!("the routes of `{}` cannot be served: {cause}", declaration.name),
                &declaration.place,
            )
            .help("this is a fault in the atom; tell its author")
        };
        let probe = atom.probe();
        let listed = list(&probe).await.map_err(|failure| broken(failure.message))?;
        let handle = probe.export::<(u32, WitRequest<'_>), Answer>(INTERFACE, "handle");
        let handle = handle.map_err(|failure| broken(failure.message))?;
        let mount = declaration
            .mount
            .as_ref()
            .map_or("", |mount| &mount.value)
            .replace('{', "%7B")
            .replace('}', "%7D");

        let route = |(index, Listed { method, path, .. })| {
            let method = Method::from_bytes(method.as_bytes())
                .map_err(|_| broken(format!("{method:?} is not a method")))?;
            if !path.starts_with('/')
                || path.len() > 2048
                || path.matches('{').count() > MOST_PARAMETERS
            {
                return Err(broken(format!(
                    "a path must start with `/` and have at most {MOST_PARAMETERS} parameters"
                )));
            }
            let is_root = path == "/" && !mount.is_empty();
            let path = utf8_percent_encode(
                &format!("{mount}{}", if is_root { "" } else { &path }),
                ENCODED,
            )
            .to_string();
            Ok(Self { atom: atom.clone(), method, path, is_root, index, handle })
        };
        (0..).zip(listed).map(route).collect()
    }

    /// The path without the names of its parameters.
    pub(super) fn shape(&self) -> String {
        let anonymous = |segment| match segment {
            _ if str::starts_with(segment, "{*") => "{*}",
            _ if segment.starts_with('{') && segment.ends_with('}') => "{}",
            literal => literal,
        };
        self.path.split('/').map(anonymous).collect::<Vec<_>>().join("/")
    }

    pub(super) fn claim(&self, address: &Address, host: &str) -> Claim {
        let (Self { method, path, .. }, Address { socket, prefix, .. }) = (self, address);
        let declaration = self.atom.declaration();
        Claim {
            key: format!("{socket:?} {method} {host}{prefix}{}", self.shape()),
            what: format!("the route {method} {host}{prefix}{path} on port {}", socket.port),
            atom: declaration.name.clone(),
            place: declaration
                .mount
                .as_ref()
                .map_or(&declaration.place, |mount| &mount.place)
                .clone(),
            remedy: "give one of them another `mount`, or another address",
        }
    }

    /// An answer that cannot be sent fails here, inside the scope, so that nothing commits.
    pub(super) async fn call(&self, entry: &Entry, request: &Request) -> Result<Response, Failure> {
        let Request { head, params, body } = request;
        let request = WitRequest {
            method: head.method.as_str(),
            path: head.uri.path(),
            query: head.uri.query().unwrap_or_default(),
            params,
            headers: head
                .headers
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_bytes()))
                .collect(),
            body,
        };
        let (answer,): Answer = entry.call(self.handle, (self.index, request)).await?;
        let WitResponse { status, headers, body } = answer?;
        let limit = self.atom.declaration().limits.response_body;
        if body.len() as u64 > limit {
            let message = format!(
                "the response is larger than {} (`limits.response-body`)",
                format_size(limit)
            );
            return Err(Failure::new(Kind::Limit, message));
        }
        response(status, headers, body)
    }
}

pub(super) fn response(
    status: u16,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
) -> Result<Response, Failure> {
    let invalid = |cause: String| {
        Failure::new(Kind::Invalid, format!("the response cannot be sent: {cause}"))
    };
    let status = StatusCode::from_u16(status)
        .ok()
        .filter(|_| (200..600).contains(&status))
        .ok_or_else(|| invalid(format!("its status {status} is not between 200 and 599")))?;
    if headers.len() > MOST_HEADERS
        || headers.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>()
            > HEADER_BYTES
    {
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
    let mut response = Response::new(body.into());
    (*response.status_mut(), *response.headers_mut()) = (status, fields);
    Ok(response)
}
