//! PostgreSQL's error codes.

use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::ErrorResponseBody;

use crate::{Error, ErrorKind};

const NOT_SUPPORTED: &str = "0A000";

/// A field of a report, by its letter in the protocol.
pub(super) fn field(report: &ErrorResponseBody, letter: u8) -> Option<String> {
    let found = report.fields().find(|field| Ok(field.type_() == letter)).ok()??;
    Some(String::from_utf8_lossy(found.value_bytes()).into_owned())
}

pub(super) fn translate(report: &ErrorResponseBody) -> Error {
    let field = |letter| field(report, letter);
    let (sqlstate, severity) = (field(b'C').unwrap_or_default(), field(b'V').or(field(b'S')));
    let kind = match sqlstate.as_str() {
        // The server closes the connection after these, whatever their code, and so does a pooler
        // after an error of its own, which names no routine.
        _ if matches!(severity.as_deref(), Some("FATAL" | "PANIC")) => ErrorKind::Disconnected,
        "08P01" if field(b'R').is_none() => ErrorKind::Disconnected,
        NOT_SUPPORTED if field(b'R').as_deref() == Some("RevalidateCachedQuery") => {
            return outdated();
        }
        "40P01" | "55P03" => ErrorKind::Conflict,
        "57014" => ErrorKind::Timeout,
        other => ErrorKind::of_sqlstate(other),
    };
    Error {
        kind,
        message: field(b'M').unwrap_or_default(),
        sqlstate: Some(sqlstate.clone()),
        code: Some(sqlstate),
        constraint: field(b'n'),
    }
}

/// Whether other types of parameters could cure it.
pub(super) fn is_about_types(error: &Error) -> bool {
    ["42P18", "42P08", "42725", "42804", "42883", "42846"].iter().any(|code| error.has_state(code))
}

/// For the error of binding a statement that was planned earlier. A protocol violation there is
/// about the number of columns.
pub(super) fn means_changed_types(error: &Error) -> bool {
    is_about_types(error) || error.has_state("08P01")
}

/// A conflict, because the same transaction succeeds on a fresh connection.
pub(super) fn outdated() -> Error {
    Error::new(ErrorKind::Conflict, "the schema has changed since the statement was prepared")
        .with_sqlstate(NOT_SUPPORTED)
}

pub(crate) fn is_outdated(error: &Error) -> bool {
    error.kind == ErrorKind::Conflict && error.has_state(NOT_SUPPORTED)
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
