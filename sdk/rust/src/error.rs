//! The types of `elements:atom/errors`. Generated bindings use them in place of their own, so the
//! fields and cases are those of the WIT.

use std::fmt;

/// The result of nearly everything in an atom.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for code to decide on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// A failure that no other kind describes.
    Failed,
    /// An atom trapped.
    Trap,
    /// The deadline or a time-out passed.
    Deadline,
    /// The caller went away before the commit.
    Cancelled,
    /// A resource provider refused the commit.
    Veto,
    /// Concurrent work got in the way.
    Conflict,
    /// A store cannot be reached, or the host has no room for more work.
    Unavailable,
    /// The commit may or may not have happened.
    OutcomeUnknown,
    /// One store committed and a later one did not.
    PartialCommit,
    /// A configured limit was reached.
    Limit,
    /// The provision does not allow this.
    Denied,
    /// What was asked for does not exist.
    NotFound,
    /// A statement or a value is malformed, or does not fit its type.
    Invalid,
    /// A primary key or a unique constraint was violated.
    UniqueViolation,
    /// A foreign key was violated.
    ForeignKeyViolation,
    /// NULL was written to a column that forbids it.
    NotNullViolation,
    /// A check constraint was violated.
    CheckViolation,
    /// A kind from a later version, by name.
    Other(String),
}

/// A failure. Returned from a handler, it aborts the scope. `?` makes one from any standard error.
///
/// ```
/// use elements_sdk::{Error, Result};
///
/// fn amount(text: &str) -> Result<i64> {
///     let amount = text.parse()?;
///     if amount < 1 {
///         return Err(Error::http(422, "the amount must be at least 1"));
///     }
///     Ok(amount)
/// }
///
/// assert_eq!(amount("0").unwrap_err().status, Some(422));
/// assert_eq!(amount("x").unwrap_err().status, None);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// What went wrong.
    pub kind: ErrorKind,
    /// For people. It goes to the log, and to the client only when `status` is set.
    pub message: String,
    /// Whether running the whole scope again may succeed.
    pub retryable: bool,
    /// The HTTP status, 400 to 599, under which the client sees `message`.
    pub status: Option<u16>,
    /// Named facts. See [`Self::detail`].
    pub details: Vec<(String, String)>,
}

impl Error {
    /// An internal failure: the client gets a 500, and the log gets the message.
    pub fn new(message: impl Into<String>) -> Self {
        Self::of(ErrorKind::Failed, message)
    }

    /// A failure that the client sees, with this status.
    pub fn http(status: u16, message: impl Into<String>) -> Self {
        Self { status: Some(status), ..Self::new(message) }
    }

    /// Asks for the scope to run again.
    #[must_use]
    pub fn retryable(self) -> Self {
        Self { retryable: true, ..self }
    }

    /// A named fact. SQL errors have `sqlstate`, `code` and `constraint` where they are known.
    pub fn detail(&self, name: &str) -> Option<&str> {
        self.details.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub(crate) fn of(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), retryable: false, status: None, details: Vec::new() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::of(ErrorKind::Invalid, message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `Error` is no standard error itself, or this would overlap with `From<T> for T`.
impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        Self::new(causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}")))
    }
}
