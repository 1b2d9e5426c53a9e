use std::time::Duration;

/// How much of other transactions' work a transaction can see.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    /// Each statement sees what was committed before it began.
    ReadCommitted,
    /// Reads see one snapshot for the whole transaction.
    RepeatableRead,
    /// Transactions behave as if they ran one after another.
    Serializable,
}

/// How a [`Pool`](crate::Pool) and its connections behave.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Settings {
    /// The most connections that the pool holds, and at least one. Default: 16.
    pub max_connections: u32,
    /// The connections kept open from the first use on. Default: 0.
    pub min_connections: u32,
    /// The longest wait for a connection and for SQLite's writer lock. Default: 10 seconds.
    pub acquire_timeout: Duration,
    /// How long an unused connection above the minimum stays open. Default: 10 minutes.
    pub idle_timeout: Duration,
    /// The age at which a connection is no longer handed out. Default: 30 minutes.
    pub max_lifetime: Duration,
    /// The longest wait for the outcome of a COMMIT, after which it is unknown. PostgreSQL is
    /// asked within this time what became of one whose answer is lost. Default: 30 seconds.
    pub commit_timeout: Duration,
    /// Default: `None`, which is read committed on both servers. SQLite is always serializable.
    pub isolation: Option<Isolation>,
    /// Whether the database refuses every write. Default: false.
    pub read_only: bool,
    /// Whether a commit waits for the disk. Without it a power cut can lose the latest commits
    /// on SQLite and PostgreSQL; MySQL decides this for the whole server. Default: true.
    pub full_durability: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_connections: 16,
            min_connections: 0,
            acquire_timeout: Duration::from_secs(10),
            idle_timeout: Duration::from_secs(10 * 60),
            max_lifetime: Duration::from_secs(30 * 60),
            commit_timeout: Duration::from_secs(30),
            isolation: None,
            read_only: false,
            full_durability: true,
        }
    }
}

impl Settings {
    /// The isolation level and the access mode, as both servers spell them.
    pub(crate) fn transaction_mode(&self) -> String {
        let level = match self.isolation {
            None | Some(Isolation::ReadCommitted) => "READ COMMITTED",
            Some(Isolation::RepeatableRead) => "REPEATABLE READ",
            Some(Isolation::Serializable) => "SERIALIZABLE",
        };
        let access = if self.read_only { ", READ ONLY" } else { "" };
        format!("ISOLATION LEVEL {level}{access}")
    }
}
