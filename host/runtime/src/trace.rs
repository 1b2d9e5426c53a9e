//! Spans, and the W3C trace context that ties them to those of other services.
//!
//! The spans `request`, `scope`, `atom`, `statement` and `outbound` are at the debug level under
//! one target, so they cost next to nothing unless a subscriber asks for them.

use std::collections::HashMap;

use http::{HeaderMap, HeaderName};
use opentelemetry::global::get_text_map_propagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

pub use elements_scope::SPAN_TARGET as TARGET;

const HEADERS: [&str; 2] = ["traceparent", "tracestate"];

/// Makes `span`, which must not have been entered, a child of the span that `headers` name.
pub fn continue_from(headers: &HeaderMap, span: &Span) {
    if !span.is_disabled() {
        let field =
            |name: &&str| Some((name.to_string(), headers.get(*name)?.to_str().ok()?.to_owned()));
        let fields: HashMap<_, _> = HEADERS.iter().filter_map(field).collect();
        // Without an exporter there is no parent to set.
        let _ = span.set_parent(get_text_map_propagator(|propagator| propagator.extract(&fields)));
    }
}

/// Names `span` in `headers`, if it is exported.
pub fn pass_on(span: &Span, headers: &mut HeaderMap) {
    if !span.is_disabled() {
        let mut fields = HashMap::new();
        get_text_map_propagator(|propagator| {
            propagator.inject_context(&span.context(), &mut fields)
        });
        for (name, value) in
            fields.into_iter().filter(|(_, value): &(String, String)| !value.is_empty())
        {
            if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), value.try_into()) {
                headers.insert(name, value);
            }
        }
    }
}
