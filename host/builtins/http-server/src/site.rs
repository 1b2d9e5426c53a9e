//! What one server serves below each of its addresses.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use elements_provision::{Diagnostic, Diagnostics, Placed};
use elements_runtime::{Atom, Attachment, Claim};
use elements_scope::Failure;
use http::Method;
use matchit::{Match, Params, Router};
use tokio::sync::Mutex;
use tokio_util::task::TaskTracker;

use super::address::Address;
use super::config::Settings;
use super::idempotency::Idempotency;
use super::interceptor::Interceptor;
use super::openapi;
use super::problem::Problem;
use super::refusals::Refusals;
use super::routes::{Route, Target};

pub(super) struct Site {
    pub(super) settings: Arc<Settings>,
    pub(super) routes: Vec<Arc<Route>>,
    routers: Vec<(Method, Router<Arc<Route>>)>,
    /// The method and the shape of each route that a router was given.
    shapes: HashSet<(Method, String)>,
    /// The deepest first.
    subtrees: Vec<Arc<Route>>,
    pub(super) interceptors: Vec<Arc<Interceptor>>,
    pub(super) idempotency: Option<Idempotency>,
    pub(super) refusals: Arc<Refusals>,
    /// `openapi.json` by the prefix that it was asked for below.
    descriptions: Arc<Mutex<HashMap<String, Bytes>>>,
    /// The requests that it has taken and not answered.
    pub(super) requests: TaskTracker,
}

impl Site {
    pub(super) async fn new(
        settings: Arc<Settings>,
        attachment: Attachment<'_>,
        errors: &mut Diagnostics,
    ) -> Self {
        let idempotency = settings.idempotency.as_ref().and_then(|(config, place)| {
            Idempotency::new(config, place, &attachment).map_err(|more| errors.extend(more)).ok()
        });
        let mut site = Self {
            settings: settings.clone(),
            routes: Vec::new(),
            routers: Vec::new(),
            shapes: HashSet::new(),
            subtrees: Vec::new(),
            interceptors: Vec::new(),
            idempotency,
            refusals: Refusals::new(settings.provision.clone()),
            descriptions: Arc::default(),
            requests: TaskTracker::new(),
        };
        let mut is_complete = !attachment.is_incomplete();
        for atom in attachment.atoms.into_iter().map(Arc::new) {
            if let Err(failure) = site.add_atom(&atom, errors).await {
                let declaration = atom.declaration();
                let message =
                    format!("the routes of `{}` cannot be served: {failure}", declaration.name);
                let help = "this is a fault in the atom; tell its author";
                errors.push(Diagnostic::new(message, &declaration.place).help(help));
                is_complete = false;
            }
        }
        site.add_own_routes(errors);
        if is_complete {
            site.check_guards(errors);
        }
        site
    }

    async fn add_atom(
        &mut self,
        atom: &Arc<Atom>,
        errors: &mut Diagnostics,
    ) -> Result<(), Failure> {
        self.interceptors.extend(Interceptor::of(atom)?.map(Arc::new));
        Route::all_of(atom).await?.into_iter().for_each(|route| self.add(route, errors));
        Ok(())
    }

    fn add_own_routes(&mut self, errors: &mut Diagnostics) {
        let settings = self.settings.clone();
        let route = |path: &str, place: &elements_provision::Place, target| Route {
            method: Some(Method::GET),
            path: path.to_owned(),
            is_root: false,
            owner: Placed { value: settings.name.clone(), place: place.clone() },
            target,
        };
        for folder in &settings.folders {
            self.add(
                route(&folder.mount.value, &folder.mount.place, Target::Folder(folder.clone())),
                errors,
            );
        }
        let is_taken =
            |route: &Arc<Route>| route.path == openapi::PATH && route.method == Some(Method::GET);
        if settings.openapi.enabled && !self.routes.iter().any(is_taken) {
            self.add(route(openapi::PATH, &settings.place, Target::OpenApi), errors);
        }
    }

    fn add(&mut self, route: Route, errors: &mut Diagnostics) {
        let route = Arc::new(route);
        match route.method.as_ref().filter(|_| !route.is_subtree()) {
            Some(method) => {
                if let Err(error) = self.insert(method, &route) {
                    let message = format!("`{}` cannot serve {route}: {error}", route.owner.value);
                    let help = "change the route, or the atom's `mount`";
                    errors.push(Diagnostic::new(message, &route.owner.place).help(help));
                }
            }
            None => {
                self.subtrees.push(route.clone());
                self.subtrees.sort_by_key(|route| Reverse(route.path.len()));
            }
        }
        self.routes.push(route);
    }

    fn insert(&mut self, method: &Method, route: &Arc<Route>) -> Result<(), matchit::InsertError> {
        let position =
            self.routers.iter().position(|(served, _)| served == method).unwrap_or_else(|| {
                self.routers.push((method.clone(), Router::new()));
                self.routers.len() - 1
            });
        let router = &mut self.routers[position].1;
        if route.is_root {
            // A route that spells out the slash comes first if it is there already.
            let _ = router.insert(format!("{}/", route.path), route.clone());
        }
        // The claims report an exact clash, with both places.
        let has_twin = !self.shapes.insert((method.clone(), route.shape()));
        router
            .insert(&route.path, route.clone())
            .or_else(|error| if has_twin { Ok(()) } else { Err(error) })
    }

