//! From a request's host name and path to a route.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use http::Method;
use http::header::HOST;
use http::request::Parts;
use matchit::Params;
use percent_encoding::percent_decode_str;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::middleware::preflight;
use super::problem::Problem;
use super::routes::Route;
use super::site::Site;

/// The sites on one listener, by host name and then by prefix. The name is empty for the sites that
/// take any, and under one prefix the latest site comes first.
#[derive(Default)]
pub(super) struct Mounts {
    hosts: std::collections::HashMap<String, Prefixes>,
    /// The longest of all sites: a connection belongs to none until its request has come.
    client_timeout: Duration,
    owners: Arc<Owners>,
}

/// The provision that has last asked for each host name on a socket, even if it never got to serve.
pub(super) type Owners = parking_lot::RwLock<std::collections::HashMap<String, Arc<str>>>;

/// Ordered by length, the longest first.
type Prefixes = Vec<Mounted>;

/// A site below its prefix.
type Mounted = (String, Arc<Site>);

/// A path's parameters by name.
type Decoded = Vec<(String, String)>;

pub(super) struct Matched {
    pub(super) site: Arc<Site>,
    /// The length of the part of the path that leads to the site.
    pub(super) prefix: usize,
    /// The route and its parameters, or the answer for a caller who may know that there is none.
    pub(super) found: Result<(Arc<Route>, Decoded), Problem>,
    pub(super) taken: TaskTrackerToken,
}

impl Mounts {
    pub(super) fn new(owners: Arc<Owners>) -> Self {
        Self { owners, ..Self::default() }
    }

    pub(super) fn add(&mut self, prefix: &str, site: &Arc<Site>) {
        self.client_timeout = self.client_timeout.max(site.settings.client_timeout);
        for host in site.settings.host_keys() {
            let prefixes = self.hosts.entry(host.to_owned()).or_default();
            prefixes.insert(0, (prefix.to_owned(), site.clone()));
            prefixes.sort_by_key(|(prefix, _)| Reverse(prefix.len()));
        }
    }

    pub(super) fn remove(&mut self, site: &Arc<Site>) {
        self.hosts.retain(|_, prefixes| {
            prefixes.retain(|(_, other)| !Arc::ptr_eq(other, site));
            !prefixes.is_empty()
        });
        let longest =
            self.hosts.values().flatten().map(|(_, site)| site.settings.client_timeout).max();
        self.client_timeout = longest.unwrap_or(self.client_timeout);
    }

    pub(super) fn client_timeout(&self) -> Duration {
        self.client_timeout
    }

    /// The site whose certificate a client gets that asks for this name, or for none.
    pub(super) fn for_handshake(&self, name: Option<&str>) -> Option<Arc<Site>> {
        let named =
            name.and_then(|name| self.hosts.get(&name.trim_end_matches('.').to_ascii_lowercase()));
        let first =
            || self.hosts.iter().min_by_key(|(name, _)| *name).map(|(_, prefixes)| prefixes);
        named.or_else(|| self.hosts.get("")).or_else(first)?.first().map(|(_, site)| site.clone())
    }

    /// Fails only if the request is for no site at all.
    pub(super) fn find(&self, head: &Parts) -> Result<Matched, Problem> {
        let ((prefixes, owner), path) = (self.of_host(head), head.uri.path());
        let intended = preflight(head).and_then(|method| route(prefixes, &method, path));
        let intended = intended.filter(|(place, ..)| place.site.settings.middleware.has_cors());
        let found = intended.or_else(|| route(prefixes, &head.method, path));
        if owner.is_some_and(|owner| {
            found.as_ref().is_none_or(|(place, ..)| place.site.settings.provision != owner)
        }) {
            return Err(Problem::new(503, "the service for this host name is not running"));
        }
        let (Below { site, prefix, .. }, found) = match found {
            Some((place, route, params)) => {
                (place, decode(params).map(|params| (route.clone(), params)))
            }
            None => miss(prefixes, head)
                .map(|(place, problem)| (place, Err(problem)))
                .ok_or_else(no_route)?,
        };
        Ok(Matched { site: site.clone(), prefix, found, taken: site.requests.token() })
    }

    /// The sites for the request's host name. If it has none of its own and a provision has asked
    /// for it, then that provision too, whose sites alone may answer.
    fn of_host(&self, head: &Parts) -> (&[Mounted], Option<Arc<str>>) {
        let (any, owners) = (self.hosts.get("").map_or(&[][..], Vec::as_slice), self.owners.read());
        if owners.is_empty() && self.hosts.len() == usize::from(!any.is_empty()) {
            return (any, None);
        }
        let host =
            head.uri.host().or_else(|| head.headers.get(HOST)?.to_str().ok()).unwrap_or_default();
        let name = host
            .rsplit_once(':')
            .filter(|(_, port)| !port.ends_with(']'))
            .map_or(host, |(name, _)| name);
        let name = name.trim_end_matches('.').to_ascii_lowercase();
        self.hosts.get(&name).map_or_else(|| (any, owners.get(&name).cloned()), |own| (own, None))
    }
}

/// A site that a path leads into.
#[derive(Clone, Copy)]
struct Below<'a> {
    site: &'a Arc<Site>,
    prefix: usize,
    rest: &'a str,
}

fn below<'a>(prefixes: &'a [Mounted], path: &'a str) -> impl Iterator<Item = Below<'a>> + Clone {
    prefixes.iter().filter_map(move |(prefix, site)| {
        let rest = Some(path.strip_prefix(prefix.as_str())?).filter(|rest| !rest.is_empty());
        let rest = Some(rest.unwrap_or("/")).filter(|rest| rest.starts_with('/'))?;
        Some(Below { site, prefix: prefix.len(), rest })
    })
}

/// The route of any site comes before the subtrees, of which the deepest wins.
fn route<'a>(
    prefixes: &'a [Mounted],
    method: &Method,
    path: &'a str,
) -> Option<(Below<'a>, &'a Arc<Route>, Option<Params<'a, 'a>>)> {
    let places = below(prefixes, path);
    let routed = places.clone().find_map(|place| {
        place.site.find(method, place.rest).map(|(route, params)| (place, route, Some(params)))
    });
    routed.or_else(|| {
        let subtrees =
            places.filter_map(|place| Some((place, place.site.subtree(method, place.rest)?, None)));
        subtrees.min_by_key(|(place, route, _)| Reverse(place.prefix + route.path.len()))
    })
}

fn decode(params: Option<Params<'_, '_>>) -> Result<Decoded, Problem> {
    let decode = |(name, value): (&str, &str)| match percent_decode_str(value).decode_utf8() {
        Ok(value) => Ok((name.to_owned(), value.into_owned())),
        Err(_) => Err(Problem::new(400, format!("the path parameter `{name}` is not UTF-8"))),
    };
    params.iter().flat_map(Params::iter).map(decode).collect()
}

/// The site that answers a request without a route, and its answer.
fn miss<'a>(prefixes: &'a [Mounted], head: &'a Parts) -> Option<(Below<'a>, Problem)> {
    let mut places = below(prefixes, head.uri.path());
    let allowed = places.clone().flat_map(|place| place.site.methods_at(place.rest)).collect();
    match places.clone().find(|place| !place.site.methods_at(place.rest).is_empty()) {
        Some(place) => Some((place, Problem::not_allowed(&head.method, allowed))),
        None => Some((places.next()?, no_route())),
    }
}

fn no_route() -> Problem {
    Problem::new(404, "no route has this path")
}
