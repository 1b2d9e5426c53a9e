use elements_runtime::Atom;
use elements_scope::{Failure, Kind};
use http::header::{ALLOW, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, StatusCode};
use serde_json::json;

use super::routes::Response;

/// An error as the client sees it, in the form of RFC 9457.
pub(super) struct Problem {
    status: StatusCode,
    detail: String,
    allow: Option<String>,
}

impl Problem {
    pub(super) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), allow: None }
    }

    pub(super) fn not_allowed(allowed: &[&str]) -> Self {
        let allow = allowed.join(", ");
        let problem = Self::new(StatusCode::METHOD_NOT_ALLOWED, format!("this path takes {allow}"));
        Self { allow: Some(allow), ..problem }
    }

    /// Logs a failure, and tells the client no more than was meant for it.
    /// With `has_effects`, some of the request's work stays done.
    pub(super) fn report(
        failure: &Failure,
        atom: &Atom,
        operation: &str,
        has_effects: bool,
    ) -> Self {
        let cause = || atom.loggable(failure);
        let problem = match failure.status.and_then(|status| StatusCode::from_u16(status).ok()) {
            Some(status) => Self::new(status, atom.redact(&failure.message)),
            None if has_effects => Self::of_kind(failure.kind).with_effects(failure.kind),
            None => Self::of_kind(failure.kind),
        };
        let (provision, atom) = (atom.provision(), atom.declaration().name.as_str());
        let (status, kind) = (problem.status.as_u16(), failure.kind.name());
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
        problem
    }

    fn of_kind(kind: Kind) -> Self {
        let (status, detail) = match kind {
            Kind::Deadline => (StatusCode::GATEWAY_TIMEOUT, "the request took too long"),
            Kind::Conflict => (
                StatusCode::SERVICE_UNAVAILABLE,
                "other requests kept getting in the way; try again",
            ),
            Kind::Unavailable => (
                StatusCode::SERVICE_UNAVAILABLE,
                "the service cannot take the request now; try again",
            ),
            Kind::Cancelled => {
                (StatusCode::SERVICE_UNAVAILABLE, "the request was stopped and undone; try again")
            }
            Kind::Veto => (StatusCode::CONFLICT, "the commit was refused"),
            Kind::OutcomeUnknown => (
                StatusCode::INTERNAL_SERVER_ERROR,
                "the outcome is unknown: the request may have taken effect",
            ),
            Kind::PartialCommit => {
                (StatusCode::INTERNAL_SERVER_ERROR, "the request took effect only in part")
            }
            _ => (
                StatusCode::INTERNAL_SERVER_ERROR,
                "the request failed; the cause is in the host's log",
            ),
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
            _ => Self::new(
                StatusCode::INTERNAL_SERVER_ERROR,
                format!("the request failed, and {WARNING}"),
            ),
        }
    }

    pub(super) fn into_response(self) -> Response {
        let Self { status, detail, allow } = self;
        let title = status.canonical_reason().unwrap_or("Error");
        let body = json!({"title": title, "status": status.as_u16(), "detail": detail});
        let mut response = Response::new(body.to_string().into());
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
        if matches!(status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS) {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        headers.extend(
            allow.and_then(|allow| HeaderValue::try_from(allow).ok()).map(|allow| (ALLOW, allow)),
        );
        response
    }
}
