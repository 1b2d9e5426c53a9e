//! `sql`: a database whose transactions follow the scopes.

mod commit_log;
mod config;
mod contention;
pub mod direct;
mod entities;
mod guest;
mod host_tables;
mod link;
mod monitor;
mod nesting;
mod pooled;
mod replica;
mod service;
mod session;
mod state;
mod testing;
mod values;

use std::sync::Arc;

use elements_database::{Error, ErrorKind};
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Service, Setup};
use elements_scope::{Failure, Kind};
use wasmtime::component::{HasSelf, Linker};

use self::commit_log::Record;
use self::generated::elements::atom as wit;
pub use self::link::SharedTransaction;
pub use self::service::DataSource;

#[allow(missing_docs, reason = "generated from the WIT, which has the documentation")]
mod generated {
    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "
        import elements:atom/sql@0.1.1;
        import elements:atom/entities@0.1.1;
    ",
        imports: { default: async },
        with: {
            "elements:atom/errors": elements_runtime::errors,
            "elements:atom/sql.connection": crate::session::Session,
            "elements:atom/sql.cursor": crate::guest::Cursor,
            "elements:atom/entities.manager": crate::entities::Manager,
        },
    });
}

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(SqlBuiltin)
}

struct SqlBuiltin;

impl Builtin for SqlBuiltin {
    fn name(&self) -> &'static str {
        "sql"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[guest::INTERFACE, entities::INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        wit::sql::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
        wit::entities::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(config::Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(DataSource::new(&setup)?))
    }
}

/// What a database's error means for a scope.
pub fn failure(error: Error) -> Failure {
    let kind = match error.kind {
        ErrorKind::Conflict => Kind::Conflict,
        ErrorKind::Disconnected | ErrorKind::Unavailable => Kind::Unavailable,
        ErrorKind::OutcomeUnknown => Kind::OutcomeUnknown,
        ErrorKind::Timeout => Kind::Deadline,
        ErrorKind::TooLarge => Kind::Limit,
        ErrorKind::Denied => Kind::Denied,
        ErrorKind::Invalid => Kind::Invalid,
        ErrorKind::UniqueViolation => Kind::UniqueViolation,
        ErrorKind::ForeignKeyViolation => Kind::ForeignKeyViolation,
        ErrorKind::NotNullViolation => Kind::NotNullViolation,
        ErrorKind::CheckViolation => Kind::CheckViolation,
        ErrorKind::Other => Kind::Failed,
    };
    let mut failure = Failure::new(kind, error.message);
    failure.retryable = matches!(error.kind, ErrorKind::Conflict | ErrorKind::Disconnected);
    let details =
        [("sqlstate", error.sqlstate), ("code", error.code), ("constraint", error.constraint)];
    failure
        .details
        .extend(details.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    failure
}
