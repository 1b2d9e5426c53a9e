use bytes::Bytes;
use elements_runtime::Atom;
use elements_scope::{Failure, Kind};
use http::header::{ALLOW, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderName, HeaderValue, Method, Response, StatusCode};
use serde_json::json;

/// What the host answers in place of a route: an error in the form of RFC 9457, or the methods
/// that `OPTIONS` has asked for.
pub(super) struct Problem {
    status: u16,
    detail: String,
    header: Option<(HeaderName, String)>,
}

impl Problem {
    pub(super) fn new(status: u16, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), header: None }
    }

    pub(super) fn with_header(self, name: HeaderName, value: String) -> Self {
        Self { header: Some((name, value)), ..self }
    }

    /// For a path whose routes have only the methods `allowed`.
    pub(super) fn not_allowed(method: &Method, mut allowed: Vec<&str>) -> Self {
        allowed.extend(allowed.contains(&"GET").then_some("HEAD"));
        allowed.push("OPTIONS");
        allowed.sort_unstable();
        allowed.dedup();
        let (status, allow) =
            (if method == Method::OPTIONS { 204 } else { 405 }, allowed.join(", "));
        Self::new(status, format!("this path takes {allow}")).with_header(ALLOW, allow)
    }

    /// Tells the client no more of a failure than was meant for it. With `has_effects`, some of the
    /// request's work stays done.
    pub(super) fn of(failure: &Failure, atom: &Atom, has_effects: bool) -> Self {
        match failure.status {
            Some(status) => Self::new(status, atom.redact(&failure.message)),
            None if has_effects => Self::of_kind(failure.kind).with_effects(failure.kind),
            None if failure.detail("sqlstate") == Some("22021") => {
                Self::new(400, "a text has a character that the database cannot store, such as NUL")
            }
            None => Self::of_kind(failure.kind),
        }
    }

    /// Logs the failure that it was made of.
    pub(super) fn log(&self, failure: &Failure, atom: &Atom, operation: &str) {
        let cause = || atom.loggable(failure);
        let (provision, atom) = (atom.provision(), atom.declaration().name.as_str());
        let (status, kind) = (self.status, failure.kind.name());
        match failure.kind {
            Kind::Cancelled => tracing::debug!(provision, atom, "{operation}: {failure}"),
            Kind::Unavailable | Kind::Conflict | Kind::Veto if failure.status.is_none() => {
                tracing::warn!(provision, atom, status, kind, cause = ?cause(), "{operation} failed");
            }
            _ if status >= 500 => {
                tracing::error!(provision, atom, status, kind, cause = ?cause(), "{operation} failed")
            }
            _ => {
                tracing::debug!(provision, atom, status, kind, cause = ?cause(), "{operation} was refused")
            }
        }
    }

    fn of_kind(kind: Kind) -> Self {
        let (status, detail) = match kind {
            Kind::Deadline => (504, "the request took too long"),
            Kind::Conflict => (503, "other requests kept getting in the way; try again"),
            Kind::Unavailable => (503, "the service cannot take the request now; try again"),
            Kind::Cancelled => (503, "the request was stopped and undone; try again"),
            Kind::Veto => (409, "the commit was refused"),
            Kind::OutcomeUnknown => {
                (500, "the outcome is unknown: the request may have taken effect")
            }
            Kind::PartialCommit => (500, "the request took effect only in part"),
            _ => (500, "the request failed; the cause is in the host's log"),
        };
        Self::new(status, detail)
    }

    /// A 503 would invite a repeat, which would do that work twice.
    fn with_effects(self, kind: Kind) -> Self {
        const WARNING: &str = "some of its work may have taken effect";
        match kind {
            Kind::OutcomeUnknown | Kind::PartialCommit => self,
            Kind::Deadline => {
                Self::new(self.status, format!("the request took too long, and {WARNING}"))
            }
            _ => Self::new(500, format!("the request failed, and {WARNING}")),
        }
    }

    pub(super) fn into_response<B: From<Bytes>>(self) -> Response<B> {
        let Self { status, detail, header } = self;
        let code = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = Response::new(Bytes::new());
        *response.status_mut() = code;
        if status >= 400 {
            let title = code.canonical_reason().unwrap_or("Error");
            *response.body_mut() =
                json!({"title": title, "status": status, "detail": detail}).to_string().into();
            response
                .headers_mut()
                .insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
        }
        let headers = response.headers_mut();
        if matches!(status, 429 | 503) {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        headers.extend(
            header.and_then(|(name, value)| Some((name, HeaderValue::try_from(value).ok()?))),
        );
        response.map(B::from)
    }
}
