use std::sync::Arc;
use std::time::Duration;

use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::Atom;
use http::Method;
use matchit::{Params, Router};
use tokio_util::task::TaskTracker;

use super::idempotency::Idempotency;
use super::routes::Route;

/// What one server serves below each of its addresses.
pub(super) struct Site {
    pub(super) routes: Vec<Arc<Route>>,
    routers: Vec<(Method, Router<Arc<Route>>)>,
    /// In lower case. Without any, it takes the names that no other site has asked for.
    hosts: Vec<String>,
    pub(super) client_timeout: Duration,
    pub(super) idempotency: Option<Idempotency>,
    /// The requests that it has taken and not answered.
    pub(super) requests: TaskTracker,
}

impl Site {
    pub(super) async fn new(
        atoms: Vec<Atom>,
        hosts: Vec<String>,
        client_timeout: Duration,
        idempotency: Option<Idempotency>,
        errors: &mut Diagnostics,
    ) -> Self {
        let mut site = Self {
            routes: Vec::new(),
            routers: Vec::new(),
            hosts,
            client_timeout,
            idempotency,
            requests: TaskTracker::new(),
        };
        for atom in atoms {
            let routes =
                Route::all_of(atom).await.map_err(|error| errors.push(error)).unwrap_or_default();
            for route in routes.into_iter().map(Arc::new) {
                if let Err(error) = site.insert(&route) {
                    let declaration = route.atom.declaration();
                    let message = format!(
                        "`{}` cannot serve {} {}: {error}",
                        declaration.name, route.method, route.path
                    );
                    errors.push(
                        Diagnostic::new(message, &declaration.place)
                            .help("change the route, or the atom's `mount`"),
                    );
                }
                site.routes.push(route);
            }
        }
        site
    }

    /// Its host names, or one empty name.
    pub(super) fn host_keys(&self) -> impl Iterator<Item = &str> {
        self.hosts.iter().map(String::as_str).chain(self.hosts.is_empty().then_some(""))
    }

    fn insert(&mut self, route: &Arc<Route>) -> Result<(), matchit::InsertError> {
        let position =
            self.routers.iter().position(|(method, _)| *method == route.method).unwrap_or_else(
                || {
                    self.routers.push((route.method.clone(), Router::new()));
                    self.routers.len() - 1
                },
            );
        let router = &mut self.routers[position].1;
        if route.is_root {
            // A route that spells out the slash comes first if it is there already.
            let _ = router.insert(format!("{}/", route.path), route.clone());
        }
        router.insert(&route.path, route.clone()).or_else(|error| {
            // The claims report an exact clash, with both places.
            let claimed = self
                .routes
                .iter()
                .any(|other| other.method == route.method && other.shape() == route.shape());
            if claimed { Ok(()) } else { Err(error) }
        })
    }

    /// A `GET` route answers `HEAD` too, unless that has its own.
    pub(super) fn find<'s, 'p>(
        &'s self,
        method: &Method,
        path: &'p str,
    ) -> Option<(&'s Arc<Route>, Params<'s, 'p>)> {
        let router = self.routers.iter().find(|(served, _)| served == method);
        match router.and_then(|(_, router)| router.at(path).ok()) {
            Some(found) => Some((found.value, found.params)),
            None if method == Method::HEAD => self.find(&Method::GET, path),
            None => None,
        }
    }

    pub(super) fn methods_at(&self, path: &str) -> impl Iterator<Item = &Method> {
        self.routers
            .iter()
            .filter(move |(_, router)| router.at(path).is_ok())
            .map(|(method, _)| method)
    }

    /// Waits for the requests that it has taken.
    pub(super) async fn finish(&self) {
        self.requests.close();
        self.requests.wait().await;
    }
}
