//! `neo4j`: a graph database whose transactions follow the scopes.

mod config;
mod guest;
mod service;
mod session;
mod tokens;

use std::sync::Arc;

use elements_drivers::neo4j::{Error, ErrorKind};
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Service, Setup};
use elements_scope::{Failure, Kind};
use wasmtime::component::{HasSelf, Linker};

use self::generated::elements::atom::neo4j as wit;

#[allow(missing_docs, reason = "generated from the WIT, which has the documentation")]
mod generated {
    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "import elements:atom/neo4j@0.1.1;",
        imports: { default: async },
        with: {
            "elements:atom/errors": elements_runtime::errors,
            "elements:atom/neo4j.graph": crate::session::Session,
        },
    });
}

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(Neo4jBuiltin)
}

struct Neo4jBuiltin;

impl Builtin for Neo4jBuiltin {
    fn name(&self) -> &'static str {
        "neo4j"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[guest::INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        wit::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(config::Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(service::Source::new(&setup)?))
    }
}

/// What the database's error means for a scope.
fn failure(error: Error) -> Failure {
    let kind = match error.kind {
        ErrorKind::Conflict => Kind::Conflict,
        ErrorKind::Transient | ErrorKind::Unavailable => Kind::Unavailable,
        ErrorKind::OutcomeUnknown => Kind::OutcomeUnknown,
        ErrorKind::Timeout => Kind::Deadline,
        ErrorKind::TooLarge => Kind::Limit,
        ErrorKind::Denied => Kind::Denied,
        ErrorKind::Invalid => Kind::Invalid,
        ErrorKind::UniqueViolation => Kind::UniqueViolation,
        ErrorKind::ConstraintViolation => Kind::CheckViolation,
        ErrorKind::Other => Kind::Failed,
    };
    let mut failure = Failure::new(kind, error.message);
    failure.retryable = matches!(error.kind, ErrorKind::Conflict | ErrorKind::Transient);
    failure.details.extend(error.code.map(|code| ("code".to_owned(), code)));
    failure
}
