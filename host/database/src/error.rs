use crate::Value;

/// What went wrong, decided on error codes and never on message text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ErrorKind {
    /// A serialization failure, a deadlock, a busy database or a lock wait that timed out.
    /// The transaction is safe to repeat.
    Conflict,
    /// An open connection was lost and nothing was committed. The transaction is safe to repeat.
    Disconnected,
    /// The database cannot be reached, or no connection came free in time.
    Unavailable,
    /// The answer to a COMMIT was lost. Repeating the transaction could apply it twice.
    OutcomeUnknown,
    /// The server cancelled the statement.
    Timeout,
    /// A statement, a value or a result is past a limit.
    TooLarge,
    /// The guard or the database does not allow the statement.
    Denied,
    /// A malformed statement, parameter or URL, or a name that does not exist.
    Invalid,
    /// A unique or primary key would repeat.
    UniqueViolation,
    /// A foreign key would dangle.
    ForeignKeyViolation,
    /// A required column would be NULL.
    NotNullViolation,
    /// A check constraint would not hold.
    CheckViolation,
    /// Anything else.
    Other,
}

impl ErrorKind {
    /// The kind that a SQLSTATE stands for on every database.
    pub(crate) fn of_sqlstate(sqlstate: &str) -> Self {
        match (sqlstate, sqlstate.get(..2).unwrap_or_default()) {
            ("40001", _) => Self::Conflict,
            ("23505", _) => Self::UniqueViolation,
            ("23503" | "23001", _) => Self::ForeignKeyViolation,
            ("23502", _) => Self::NotNullViolation,
            ("23514", _) => Self::CheckViolation,
            ("25006" | "42501", _) | (_, "28") => Self::Denied,
            (_, "07" | "0A" | "21" | "22" | "3D" | "3F" | "42") => Self::Invalid,
            (_, "54") => Self::TooLarge,
            _ => Self::Other,
        }
    }
}

/// A failure. It never holds the password of a URL.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    /// What went wrong.
    pub kind: ErrorKind,
    /// The cause, for people.
    pub message: String,
    /// The SQLSTATE. Constraint violations have the same one on all three databases.
    pub sqlstate: Option<String>,
    /// The database's own code: MySQL's error number, SQLite's extended result code, or
    /// PostgreSQL's SQLSTATE.
    pub code: Option<String>,
    /// The violated constraint. SQLite gives the columns of a unique key, and nothing for a
    /// foreign key.
    pub constraint: Option<String>,
}

impl Error {
    /// An error that carries no codes.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), sqlstate: None, code: None, constraint: None }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// The connection is of no more use.
    pub(crate) fn lost(cause: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::Disconnected, cause.to_string()).with_sqlstate("08006")
    }

    pub(crate) fn has_state(&self, sqlstate: &str) -> bool {
        self.sqlstate.as_deref() == Some(sqlstate)
    }

    pub(crate) fn denied(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Denied, message).with_sqlstate("42501")
    }

    /// The parameter at `index`, counted from zero, cannot be bound.
    pub(crate) fn parameter(index: usize, problem: &str) -> Self {
        Self::invalid(format!("parameter {}: {problem}", index + 1)).with_sqlstate("22023")
    }

    pub(crate) fn malformed(index: usize, value: &Value) -> Self {
        Self::parameter(index, &format!("not a valid {}", value.describe()))
    }

    pub(crate) fn with_sqlstate(self, sqlstate: &str) -> Self {
        Self { sqlstate: Some(sqlstate.to_owned()), ..self }
    }

    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    pub(crate) fn context(self, context: impl std::fmt::Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }
}
