use std::fmt;

/// What went wrong, for code to decide on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Kind {
    /// A failure that no other kind describes.
    Failed,
    /// An atom trapped.
    Trap,
    /// The deadline or a time-out passed.
    Deadline,
    /// The caller went away before the commit.
    Cancelled,
    /// A provider refused the commit.
    Veto,
    /// Concurrent work got in the way.
    Conflict,
    /// A store cannot be reached, or there is no room for more work.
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
    /// A statement or a value is malformed.
    Invalid,
    /// A primary key or a unique constraint was violated.
    UniqueViolation,
    /// A foreign key was violated.
    ForeignKeyViolation,
    /// NULL was written to a column that forbids it.
    NotNullViolation,
    /// A check constraint was violated.
    CheckViolation,
}

impl Kind {
    /// The kind of this [name](Self::name), or else [`Self::Failed`].
    pub fn named(name: &str) -> Self {
        use Kind::*;
        let others = [
            Trap,
            Deadline,
            Cancelled,
            Veto,
            Conflict,
            Unavailable,
            OutcomeUnknown,
            PartialCommit,
            Limit,
            Denied,
            NotFound,
            Invalid,
            UniqueViolation,
            ForeignKeyViolation,
            NotNullViolation,
            CheckViolation,
        ];
        others.into_iter().find(|kind| kind.name() == name).unwrap_or(Failed)
    }

    /// The name in logs and in the WIT.
    pub fn name(self) -> &'static str {
        match self {
            Self::Failed => "failed",
            Self::Trap => "trap",
            Self::Deadline => "deadline",
            Self::Cancelled => "cancelled",
            Self::Veto => "veto",
            Self::Conflict => "conflict",
            Self::Unavailable => "unavailable",
            Self::OutcomeUnknown => "outcome-unknown",
            Self::PartialCommit => "partial-commit",
            Self::Limit => "limit",
            Self::Denied => "denied",
            Self::NotFound => "not-found",
            Self::Invalid => "invalid",
            Self::UniqueViolation => "unique-violation",
            Self::ForeignKeyViolation => "foreign-key-violation",
            Self::NotNullViolation => "not-null-violation",
            Self::CheckViolation => "check-violation",
        }
    }
}

/// Why work did not succeed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// What went wrong.
    pub kind: Kind,
    /// For people; no decision depends on it.
    pub message: String,
    /// Whether running the whole scope again may succeed.
    pub retryable: bool,
    /// The HTTP status under which the message may be shown to a client.
    pub status: Option<u16>,
    /// Named facts, such as `sqlstate`.
    pub details: Vec<(String, String)>,
}

impl Failure {
    /// A failure that is not retried and not shown to clients.
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message, retryable: false, status: None, details: Vec::new() }
    }

    /// Marks the failure as worth another attempt.
    #[must_use]
    pub fn retryable(mut self) -> Self {
        self.retryable = true;
        self
    }

    /// Lets a client see the message, under `status`.
    #[must_use]
    pub fn with_status(mut self, status: u16) -> Self {
        self.status = Some(status);
        self
    }

    /// Adds a named fact.
    #[must_use]
    pub fn with_detail(mut self, name: &str, value: impl Into<String>) -> Self {
        self.details.push((name.to_owned(), value.into()));
        self
    }

    /// The name of its kind, or `refused` if the atom blames the client.
    pub fn cause(&self) -> &'static str {
        let blames_client =
            self.kind == Kind::Failed && self.status.is_some_and(|status| status < 500);
        if blames_client { "refused" } else { self.kind.name() }
    }

    /// Whether the work, or a part of it, may be durable although it failed. Doing it again could
    /// pay twice.
    pub fn may_have_committed(&self) -> bool {
        matches!(self.kind, Kind::OutcomeUnknown | Kind::PartialCommit)
    }

    /// The named fact, if the failure has it.
    pub fn detail(&self, name: &str) -> Option<&str> {
        self.details.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Says where the failure happened, in front of its message. A message that is meant for a
    /// client stays as it is.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        if self.status.is_none() {
            self.message = format!("{context}: {}", self.message);
        }
        self
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
