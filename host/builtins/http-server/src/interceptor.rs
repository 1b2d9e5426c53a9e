//! `elements:atom/interceptor`.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use elements_runtime::errors::Error;
use elements_runtime::{Atom, Entry, Export};
use elements_scope::Failure;
use wasmtime::component::{ComponentType, Lift};

use super::message::{Request, Response, Shown, WitHeaders, WitRequest, WitResponse, fields};
use super::pattern::{Pattern, Reading};
use super::routes::mount_of;

pub(super) const INTERFACE: &str = "elements:atom/interceptor@0.1.1";

#[derive(ComponentType, Lift)]
#[component(variant)]
enum Decision {
    #[component(name = "proceed")]
    Proceed(Option<WitHeaders>),
    #[component(name = "respond")]
    Respond(WitResponse),
}

type Decided = (Result<Decision, Error>,);
type Answered = (Result<WitResponse, Error>,);

pub(super) struct Interceptor {
    pub(super) atom: Arc<Atom>,
    pub(super) pattern: Pattern,
    before: Export,
    after: Export,
}

impl Interceptor {
    pub(super) fn of(atom: &Arc<Atom>) -> Result<Option<Self>, Failure> {
        let probe = atom.probe();
        if !probe.exports(INTERFACE) {
            return Ok(None);
        }
        Ok(Some(Self {
            atom: atom.clone(),
            pattern: Pattern::of_route(&format!("{}/**", mount_of(atom))),
            before: probe.export::<(WitRequest<'_>,), Decided>(INTERFACE, "before")?,
            after: probe.export::<(WitRequest<'_>, Shown<'_>), Answered>(INTERFACE, "after")?,
        }))
    }

    pub(super) fn is_for(&self, readings: &[Reading]) -> bool {
        readings.iter().any(|reading| self.pattern.matches(reading))
    }
}

impl fmt::Display for Interceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} intercepts {}/**", self.atom.declaration().name, mount_of(&self.atom))
    }
}

/// A request that interceptors have seen.
pub(super) struct Passage<'a> {
    pub(super) request: Cow<'a, Request>,
    /// Those that have let it go on.
    passed: &'a [Arc<Interceptor>],
    /// From the one that has not.
    pub(super) answer: Option<Response>,
}

impl<'a> Passage<'a> {
    pub(super) async fn before(
        interceptors: &'a [Arc<Interceptor>],
        entry: &Entry,
        request: &'a Request,
    ) -> Result<Self, Failure> {
        let mut request = Cow::Borrowed(request);
        for (index, interceptor) in interceptors.iter().enumerate() {
            let Interceptor { atom, before, .. } = &**interceptor;
            let (decision,): Decided =
                entry.beside(atom).call(*before, (WitRequest::from(&*request),)).await?;
            match decision? {
                Decision::Proceed(None) => {}
                Decision::Proceed(Some(headers)) => {
                    let unfit =
                        |failure: Failure| failure.context("the request cannot be passed on");
                    request.to_mut().head.headers = fields(headers).map_err(unfit)?;
                }
                Decision::Respond(response) => {
                    let answer = Some(response.check(atom)?);
                    return Ok(Self { request, passed: &interceptors[..index], answer });
                }
            }
        }
        Ok(Self { request, passed: interceptors, answer: None })
    }

    pub(super) async fn after(
        &self,
        entry: &Entry,
        mut response: Response,
    ) -> Result<Response, Failure> {
        for interceptor in self.passed.iter().rev() {
            let Interceptor { atom, after, .. } = &**interceptor;
            let params = (WitRequest::from(&*self.request), Shown::from(&response));
            let (answer,): Answered = entry.beside(atom).call(*after, params).await?;
            response = answer?.check(atom)?;
        }
        Ok(response)
    }
}
