//! Requests and responses, without a port.

use std::pin::Pin;
use std::sync::Arc;

use elements_harness::Session;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::or_panic;

/// A request to the [`App`](crate::App). Awaiting it sends it.
#[derive(Debug)]
#[must_use = "a request is sent when it is awaited"]
pub struct Request {
    session: Arc<Session>,
    inner: elements_harness::Request,
}

impl Request {
    pub(super) fn new(session: Arc<Session>, method: &str, path: &str) -> Self {
        Self { session, inner: elements_harness::Request::new(method, path) }
    }

    /// Adds a header.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.inner.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Sets the body.
    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.inner.body = body.into();
        self
    }

    pub(super) fn json(self, body: impl Serialize) -> Self {
        let body = serde_json::to_vec(&body)
            .map_err(|error| format!("the body of `{}` is not JSON: {error}", self.inner.line()));
        self.header("content-type", "application/json").body(or_panic(body))
    }
}

impl IntoFuture for Request {
    type Output = Response;
    type IntoFuture = Pin<Box<dyn Future<Output = Response> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { Response(or_panic(self.session.send(self.inner).await)) })
    }
}

/// What a client would get.
#[derive(Debug)]
pub struct Response(pub(crate) elements_harness::Response);

impl Response {
    /// The status code.
    pub fn status(&self) -> u16 {
        self.0.status()
    }

    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.0.header(name)
    }

    /// The body.
    pub fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }

    /// The body as text.
    pub fn text(&self) -> String {
        self.0.text()
    }

    /// The body as JSON.
    ///
    /// # Panics
    ///
    /// If it is not a `T`.
    #[track_caller]
    pub fn json<T: DeserializeOwned>(&self) -> T {
        let parsed = serde_json::from_slice(self.bytes());
        or_panic(parsed.map_err(|error| self.0.complain(&format!("with other JSON: {error}"))))
    }

    /// Panics at any other status, with the body and the cause that the host hides from clients.
    #[track_caller]
    pub fn assert_status(self, status: u16) -> Self {
        assert!(self.status() == status, "{}", self.0.complain(&format!("instead of {status}")));
        self
    }

    /// Panics unless the body is this JSON.
    #[track_caller]
    pub fn assert_json(self, expected: serde_json::Value) -> Self {
        let is_equal = self.json::<serde_json::Value>() == expected;
        assert!(is_equal, "{}", self.0.complain(&format!("with a body other than {expected}")));
        self
    }
}
