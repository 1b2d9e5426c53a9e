//! `mongodb`: a MongoDB database whose transactions follow the scopes.

mod commands;
mod config;
mod cursor;
mod guard;
mod guest;
mod service;
mod session;

use std::sync::Arc;

use elements_drivers::mongodb::Error;
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Service, Setup};
use elements_scope::{Failure, Kind};
use wasmtime::component::Linker;

use self::config::Config;
use self::service::Source;

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(MongoBuiltin)
}

struct MongoBuiltin;

impl Builtin for MongoBuiltin {
    fn name(&self) -> &'static str {
        "mongodb"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[guest::INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        guest::link(linker)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(Source::new(&setup)?))
    }
}

/// What an error means for a scope that has made nothing durable.
fn failure(error: Error) -> Failure {
    let kind = match error.code {
        _ if error.is_unreachable => Kind::Unavailable,
        _ if error.is_transient => Kind::Conflict,
        Some(11000) => Kind::UniqueViolation,
        Some(121) => Kind::CheckViolation,
        Some(13) => Kind::Denied,
        Some(50) => Kind::Deadline,
        // Too large for a document, for the memory of a query or for the cache.
        Some(10334 | 146 | 292 | 388) => Kind::Limit,
        // A bad value, bad syntax, a wrong type, paths that clash, a change of `_id`, a bad option.
        Some(2 | 9 | 14 | 28 | 40 | 52 | 66 | 72 | 168) => Kind::Invalid,
        _ => Kind::Failed,
    };
    let mut failure = Failure::new(kind, error.message);
    failure.retryable = error.is_transient || error.is_unreachable;
    failure.details.extend(error.code.map(|code| ("code".to_owned(), code.to_string())));
    failure
}

fn outcome_unknown(error: &Error) -> Failure {
    Failure::new(Kind::OutcomeUnknown, format!("the outcome is unknown: {error}"))
}