    /// Reports the rules and the interceptors that guard nothing.
    fn check_guards(&self, errors: &mut Diagnostics) {
        self.settings.auth.iter().for_each(|auth| auth.check(&self.routes, errors));
        for interceptor in &self.interceptors {
            let (declaration, mut routes) = (interceptor.atom.declaration(), self.routes.iter());
            if let Some(mount) = &declaration.mount
                && !routes.any(|route| {
                    matches!(route.target, Target::Atom(..))
                        && interceptor.pattern.overlaps(&route.pattern())
                })
            {
                let message = format!("`{}` intercepts no route", declaration.name);
                errors.push(
                    Diagnostic::new(message, &mount.place)
                        .help("mount it above the routes that it is for"),
                );
            }
        }
    }

    pub(super) fn claims(&self) -> Vec<Claim> {
        let (settings, mut claims) = (&self.settings, Vec::new());
        let own = |key, terms, what, remedy| Claim {
            key,
            terms: Some(terms),
            what,
            atom: settings.name.clone(),
            place: settings.place.clone(),
            remedy,
        };
        for Address { socket, prefix, .. } in &settings.addresses {
            let port = socket.port;
            if port != 0 {
                let (key, what) = (
                    format!("{} {port}", socket.host),
                    format!("port {port}, with and without TLS"),
                );
                claims.push(own(
                    key,
                    socket.secure.to_string(),
                    what,
                    "give one of them another port",
                ));
            }
            for host in settings.host_keys() {
                claims.extend(settings.tls.as_ref().filter(|_| socket.secure).map(|tls| {
                    let what = format!("their own `tls` for one host name on port {port}");
                    own(
                        format!("{socket:?} {host}"),
                        tls.terms(),
                        what,
                        "give them the same `tls`, or different `hosts`",
                    )
                }));
                // Servers that share an address each have a description, and the latest answers.
                for route in
                    self.routes.iter().filter(|route| !matches!(route.target, Target::OpenApi))
                {
                    let method = route
                        .method
                        .as_ref()
                        .filter(|_| !route.is_subtree())
                        .map_or("*", Method::as_str);
                    claims.push(Claim {
                        key: format!("{socket:?} {method} {host}{prefix}{}", route.shape()),
                        terms: None,
                        what: format!(
                            "the route {} on port {port}",
                            route.to_string().replacen(' ', &format!(" {host}{prefix}"), 1)
                        ),
                        atom: route.owner.value.clone(),
                        place: route.owner.place.clone(),
                        remedy: "give one of them another `mount`, or another address",
                    });
                }
            }
        }
        claims
    }

    /// A `GET` route answers `HEAD` too, unless that has its own.
    pub(super) fn find<'s, 'p>(
        &'s self,
        method: &Method,
        path: &'p str,
    ) -> Option<(&'s Arc<Route>, Params<'s, 'p>)> {
        let router = self.routers.iter().find(|(served, _)| served == method);
        match router.and_then(|(_, router)| at(router, path)) {
            Some(found) => Some((found.value, found.params)),
            None if method == Method::HEAD => self.find(&Method::GET, path),
            None => None,
        }
    }

    /// The subtree that `path` is in, if that takes the method.
    pub(super) fn subtree(&self, method: &Method, path: &str) -> Option<&Arc<Route>> {
        let holds = |route: &&Arc<Route>| {
            path.strip_prefix(&route.path)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        let reads = matches!(*method, Method::GET | Method::HEAD);
        self.subtrees.iter().find(holds).filter(|route| route.method.is_none() || reads)
    }

    /// A folder's paths count only where no route has them.
    pub(super) fn methods_at(&self, path: &str) -> Vec<&str> {
        let routed = self.routers.iter().filter(|(_, router)| at(router, path).is_some());
        match routed.map(|(method, _)| method.as_str()).collect::<Vec<_>>() {
            none if none.is_empty() => {
                self.subtree(&Method::GET, path).map_or(none, |_| vec!["GET"])
            }
            methods => methods,
        }
    }

    /// The answer for a path in a folder that has no such file.
    pub(super) fn no_file(&self, path: &str) -> Problem {
        match self.methods_at(path) {
            methods if methods.contains(&"GET") || methods.is_empty() => {
                Problem::new(404, "there is no such file")
            }
            methods => Problem::not_allowed(&Method::GET, methods),
        }
    }

    /// Atoms decide how long it takes to make, so that is not done on a thread that serves others.
    pub(super) async fn description(self: &Arc<Self>, prefix: &str) -> Result<Bytes, Problem> {
        let mut descriptions = self.descriptions.clone().lock_owned().await;
        if let Some(made) = descriptions.get(prefix) {
            return Ok(made.clone());
        }
        let (site, prefix) = (self.clone(), prefix.to_owned());
        let making = tokio::task::spawn_blocking(move || {
            let made = Bytes::from(openapi::describe(&site, &prefix).to_string());
            descriptions.insert(prefix, made.clone());
            made
        });
        making.await.map_err(|_| Problem::new(500, "the description cannot be made"))
    }

    /// Waits for the requests that it has taken.
    pub(super) async fn finish(&self) {
        self.requests.close();
        self.requests.wait().await;
    }
}

/// matchit lets an empty segment fill a parameter, where rules and interceptors see no segment.
fn at<'r, 'p>(
    router: &'r Router<Arc<Route>>,
    path: &'p str,
) -> Option<Match<'r, 'p, &'r Arc<Route>>> {
    router.at(path).ok().filter(|found| found.params.iter().all(|(_, value)| !value.is_empty()))
}
