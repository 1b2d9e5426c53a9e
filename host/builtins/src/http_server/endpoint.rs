//! A request on its way through an atom: its body, its scope, its interceptors and its key.

use std::sync::Arc;

use axum::body::Body;
use elements_runtime::{Atom, Entry, Errand, Scoping};
use elements_scope::{Caller, Cancel, Failure};
use http::request::Parts;

use super::body::{self, Arriving};
use super::idempotency::Keyed;
use super::interceptor::{Interceptor, Passage};
use super::message::{Request, Response};
use super::problem::Problem;
use super::refusals::Refusals;
use super::routes::Handler;
use super::site::Site;

pub(super) struct Endpoint<'a> {
    pub(super) site: &'a Site,
    pub(super) atom: &'a Arc<Atom>,
    pub(super) handler: &'a Handler,
    pub(super) interceptors: &'a [Arc<Interceptor>],
    /// The length of the part of the path that leads to the route's subtree.
    pub(super) base: usize,
}

/// What has become known about a request before its atom is called.
pub(super) struct Admitted {
    pub(super) head: Parts,
    pub(super) params: Vec<(String, String)>,
    pub(super) caller: Option<Arc<Caller>>,
    pub(super) body: Body,
}

impl Endpoint<'_> {
    pub(super) async fn serve(&self, request: Admitted, cancel: Cancel) -> http::Response<Body> {
        let operation: Arc<str> =
            [request.head.method.as_str(), request.head.uri.path()].join(" ").into();
        let errand = Errand::new(operation.clone(), Scoping::Host, cancel.clone());
        let result = self.run(request, errand).await;
        result.unwrap_or_else(|failure| self.report(&failure, &operation, cancel.has_effects()))
    }

    fn report(
        &self,
        failure: &Failure,
        operation: &str,
        has_effects: bool,
    ) -> http::Response<Body> {
        let problem = Problem::of(failure, self.atom, has_effects);
        let refusals = (Refusals::is_one(failure) && !has_effects).then_some(&self.site.refusals);
        if !refusals.is_some_and(|refusals| refusals.count(failure, self.atom)) {
            problem.log(failure, self.atom, operation);
        }
        let mut response = problem.into_response();
        if let Some(pause) = refusals.and_then(|refusals| refusals.pause()) {
            response.extensions_mut().insert(pause);
        }
        response
    }

    async fn run(
        &self,
        request: Admitted,
        mut errand: Errand,
    ) -> Result<http::Response<Body>, Failure> {
        let Admitted { head, params, caller, body } = request;
        self.atom.check_rate()?;
        let body = Arriving::new(body, self.atom, self.site.settings.client_timeout)?;
        errand.caller = caller;
        self.interceptors.iter().for_each(|interceptor| errand.involve(&interceptor.atom));
        let idempotency =
            self.site.idempotency.as_ref().filter(|_| head.headers.contains_key("idempotency-key"));
        if let Handler::Standard(standard) = self.handler
            && !(standard.scoped || idempotency.is_some() || !self.interceptors.is_empty())
        {
            errand.scoping = Scoping::Own;
            let request = (head, body, self.base);
            return Box::pin(standard.streamed(
                self.atom.clone(),
                errand,
                request,
                &self.site.requests,
            ))
            .await;
        }
        let request = &Request { head, params, body: body.whole(self.atom).await? };
        let patience = self.atom.declaration().limits.deadline;
        let keyed = match idempotency {
            Some(keys) => {
                Some(Box::pin(keys.keyed(request, errand.caller.as_deref(), patience)).await?)
            }
            None => None,
        };
        let result =
            self.atom.run(errand, |entry| self.attempt(entry, request, keyed.as_ref())).await;
        if let Some(keyed) = keyed {
            let problem = |failure| Problem::of(failure, self.atom, true).into_response();
            let response = result.as_ref().map_or_else(problem, Response::clone);
            Box::pin(keyed.settle(result.as_ref().err(), &response)).await;
        }
        result.map(|response| response.map(Body::from))
    }

    async fn attempt(
        &self,
        entry: Entry,
        request: &Request,
        keyed: Option<&Keyed<'_>>,
    ) -> Result<Response, Failure> {
        let mut response = if keyed.is_none() && self.interceptors.is_empty() {
            self.handler.call(self.atom, &entry, request, self.base).await?
        } else {
            Box::pin(self.attempt_in_full(&entry, request, keyed)).await?
        };
        body::count(response.body_mut(), self.atom)?;
        Ok(response)
    }

    /// A repeated request passes `before` again, which may turn it away, and gets the response
    /// that `after` had made.
    async fn attempt_in_full(
        &self,
        entry: &Entry,
        request: &Request,
        keyed: Option<&Keyed<'_>>,
    ) -> Result<Response, Failure> {
        let mut passage = Passage::before(self.interceptors, entry, request).await?;
        if let Some(answer) = passage.answer.take() {
            return passage.after(entry, answer).await;
        }
        let handled = async {
            let response = self.handler.call(self.atom, entry, &passage.request, self.base).await?;
            passage.after(entry, response).await
        };
        match keyed {
            Some(keyed) => keyed.once(entry, handled).await,
            None => handled.await,
        }
    }
}
