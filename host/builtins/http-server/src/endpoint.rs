//! A request on its way through an atom: its body, its scope, its interceptors and its key.

use std::sync::Arc;

use axum::body::Body;
use elements_runtime::{Atom, AtomCall, Entry, Scoping, Work};
use elements_scope::{Caller, Failure, Kind};
use http::request::Parts;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::body::{self, Arriving};
use super::idempotency::Keyed;
use super::interceptor::{Interceptor, Passage};
use super::message::{Request, Response};
use super::problem::Problem;
use super::refusals::Refusals;
use super::routes::{Handler, Route, Target};
use super::site::Site;

pub(super) struct Endpoint {
    pub(super) site: Arc<Site>,
    pub(super) route: Arc<Route>,
    /// The route's.
    pub(super) atom: Arc<Atom>,
    pub(super) interceptors: Vec<Arc<Interceptor>>,
    /// The length of the part of the path that leads to the route's subtree.
    pub(super) base: usize,
    /// Keeps the site from finishing.
    pub(super) _taken: TaskTrackerToken,
}

/// What has become known about a request before its atom is called.
pub(super) struct Admitted {
    pub(super) head: Parts,
    pub(super) params: Vec<(String, String)>,
    pub(super) caller: Option<Arc<Caller>>,
    pub(super) body: Body,
}

/// A request whose body has been read, so that its scope can be retried.
struct Buffered {
    endpoint: Endpoint,
    operation: Arc<str>,
    request: Request,
    keyed: Option<Keyed>,
}

impl Endpoint {
    pub(super) async fn serve(self, request: Admitted) -> http::Response<Body> {
        let Admitted { head, params, caller, body } = request;
        let operation: Arc<str> = [head.method.as_str(), head.uri.path()].join(" ").into();
        let mut call = AtomCall::scoped(operation.clone());
        call.caller = caller;
        self.interceptors.iter().for_each(|interceptor| call.involve(&interceptor.atom));
        let timeout = self.site.settings.client_timeout;
        let body =
            match self.atom.check_rate().and_then(|()| Arriving::new(body, &self.atom, timeout)) {
                Ok(body) => body,
                Err(failure) => return self.report(&failure, &operation, false),
            };
        // What cannot write is safe to repeat, and could not store its key.
        let is_keyed = head.headers.contains_key("idempotency-key")
            && !self.handler().is_ok_and(Handler::is_read_only);
        let idempotency = self.site.idempotency.as_ref().filter(|_| is_keyed);
        if let Ok(Handler::Standard(standard)) = self.handler()
            && !(standard.scoped || idempotency.is_some() || !self.interceptors.is_empty())
        {
            call.scoping = Scoping::Own;
            let (cancel, request) = (call.cancel.clone(), (head, body, self.base));
            let streamed = standard.streamed(self.atom.clone(), call, request, &self.site.requests);
            let report = |failure| self.report(&failure, &operation, cancel.has_effects());
            return Box::pin(streamed).await.unwrap_or_else(report);
        }
        let reading = async {
            let request = Request { head, params, body: body.whole(&self.atom).await? };
            let Some(keys) = idempotency else { return Ok((request, None)) };
            let patience = self.atom.declaration().limits.deadline;
            let keyed = Box::pin(keys.keyed(&request, call.caller.as_deref(), patience)).await?;
            Ok((request, Some(keyed)))
        };
        match reading.await {
            Ok((request, keyed)) => {
                self.atom
                    .clone()
                    .call(call, Buffered { endpoint: self, operation, request, keyed })
                    .await
            }
            Err(failure) => self.report(&failure, &operation, false),
        }
    }

    fn handler(&self) -> Result<&Handler, Failure> {
        match &self.route.target {
            Target::Atom(_, handler) => Ok(handler),
            _ => Err(Failure::new(Kind::Invalid, "no atom serves the route")),
        }
    }

    fn report(
        &self,
        failure: &Failure,
        operation: &str,
        has_effects: bool,
    ) -> http::Response<Body> {
        let problem = Problem::of(failure, &self.atom, has_effects);
        let refusals = (Refusals::is_one(failure) && !has_effects).then_some(&self.site.refusals);
        if !refusals.is_some_and(|refusals| refusals.count(failure, &self.atom)) {
            problem.log(failure, &self.atom, operation);
        }
        let mut response = problem.into_response();
        if let Some(pause) = refusals.and_then(|refusals| refusals.pause()) {
            response.extensions_mut().insert(pause);
        }
        response
    }
}

impl Work for Buffered {
    type Value = Response;
    type Outcome = http::Response<Body>;

    async fn attempt(&self, entry: Entry) -> Result<Response, Failure> {
        let Endpoint { atom, interceptors, base, .. } = &self.endpoint;
        let read_only =
            entry.resources().filter(|_| self.endpoint.handler().is_ok_and(Handler::is_read_only));
        read_only.inspect(|scope| scope.make_read_only());
        let mut response = if self.keyed.is_none() && interceptors.is_empty() {
            self.endpoint.handler()?.call(atom, &entry, &self.request, *base).await?
        } else {
            Box::pin(self.attempt_in_full(&entry)).await?
        };
        if read_only.is_some_and(|scope| scope.written_stores() > 0) {
            return Err(Failure::new(
                Kind::Denied,
                "the route is read-only, and has written to a store",
            ));
        }
        body::count(response.body_mut(), atom)?;
        Ok(response)
    }

    async fn finish(self, result: Result<Response, Failure>, has_effects: bool) -> Self::Outcome {
        if let Some(keyed) = &self.keyed {
            let problem = |failure| Problem::of(failure, &self.endpoint.atom, true).into_response();
            let response = result.as_ref().map_or_else(problem, Response::clone);
            Box::pin(keyed.settle(result.as_ref().err(), &response)).await;
        }
        match result {
            Ok(response) => response.map(Body::from),
            Err(failure) => self.endpoint.report(&failure, &self.operation, has_effects),
        }
    }
}

impl Buffered {
    /// A repeated request passes `before` again, which may turn it away, and gets the response
    /// that `after` had made.
    async fn attempt_in_full(&self, entry: &Entry) -> Result<Response, Failure> {
        let Endpoint { atom, interceptors, base, .. } = &self.endpoint;
        let mut passage = Passage::before(interceptors, entry, &self.request).await?;
        if let Some(answer) = passage.answer.take() {
            return passage.after(entry, answer).await;
        }
        let handled = async {
            let response =
                self.endpoint.handler()?.call(atom, entry, &passage.request, *base).await?;
            passage.after(entry, response).await
        };
        match &self.keyed {
            Some(keyed) => keyed.once(entry, handled).await,
            None => handled.await,
        }
    }
}
