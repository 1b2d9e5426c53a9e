//! What a server serves: the routes of `elements:atom/routes`, and whole subtrees.

use std::fmt;
use std::sync::Arc;

use elements_provision::Placed;
use elements_runtime::errors::Error;
use elements_runtime::{Atom, Entry, Export, Probe};
use elements_scope::{Failure, Kind};
use http::Method;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use wasmtime::component::{ComponentType, Lift};

use super::folder::Folder;
use super::message::{Request, Response, WitRequest, WitResponse};
use super::pattern::Pattern;
use super::standard::Standard;

pub(super) const INTERFACE: &str = "elements:atom/routes@0.1.1";

/// The key of an operation that marks its route.
const READ_ONLY: &str = "x-read-only";

const MOST_ROUTES: usize = 10_000;
const MOST_PARAMETERS: usize = 20;

/// What clients encode in a path.
const ENCODED: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'?').add(b'`');

#[derive(ComponentType, Lift)]
#[component(record)]
pub(super) struct Listed {
    pub(super) method: String,
    pub(super) path: String,
    operation: Option<String>,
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

pub(super) struct Route {
    /// Without one, it takes all.
    pub(super) method: Option<Method>,
    /// Below the server's address, so with the atom's mount.
    pub(super) path: String,
    /// Whether it is the atom's `/`, which answers with and without the last slash.
    pub(super) is_root: bool,
    pub(super) owner: Placed<String>,
    pub(super) target: Target,
}

pub(super) enum Target {
    Atom(Arc<Atom>, Handler),
    Folder(Folder),
    OpenApi,
}

pub(super) enum Handler {
    Listed { index: u32, handle: Export, operation: Option<String>, is_read_only: bool },
    Standard(Standard),
}

impl Route {
    pub(super) async fn all_of(atom: &Arc<Atom>) -> Result<Vec<Self>, Failure> {
        let (declaration, probe, mount) = (atom.declaration(), atom.probe(), mount_of(atom));
        let place = declaration.mount.as_ref().map_or(&declaration.place, |mount| &mount.place);
        let route = |method, path, is_root, handler| Self {
            method,
            path,
            is_root,
            owner: Placed { value: declaration.name.clone(), place: place.clone() },
            target: Target::Atom(atom.clone(), handler),
        };
        let standard = Standard::of(&probe)?.map(Handler::Standard);
        let mut routes =
            Vec::from_iter(standard.map(|handler| route(None, mount.clone(), false, handler)));
        if !probe.exports(INTERFACE) {
            return Ok(routes);
        }
        let handle = probe.export::<(u32, WitRequest<'_>), Answer>(INTERFACE, "handle")?;
        for (index, Listed { method, path, operation }) in (0..).zip(list(&probe).await?) {
            let broken = |cause| Failure::new(Kind::Invalid, cause);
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
            let path = if is_root { mount.clone() } else { format!("{mount}{}", encode(&path)) };
            let is_read_only = operation.as_deref().is_some_and(is_marked_read_only);
            routes.push(route(
                Some(method),
                path,
                is_root,
                Handler::Listed { index, handle, operation, is_read_only },
            ));
        }
        Ok(routes)
    }

    /// Whether it takes every path below its own that no other route has.
    pub(super) fn is_subtree(&self) -> bool {
        matches!(self.target, Target::Folder(_) | Target::Atom(_, Handler::Standard(_)))
    }

    pub(super) fn pattern(&self) -> Pattern {
        Pattern::of_route(&format!("{}{}", self.path, if self.is_subtree() { "/**" } else { "" }))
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
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let method = self.method.as_ref().map_or("*", Method::as_str);
        write!(f, "{method} {}{}", self.path, if self.is_subtree() { "/**" } else { "" })
    }
}

fn is_marked_read_only(operation: &str) -> bool {
    operation.contains(READ_ONLY)
        && serde_json::from_str::<serde_json::Value>(operation)
            .is_ok_and(|own| own[READ_ONLY] == true)
}

impl Handler {
    pub(super) fn is_read_only(&self) -> bool {
        matches!(self, Self::Listed { is_read_only: true, .. })
    }

    /// `base` is the length of the part of the path that leads to the route's subtree.
    pub(super) async fn call(
        &self,
        atom: &Atom,
        entry: &Entry,
        request: &Request,
        base: usize,
    ) -> Result<Response, Failure> {
        match self {
            Self::Listed { index, handle, .. } => {
                let (answer,): Answer =
                    entry.call(*handle, (*index, WitRequest::from(request))).await?;
                answer?.check(atom)
            }
            Self::Standard(standard) => {
                Box::pin(standard.buffered(atom, entry, request, base)).await
            }
        }
    }
}

/// Percent-encoded, and without its last slash.
pub(super) fn mount_of(atom: &Atom) -> String {
    encode(atom.declaration().mount.as_ref().map_or("", |mount| &mount.value))
}

pub(super) fn encode(path: &str) -> String {
    utf8_percent_encode(path, ENCODED).to_string()
}
