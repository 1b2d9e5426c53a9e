//! From a request's host name and path to a route.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use http::header::HOST;
use http::request::Parts;
use http::{Method, StatusCode};
use percent_encoding::percent_decode_str;
use tokio_util::task::task_tracker::TaskTrackerToken;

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

pub(super) struct Matched {
    pub(super) site: Arc<Site>,
    pub(super) route: Arc<Route>,
    pub(super) params: Vec<(String, String)>,
    pub(super) taken: TaskTrackerToken,
}

impl Mounts {
    pub(super) fn new(owners: Arc<Owners>) -> Self {
        Self { owners, ..Self::default() }
    }
    pub(super) fn add(&mut self, prefix: &str, site: &Arc<Site>) {
        self.client_timeout = self.client_timeout.max(site.client_timeout);
        for host in site.host_keys() {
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
        let longest = self.hosts.values().flatten().map(|(_, site)| site.client_timeout).max();
        self.client_timeout = longest.unwrap_or(self.client_timeout);
    }

    pub(super) fn client_timeout(&self) -> Duration {
        self.client_timeout
    }

    pub(super) fn find(&self, head: &Parts) -> Result<Matched, Problem> {
        let ((prefixes, owner), path) = (self.of_host(head), head.uri.path());
        let found = below(prefixes, path)
            .find_map(|(site, rest)| Some((site, site.find(&head.method, rest)?)));
        if owner.is_some_and(|owner| {
            found.as_ref().is_none_or(|(_, (route, _))| route.atom.provision() != &*owner)
        }) {
            return Err(Problem::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "the service for this host name is not running",
            ));
        }
        let Some((site, (route, params))) = found else { return Err(miss(prefixes, path)) };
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
            taken: site.requests.token(),
        })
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

fn below<'a>(
    prefixes: &'a [Mounted],
    path: &'a str,
) -> impl Iterator<Item = (&'a Arc<Site>, &'a str)> {
    prefixes.iter().filter_map(move |(prefix, site)| match path.strip_prefix(prefix.as_str())? {
        "" => Some((site, "/")),
        rest => rest.starts_with('/').then_some((site, rest)),
    })
}

fn miss(prefixes: &[Mounted], path: &str) -> Problem {
    let mut allowed: Vec<_> = below(prefixes, path)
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
