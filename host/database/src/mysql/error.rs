//! The error numbers of MariaDB and MySQL.

use mysql_async::{DriverError, ServerError};

use crate::{Error, ErrorKind};

pub(super) fn translate(error: mysql_async::Error) -> Error {
    match error {
        mysql_async::Error::Server(error) => reported(error),
        mysql_async::Error::Driver(cause @ (DriverError::MixedParams | DriverError::Params(_))) => {
            Error::invalid(cause.to_string())
        }
        mysql_async::Error::Io(mysql_async::IoError::Io(cause)) => Error::lost(cause),
        other => Error::lost(other),
    }
}

fn reported(error: ServerError) -> Error {
    let reported = error.state.as_str();
    // The server has one SQLSTATE for all constraints; these are the ones of the other databases.
    let sqlstate = match error.code {
        1022 | 1062 | 1169 | 1586 | 1859 => "23505",
        1216 | 1217 | 1451 | 1452 => "23503",
        1048 | 1364 => "23502",
        3819 => "23514",
        4025 if reported == "23000" => "23514",
        _ => reported,
    };
    let kind = match error.code {
        // A row changed since the snapshot, a lock wait, a deadlock, a table that changed, NOWAIT.
        1020 | 1205 | 1213 | 1412 | 1615 | 3572 => ErrorKind::Conflict,
        // Shutdown, network failures, a killed connection.
        1053 | 1152 | 1154..=1161 | 1927 | 4031 => ErrorKind::Disconnected,
        1317 | 1969 | 3024 => ErrorKind::Timeout,
        1153 | 1301 => ErrorKind::TooLarge,
        1044 | 1142 | 1143 | 1227 | 1290 | 1370 | 1792 | 1836 => ErrorKind::Denied,
        // An ambiguous column, and values that do not fit, which have misleading SQLSTATEs.
        1052 | 1210 | 1265 | 1366 | 1411 | 4078 => ErrorKind::Invalid,
        _ => ErrorKind::of_sqlstate(sqlstate),
    };
    Error {
        kind,
        message: error.message.clone(),
        sqlstate: Some(sqlstate.to_owned()),
        code: Some(error.code.to_string()),
        constraint: constraint(kind, &error.message).map(str::to_owned),
    }
}

/// The protocol has no field for the name, so it is cut from the message.
fn constraint(kind: ErrorKind, message: &str) -> Option<&str> {
    let quoted_after = |lead: &str, quote: char| message.split_once(lead)?.1.split(quote).next();
    match kind {
        // The key comes last, after a value that may hold anything. MySQL prefixes the table.
        ErrorKind::UniqueViolation => message.rsplit('\'').nth(1)?.rsplit('.').next(),
        ErrorKind::ForeignKeyViolation | ErrorKind::CheckViolation => {
            quoted_after("CONSTRAINT `", '`').or_else(|| quoted_after("constraint '", '\''))
        }
        _ => None,
    }
}

/// Whether the whole server refuses writes. It has one number for every option that forbids
/// something.
pub(super) fn is_read_only_server(error: &Error) -> bool {
    match error.code.as_deref() {
        Some("1290") => error.message.contains("read-only") || error.message.contains("read_only"),
        code => code == Some("1836"),
    }
}
