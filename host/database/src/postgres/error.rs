//! PostgreSQL's error codes.

use sqlx::postgres::{PgDatabaseError, PgSeverity};

use crate::{Error, ErrorKind};

const NOT_SUPPORTED: &str = "0A000";

pub(crate) fn translate(error: &PgDatabaseError) -> Error {
    let sqlstate = error.code();
    let kind = match sqlstate {
        // The server closes the connection after these, whatever their code.
        _ if matches!(error.severity(), PgSeverity::Fatal | PgSeverity::Panic) => {
            ErrorKind::Disconnected
        }
        NOT_SUPPORTED if error.routine() == Some("RevalidateCachedQuery") => return outdated(),
        "40P01" | "55P03" => ErrorKind::Conflict,
        "57014" => ErrorKind::Timeout,
        _ => ErrorKind::of_sqlstate(sqlstate),
    };
    Error {
        kind,
        message: error.message().to_owned(),
        sqlstate: Some(sqlstate.to_owned()),
        code: Some(sqlstate.to_owned()),
        constraint: error.constraint().map(str::to_owned),
    }
}

/// A conflict, because the same transaction succeeds on a fresh connection.
pub(super) fn outdated() -> Error {
    Error::new(ErrorKind::Conflict, "the schema has changed since the statement was prepared")
        .with_sqlstate(NOT_SUPPORTED)
}

pub(super) fn is_outdated(error: &Error) -> bool {
    error.kind == ErrorKind::Conflict && error.sqlstate.as_deref() == Some(NOT_SUPPORTED)
}

/// An error in answer to COMMIT means a rollback, unless it is one of the server's own machinery.
pub(super) fn at_commit(error: Error) -> Error {
    let in_doubt = |sqlstate: &str| {
        ["08", "58", "XX", "40003"].iter().any(|class| sqlstate.starts_with(class))
    };
    if error.sqlstate.as_deref().is_none_or(in_doubt) {
        error.with_kind(ErrorKind::OutcomeUnknown)
    } else {
        error
    }
}
