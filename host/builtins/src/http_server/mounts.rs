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
}

/// Ordered by length, the longest first.
type Prefixes = Vec<(String, Arc<Site>)>;

pub(super) struct Matched {
    pub(super) site: Arc<Site>,
    pub(super) route: Arc<Route>,
    pub(super) params: Vec<(String, String)>,
    pub(super) taken: TaskTrackerToken,
}

impl Mounts {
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
        let (prefixes, path) = (self.of_host(head), head.uri.path());
        let found = below(prefixes, path)
            .find_map(|(site, rest)| Some((site, site.find(&head.method, rest)?)));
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

    /// A name that some site has asked for never reaches the others.
    fn of_host(&self, head: &Parts) -> &[(String, Arc<Site>)] {
        let any = self.hosts.get("");
        let named = || {
            let host = head.uri.host().or_else(|| head.headers.get(HOST)?.to_str().ok())?;
            let name = host
                .rsplit_once(':')
                .filter(|(_, port)| !port.ends_with(']'))
                .map_or(host, |(name, _)| name);
            self.hosts.get(&name.trim_end_matches('.').to_ascii_lowercase())
        };
        (self.hosts.len() > usize::from(any.is_some()))
            .then(named)
            .flatten()
            .or(any)
            .map_or(&[], Vec::as_slice)
    }
}

fn below<'a>(
    prefixes: &'a [(String, Arc<Site>)],
    path: &'a str,
) -> impl Iterator<Item = (&'a Arc<Site>, &'a str)> {
    prefixes.iter().filter_map(move |(prefix, site)| match path.strip_prefix(prefix.as_str())? {
        "" => Some((site, "/")),
        rest => rest.starts_with('/').then_some((site, rest)),
    })
}

fn miss(prefixes: &[(String, Arc<Site>)], path: &str) -> Problem {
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
