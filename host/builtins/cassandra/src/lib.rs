//! `cassandra`: a keyspace whose writes are held back until the scope commits.

mod config;
mod guard;
mod guest;
mod held;
mod mapping;
mod nodes;
mod service;
mod session;

use std::sync::Arc;

use elements_drivers::cassandra::{Error, ErrorKind};
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Service, Setup};
use elements_scope::{Failure, Kind};
use wasmtime::component::{HasSelf, Linker};

use self::generated::elements::atom::cassandra as wit;

const INTERFACE: &str = "elements:atom/cassandra@0.1.1";

#[allow(missing_docs, reason = "generated from the WIT, which has the documentation")]
mod generated {
    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "import elements:atom/cassandra@0.1.1;",
        imports: { default: async },
        with: {
            "elements:atom/errors": elements_runtime::errors,
            "elements:atom/cassandra.keyspace": crate::session::Session,
        },
    });
}

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(CassandraBuiltin)
}

struct CassandraBuiltin;

impl Builtin for CassandraBuiltin {
    fn name(&self) -> &'static str {
        "cassandra"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        wit::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(config::Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(service::Keyspace::new(&setup)?))
    }
}

/// What the error of a request that changes nothing means for a scope.
fn failure(error: Error) -> Failure {
    let kind = match error.kind {
        ErrorKind::Invalid => Kind::Invalid,
        ErrorKind::Denied => Kind::Denied,
        ErrorKind::TooLarge => Kind::Limit,
        ErrorKind::Unavailable | ErrorKind::Interrupted => {
            return Failure::new(Kind::Unavailable, error.message).retryable();
        }
        ErrorKind::Timeout => Kind::Deadline,
        ErrorKind::Other => Kind::Failed,
    };
    Failure::new(kind, error.message)
}

/// The same for a write, which replicas may have applied before they fell silent.
fn write_failure(error: Error) -> Failure {
    if error.leaves_doubt() {
        let message = format!("the write may or may not have happened: {error}");
        return Failure::new(Kind::OutcomeUnknown, message);
    }
    failure(error)
}

fn invalid(message: impl Into<String>) -> Failure {
    Failure::new(Kind::Invalid, message)
}
