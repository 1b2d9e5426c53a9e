//! SQLite's result codes.

use libsqlite3_sys as ffi;

use crate::{Error, ErrorKind};

/// `code` is an extended result code. SQLite has no SQLSTATEs, so they are assigned here.
pub(crate) fn translate(code: i32, message: &str) -> Error {
    let sqlstate = match (code, code & 0xFF) {
        (
            ffi::SQLITE_CONSTRAINT_UNIQUE
            | ffi::SQLITE_CONSTRAINT_PRIMARYKEY
            | ffi::SQLITE_CONSTRAINT_ROWID,
            _,
        ) => "23505",
        (ffi::SQLITE_CONSTRAINT_FOREIGNKEY, _) => "23503",
        // `ON DELETE RESTRICT` is a built-in trigger, and only its fixed message tells it apart.
        (ffi::SQLITE_CONSTRAINT_TRIGGER, _) if message == "FOREIGN KEY constraint failed" => {
            "23503"
        }
        (ffi::SQLITE_CONSTRAINT_NOTNULL, _) => "23502",
        (ffi::SQLITE_CONSTRAINT_CHECK, _) => "23514",
        (CONSTRAINT_DATATYPE, _) | (_, ffi::SQLITE_MISMATCH | ffi::SQLITE_RANGE) => "22000",
        (_, ffi::SQLITE_CONSTRAINT) => "23000",
        (_, ffi::SQLITE_BUSY | ffi::SQLITE_LOCKED | ffi::SQLITE_PROTOCOL) => "40001",
        (_, ffi::SQLITE_READONLY) => "25006",
        (_, ffi::SQLITE_AUTH | ffi::SQLITE_PERM) => "42501",
        (_, ffi::SQLITE_TOOBIG | ffi::SQLITE_NOMEM) => "54000",
        (_, ffi::SQLITE_ERROR) => "42000",
        (_, ffi::SQLITE_INTERRUPT) => "57014",
        (_, ffi::SQLITE_FULL) => "53100",
        (_, ffi::SQLITE_IOERR) => IO_ERROR,
        _ => "HY000",
    };
    let kind =
        if sqlstate == "57014" { ErrorKind::Timeout } else { ErrorKind::of_sqlstate(sqlstate) };
    let named = matches!(kind, ErrorKind::UniqueViolation | ErrorKind::CheckViolation);
    let constraint =
        message.split_once("constraint failed: ").filter(|_| named).map(|(_, name)| {
            name.strip_prefix("index '").and_then(|name| name.strip_suffix('\'')).unwrap_or(name)
        });
    Error {
        kind,
        message: message.to_owned(),
        sqlstate: Some(sqlstate.to_owned()),
        code: Some(code.to_string()),
        constraint: constraint.map(str::to_owned),
    }
}

const CONSTRAINT_DATATYPE: i32 = ffi::SQLITE_CONSTRAINT | 12 << 8;
const IO_ERROR: &str = "58030";

/// When the sync fails, the commit record may be in the log all the same and count after a crash.
pub(super) fn at_commit(error: Error) -> Error {
    if error.sqlstate.as_deref() == Some(IO_ERROR) {
        error.with_kind(ErrorKind::OutcomeUnknown)
    } else {
        error
    }
}
