use std::path::PathBuf;

use elements_database::{Isolation, Settings};
use elements_provision::Diagnostics;
use elements_runtime::Setup;
use schemars::JsonSchema;
use serde::Deserialize;

use elements_runtime::quantity::{Size, Span};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Config {
    /// `sqlite:PATH`, `postgres://...` or `mysql://...`.
    pub(super) url: String,
    /// The URL of a read replica, which read-only routes use. Empty text means none.
    pub(super) replica_url: Option<String>,
    /// A folder of `VERSION_NAME.sql` files, or of files with Flyway's names.
    pub(super) migrations: Option<PathBuf>,
    /// Whether a launch applies migrations. If not, it fails while any is pending. Default: true.
    pub(super) migrate_at_launch: Option<bool>,
    /// Further statements that atoms may send, each by its first words, such as `CALL`.
    #[serde(default)]
    pub(super) allow_statements: Vec<String>,
    /// What to do about the tables of entities at launch.
    #[serde(default)]
    pub(super) schema: SchemaMode,
    /// The most connections in the pool. Default: 16.
    #[schemars(range(min = 1, max = 10_000))]
    max_connections: Option<u32>,
    /// The connections that stay open while unused. Default: 0.
    min_connections: Option<u32>,
    /// How long a scope waits for a connection. Default: 10s.
    acquire_timeout: Option<Span>,
    /// When an unused connection is closed.
    idle_timeout: Option<Span>,
    /// When a connection is replaced.
    max_lifetime: Option<Span>,
    /// When a commit without an answer counts as unknown. Default: 30s.
    commit_timeout: Option<Span>,
    /// The isolation level. Default: `read-committed`. SQLite is always serializable.
    isolation: Option<IsolationLevel>,
    /// Makes the database refuse every write.
    #[serde(default)]
    read_only: bool,
    /// Whether a commit waits for the disk.
    #[serde(default)]
    durability: Durability,
    /// When a transaction is cancelled and rolled back. Default: at the scope's deadline.
    pub(super) transaction_timeout: Option<Span>,
    /// Whether to watch for long transactions. Default: true.
    pub(super) monitor_transaction: Option<bool>,
    /// From when on a transaction is logged as long. Default: 5s.
    pub(super) long_transaction: Option<Span>,
    /// Logs every statement, without its parameters.
    #[serde(default)]
    pub(super) show_sql: bool,
    /// The most that the second-level cache holds. Default: 32MiB.
    pub(super) cache_size: Option<Size>,
    /// How long the cache trusts a row. Default: 5m.
    pub(super) cache_lifetime: Option<Span>,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(super) enum SchemaMode {
    #[default]
    Validate,
    Create,
    Ignore,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum IsolationLevel {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

#[derive(Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Durability {
    #[default]
    Full,
    Relaxed,
}

impl Config {
    /// The pool's settings. Keys that contradict each other go to `errors`.
    pub(super) fn settings(&self, setup: &Setup<'_>, errors: &mut Diagnostics) -> Settings {
        let default = Settings::default();
        let or = |span: Option<Span>, default| span.map_or(default, |span| span.0);
        let settings = Settings {
            max_connections: self.max_connections.unwrap_or(default.max_connections),
            min_connections: self.min_connections.unwrap_or(default.min_connections),
            acquire_timeout: or(self.acquire_timeout, default.acquire_timeout),
            idle_timeout: or(self.idle_timeout, default.idle_timeout),
            max_lifetime: or(self.max_lifetime, default.max_lifetime),
            commit_timeout: or(self.commit_timeout, default.commit_timeout),
            isolation: self.isolation.map(|level| match level {
                IsolationLevel::ReadCommitted => Isolation::ReadCommitted,
                IsolationLevel::RepeatableRead => Isolation::RepeatableRead,
                IsolationLevel::Serializable => Isolation::Serializable,
            }),
            read_only: self.read_only,
            full_durability: self.durability == Durability::Full,
        };
        let contradictions = [
            (
                settings.min_connections > settings.max_connections,
                "min-connections",
                "it is above `max-connections`",
            ),
            (
                self.read_only
                    && self.migrations.is_some()
                    && self.migrate_at_launch != Some(false),
                "migrations",
                "they cannot run with `read-only`",
            ),
            (
                self.migrate_at_launch.is_some() && self.migrations.is_none(),
                "migrate-at-launch",
                "it has no effect without `migrations`",
            ),
            (
                self.read_only && self.schema == SchemaMode::Create,
                "schema",
                "it cannot be created with `read-only`",
            ),
            (
                self.monitor_transaction == Some(false) && self.long_transaction.is_some(),
                "long-transaction",
                "it has no effect with `monitor-transaction: false`",
            ),
        ];
        for (_, key, problem) in contradictions.into_iter().filter(|(holds, ..)| *holds) {
            errors.push(setup.error(&[key], problem).help("change or remove one of the two"));
        }
        settings
    }
}
