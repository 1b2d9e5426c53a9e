//! The core interfaces, and the conversions between their types and those of scopes.

use elements_scope::{Failure, Kind, Resources};

use self::elements::atom::errors::{Error, ErrorKind};
use self::elements::atom::scopes::ScopeInfo;
pub use self::generated::*;

#[allow(missing_docs, reason = "generated from the WIT, which has the documentation")]
mod generated {
    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "
            import elements:atom/caller@0.1.1;
            import elements:atom/log@0.1.1;
            import elements:atom/registry@0.1.1;
            import elements:atom/scopes@0.1.1;
        ",
        imports: {
            "elements:atom/scopes.open": async,
            "elements:atom/scopes.finish": async,
        },
    });
}

/// The most bytes of an atom's error message or detail that the host keeps.
const TEXT_LIMIT: usize = 8 << 10;
const DETAILS_LIMIT: usize = 32;

macro_rules! same_kinds {
    ($($kind:ident)*) => {
        fn kind_to_wit(kind: Kind) -> ErrorKind {
            match kind {
                $(Kind::$kind => ErrorKind::$kind,)*
                later => ErrorKind::Other(later.name().to_owned()),
            }
        }

        fn kind_from_wit(kind: &ErrorKind) -> Kind {
            match kind {
                $(ErrorKind::$kind => Kind::$kind,)*
                ErrorKind::Other(_) => Kind::Failed,
            }
        }
    };
}

same_kinds! {
    Failed Trap Deadline Cancelled Veto Conflict Unavailable OutcomeUnknown PartialCommit Limit
    Denied NotFound Invalid UniqueViolation ForeignKeyViolation NotNullViolation CheckViolation
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let Failure { kind, message, retryable, status, details, .. } = failure;
        Self { kind: kind_to_wit(kind), message, retryable, status, details }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let mut failure = Self::new(kind_from_wit(&error.kind), clip(error.message));
        failure.retryable = error.retryable;
        failure.status = error.status.filter(|status| (400..600).contains(status));
        let details = error.details.into_iter().take(DETAILS_LIMIT);
        failure.details = details.map(|(name, value)| (clip(name), clip(value))).collect();
        failure
    }
}

fn clip(mut text: String) -> String {
    if text.len() > TEXT_LIMIT {
        text.truncate(text.floor_char_boundary(TEXT_LIMIT));
        text.push('…');
        text.shrink_to_fit();
    }
    text
}

impl From<&Resources> for ScopeInfo {
    fn from(resources: &Resources) -> Self {
        let terms = resources.terms();
        Self {
            id: resources.id(),
            attempt: resources.attempt(),
            atom: terms.atom.to_string(),
            operation: terms.operation.to_string(),
        }
    }
}
