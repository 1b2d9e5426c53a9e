//! The error numbers of MariaDB and MySQL.

use sqlx::mysql::MySqlDatabaseError;

use crate::{Error, ErrorKind};

pub(crate) fn translate(error: &MySqlDatabaseError) -> Error {
    let reported = error.code().unwrap_or("HY000");
    // The server has one SQLSTATE for all constraints; these are the ones of the other databases.
    let sqlstate = match error.number() {
        1022 | 1062 | 1169 | 1586 | 1859 => "23505",
        1216 | 1217 | 1451 | 1452 => "23503",
        1048 | 1364 => "23502",
        3819 => "23514",
        4025 if reported == "23000" => "23514",
        _ => reported,
    };
    let kind = match error.number() {
        // A row changed since the snapshot, a lock wait, a deadlock, a table that changed, NOWAIT.
        1020 | 1205 | 1213 | 1412 | 1615 | 3572 => ErrorKind::Conflict,
        // Shutdown, network failures, a killed connection.
        1053 | 1152 | 1154..=1161 | 1927 => ErrorKind::Disconnected,
        1317 | 1969 | 3024 => ErrorKind::Timeout,
        1153 | 1301 => ErrorKind::TooLarge,
        1044 | 1142 | 1143 | 1227 | 1290 | 1370 | 1792 | 1836 => ErrorKind::Denied,
        // An ambiguous column, and values that do not fit, which have misleading SQLSTATEs.
        1052 | 1210 | 1265 | 1366 | 1411 | 4078 => ErrorKind::Invalid,
        _ => ErrorKind::of_sqlstate(sqlstate),
    };
    Error {
        kind,
        message: error.message().to_owned(),
        sqlstate: Some(sqlstate.to_owned()),
        code: Some(error.number().to_string()),
        constraint: constraint(kind, error.message()).map(str::to_owned),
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

/// A thread that ends by itself before `KILL` arrives needs no killing.
pub(super) fn unless_thread_is_gone(error: sqlx::Error) -> sqlx::Result<()> {
    let cause = error.as_database_error().and_then(|cause| cause.try_downcast_ref());
    if cause.map(MySqlDatabaseError::number) == Some(1094) { Ok(()) } else { Err(error) }
}
