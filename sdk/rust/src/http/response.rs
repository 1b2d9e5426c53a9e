use serde::Serialize;

use super::Json;
use crate::__private::wit::http as wit;
use crate::{Error, Result};

/// An answer. Returning one commits the scope, whatever its status.
#[derive(Clone, Debug)]
#[must_use]
pub struct Response(pub(crate) wit::Response);

impl Response {
    /// No headers and no body.
    pub fn new(status: u16) -> Self {
        Self(wit::Response { status, headers: Vec::new(), body: Vec::new() })
    }

    /// Adds a header field. One that HTTP cannot carry aborts the scope.
    pub fn header(mut self, name: &str, value: impl Into<Vec<u8>>) -> Self {
        self.0.headers.push((name.to_ascii_lowercase(), value.into()));
        self
    }

    /// Sets the body and its media type.
    pub fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.0.body = body.into();
        self.0.headers.retain(|(name, _)| name != "content-type");
        self.header("content-type", content_type)
    }
}

/// What a handler can return.
///
/// | type | answer |
/// |---|---|
/// | [`Json`], `String`, `&str`, `Vec<u8>` | 200 with that body |
/// | `()` | 204 |
/// | `(u16, T)` | `T` with another status |
/// | `Option<T>` | `T`, or a 404 that aborts the scope |
/// | `Result<T>` | `T`, or the error, which aborts the scope |
pub trait IntoResponse {
    /// An error here aborts the scope.
    fn into_response(self) -> Result<Response>;
}

impl IntoResponse for Response {
    fn into_response(self) -> Result<Response> {
        Ok(self)
    }
}

impl IntoResponse for () {
    fn into_response(self) -> Result<Response> {
        Ok(Response::new(204))
    }
}

impl IntoResponse for String {
    fn into_response(self) -> Result<Response> {
        Ok(Response::new(200).body("text/plain; charset=utf-8", self))
    }
}

impl IntoResponse for &str {
    fn into_response(self) -> Result<Response> {
        self.to_owned().into_response()
    }
}

impl IntoResponse for Vec<u8> {
    fn into_response(self) -> Result<Response> {
        Ok(Response::new(200).body("application/octet-stream", self))
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Result<Response> {
        Ok(Response::new(200).body("application/json", serde_json::to_vec(&self.0)?))
    }
}

impl<T: IntoResponse> IntoResponse for (u16, T) {
    fn into_response(self) -> Result<Response> {
        Ok(Response(wit::Response { status: self.0, ..self.1.into_response()?.0 }))
    }
}

impl<T: IntoResponse> IntoResponse for Option<T> {
    fn into_response(self) -> Result<Response> {
        self.ok_or_else(|| Error::http(404, "there is no such thing")).into_response()
    }
}

impl<T: IntoResponse, E: Into<Error>> IntoResponse for Result<T, E> {
    fn into_response(self) -> Result<Response> {
        self.map_err(Into::into)?.into_response()
    }
}
