//! Requests and responses, without a port.

use std::time::SystemTime;

use bytes::Bytes;
use elements_builtins::http_server::HttpServer;

use super::Session;
use crate::Result;

/// A request to the provision.
#[derive(Clone, Debug)]
pub struct Request {
    /// The method, such as `GET`.
    pub method: String,
    /// All that follows the port in a URL.
    pub path: String,
    /// The name and the value of each header.
    pub headers: Vec<(String, String)>,
    /// The body, which may be empty.
    pub body: Vec<u8>,
}

impl Request {
    /// A request without headers and without a body.
    pub fn new(method: &str, path: &str) -> Self {
        let (method, path) = (method.to_owned(), path.to_owned());
        Self { method, path, headers: Vec::new(), body: Vec::new() }
    }

    /// The method and the path, which name it in messages.
    pub fn line(&self) -> String {
        format!("{} {}", self.method, self.path)
    }
}

impl Session {
    /// Hands a request to the provision's `http-server`. An answer of any status is no error.
    pub async fn send(&self, request: Request) -> Result<Response> {
        let (line, Request { method, path, headers, body }) = (request.line(), request);
        let head = http::Request::builder().method(method.as_str()).uri(path);
        let head = headers.iter().fold(head, |head, (name, value)| head.header(name, value));
        let request = head.body(Bytes::from(body));
        let request = request.map_err(|error| format!("cannot send `{line}`: {error}"))?;
        let servers = self.provision.services::<HttpServer>().into_iter();
        let servers: Vec<_> = servers.map(|(_, server)| server).collect();
        if servers.is_empty() {
            return Err(format!("cannot send `{line}`: the provision has no `http-server`"));
        }

        let sent = SystemTime::now();
        let answering = async move { HttpServer::answer(&servers, request).await };
        let inner = self.worker.run(answering).await;
        let failures = self.provision.recent_failures().into_iter();
        let causes = failures.filter(|failure| failure.time >= sent).map(|failure| {
            format!("\n  cause: {} in `{}`: {}", failure.kind, failure.atom, failure.message)
        });
        Ok(Response { inner, line, causes: causes.collect() })
    }
}

/// What a client would get.
#[derive(Clone, Debug)]
pub struct Response {
    inner: http::Response<Bytes>,
    line: String,
    /// What the host keeps from clients.
    causes: String,
}

impl Response {
    /// The status code.
    pub fn status(&self) -> u16 {
        self.inner.status().as_u16()
    }

    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.inner.headers().get(name)?.to_str().ok()
    }

    /// The body.
    pub fn bytes(&self) -> &[u8] {
        self.inner.body()
    }

    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    /// As a specification sees it. The `body` is null unless it is JSON.
    pub(crate) fn to_value(&self) -> serde_json::Value {
        let all = self.inner.headers();
        let headers = all.keys().map(|name| {
            let values =
                all.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
            (name.as_str(), Vec::from_iter(values).join(", "))
        });
        let body: serde_json::Value = serde_json::from_slice(self.bytes()).unwrap_or_default();
        let headers: serde_json::Value = headers.collect();
        serde_json::json!({"status": self.status(), "headers": headers, "text": self.text(), "body": body})
    }

    /// Describes `problem` with the status, the body and the causes that clients do not get.
    pub fn complain(&self, problem: &str) -> String {
        let Self { line, causes, .. } = self;
        let head = format!("`{line}` answered {} {problem}", self.status());
        format!("{}\n  body: {}{causes}", head.trim_end(), self.text())
    }
}
