//! The application as a test drives it.

use std::sync::Arc;

use elements_harness::{Need, Session};
use elements_scope::{Failure, Kind};
use serde::Serialize;

use super::wire;
use crate::guard::Access;
use crate::{Argument, Request, or_panic};

/// The launched provision. Each scope of its atoms is a savepoint in the test's transaction, unless
/// that is disabled.
#[derive(Clone, Debug)]
pub struct App(Arc<Session>);

/// A failure of the database, for [`App::fail_next_statement`] and [`App::fail_next_commit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// Concurrent work got in the way. The scope is retried.
    Conflict,
    /// The connection broke before the commit. The scope is retried.
    LostConnection,
    /// The answer to the commit never came. The scope is not retried, and its work is undone.
    OutcomeUnknown,
    /// Any other error. The scope is retried only with `retry: {on: any-error}`.
    Error,
}

impl Fault {
    fn failure(self) -> Failure {
        let injected = |kind, what| Failure::new(kind, format!("the test has injected {what}"));
        match self {
            Self::Conflict => injected(Kind::Conflict, "a conflict").retryable(),
            Self::LostConnection => injected(Kind::Unavailable, "a lost connection").retryable(),
            Self::OutcomeUnknown => injected(Kind::OutcomeUnknown, "an unknown outcome"),
            Self::Error => injected(Kind::Failed, "an error"),
        }
    }
}

impl Argument for App {
    async fn of(access: Access<'_>) -> crate::Result<Self> {
        access.session(Need::Provision).await.map(Self)
    }
}

impl App {
    /// A request without a body. `path` is all that follows the port in a URL.
    pub fn request(&self, method: &str, path: &str) -> Request {
        Request::new(self.0.clone(), method, path)
    }

    /// A `GET` request.
    pub fn get(&self, path: &str) -> Request {
        self.request("GET", path)
    }

    /// A `POST` request with a JSON body.
    pub fn post(&self, path: &str, body: impl Serialize) -> Request {
        self.request("POST", path).json(body)
    }

    /// A `PUT` request with a JSON body.
    pub fn put(&self, path: &str, body: impl Serialize) -> Request {
        self.request("PUT", path).json(body)
    }

    /// A `PATCH` request with a JSON body.
    pub fn patch(&self, path: &str, body: impl Serialize) -> Request {
        self.request("PATCH", path).json(body)
    }

    /// A `DELETE` request.
    pub fn delete(&self, path: &str) -> Request {
        self.request("DELETE", path)
    }

    /// Runs the job `ATOM.JOB` now, whether or not it has a schedule.
    ///
    /// # Panics
    ///
    /// If there is no such job, so that a misspelling is not taken for the job's own failure.
    pub async fn run_job(&self, name: &str) -> elements_sdk::Result<()> {
        or_panic(self.0.run_job(name).await).map_err(wire::error)
    }

    /// Makes an atom's next statement fail instead of run. Calls queue up, and a fault that never
    /// strikes fails the test.
    #[track_caller]
    pub fn fail_next_statement(&self, fault: Fault) {
        or_panic(self.0.source()).fail_next_statement(fault.failure());
    }

    /// As [`fail_next_statement`](Self::fail_next_statement), for the next commit of a scope that
    /// has used the database.
    #[track_caller]
    pub fn fail_next_commit(&self, fault: Fault) {
        or_panic(self.0.source()).fail_next_commit(fault.failure());
    }

    /// How often a scope has been retried since the launch.
    pub fn retries(&self) -> u64 {
        self.0.retries()
    }
}
