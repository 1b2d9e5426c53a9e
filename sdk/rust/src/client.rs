//! Outbound HTTP, to the origins in the atom's `allow.http`.
//!
//! No rollback takes a request back. Once an atom has sent a `POST` or a `PATCH` without an
//! `Idempotency-Key`, its scope is therefore never retried. Redirects are not followed.
//!
//! ```no_run
//! # use elements_sdk::{Result, client};
//! # fn rate() -> Result<f64> {
//! let reply = client::request("GET", "https://rates.example.com/eur").send()?;
//! reply.json()
//! # }
//! ```

use serde::Serialize;
use serde::de::DeserializeOwned;
use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest, Scheme,
};
use wasip2::io::streams::StreamError;

use crate::http::Headers;
use crate::{Error, ErrorKind, Result};

/// Begins a request.
pub fn request(method: &str, url: &str) -> Outgoing {
    Outgoing {
        method: method.to_owned(),
        url: url.to_owned(),
        headers: Vec::new(),
        body: Vec::new(),
    }
}

/// A request that has not been sent.
#[derive(Clone, Debug)]
#[must_use]
pub struct Outgoing {
    method: String,
    url: String,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
}

/// Another service's response, whatever its status.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The header fields.
    pub headers: Headers,
    /// The whole body.
    pub body: Vec<u8>,
}

impl Outgoing {
    /// Adds a header field.
    pub fn header(mut self, name: &str, value: impl Into<Vec<u8>>) -> Self {
        self.headers.push((name.to_ascii_lowercase(), value.into()));
        self
    }

    /// Sets the body and its media type.
    pub fn body(self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self.header("content-type", content_type) }
    }

    /// Sets the body to a value as JSON.
    pub fn json(self, value: &impl Serialize) -> Result<Self> {
        Ok(self.body("application/json", serde_json::to_vec(value)?))
    }

    /// Sends it, and waits for all of the response.
    pub fn send(mut self) -> Result<Reply> {
        if !self.body.is_empty() {
            self.headers.push(("content-length".to_owned(), self.body.len().to_string().into()));
        }
        let request = OutgoingRequest::new(Fields::from_list(&self.headers)?);
        let body = self
            .aim(&request)
            .map_err(|()| Error::invalid("the method or the URL is malformed"))?;
        let pending = outgoing_handler::handle(request, None).map_err(failure)?;
        // If a write fails, the response says why.
        let stream = body.write().map_err(|()| Error::new("the body has no stream"))?;
        let _ = self.body.chunks(4096).try_for_each(|chunk| stream.blocking_write_and_flush(chunk));
        drop(stream);
        let _ = OutgoingBody::finish(body, None);
        pending.subscribe().block();
        let response = pending
            .get()
            .and_then(std::result::Result::ok)
            .ok_or_else(|| Error::new("there is no response"))?;
        Reply::read(&response.map_err(failure)?)
    }

    fn aim(&self, request: &OutgoingRequest) -> Result<OutgoingBody, ()> {
        let (scheme, rest) =
            self.url.split('#').next().and_then(|url| url.split_once("://")).ok_or(())?;
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        request.set_method(&Method::Other(self.method.clone()))?;
        request.set_scheme(Some(&Scheme::Other(scheme.to_ascii_lowercase())))?;
        request.set_authority(Some(authority))?;
        request.set_path_with_query(Some(&format!(
            "/{}",
            target.strip_prefix('/').unwrap_or(target)
        )))?;
        request.body()
    }
}

impl Reply {
    /// The body as JSON.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).map_err(|error| {
            Error::invalid(format!(
                "the response ({}) is not the JSON expected: {error}",
                self.status
            ))
        })
    }

    fn read(response: &IncomingResponse) -> Result<Self> {
        let mut reply = Self {
            status: response.status(),
            headers: Headers(response.headers().entries()),
            body: Vec::new(),
        };
        let body = response.consume().map_err(|()| Error::new("the response has no body"))?;
        let stream = body.stream().map_err(|()| Error::new("the body has no stream"))?;
        loop {
            match stream.blocking_read(64 << 10) {
                Ok(chunk) => reply.body.extend(chunk),
                Err(StreamError::Closed) => return Ok(reply),
                Err(StreamError::LastOperationFailed(error)) => {
                    return Err(Error::of(ErrorKind::Unavailable, error.to_debug_string()));
                }
            }
        }
    }
}

fn failure(code: ErrorCode) -> Error {
    let kind = match code {
        ErrorCode::HttpRequestDenied | ErrorCode::DestinationIpProhibited => ErrorKind::Denied,
        ErrorCode::ConnectionLimitReached => ErrorKind::Limit,
        ErrorCode::HttpRequestUriInvalid | ErrorCode::HttpRequestMethodInvalid => {
            ErrorKind::Invalid
        }
        _ => ErrorKind::Unavailable,
    };
    Error::of(kind, format!("the outbound request failed: {code:?}"))
}
