//! The keys of `config`.

use elements_runtime::quantity::Span;
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Config {
    /// `bolt://USER:PASSWORD@HOST:PORT/DATABASE`, or with `bolt+s`, `neo4j` or `neo4j+s`.
    pub(super) url: String,
    /// `CREATE CONSTRAINT` and `CREATE INDEX` statements, run at each launch.
    #[serde(default)]
    pub(super) schema: Vec<String>,
    /// Further procedures and functions that atoms may call, such as `apoc.coll.*`.
    #[serde(default)]
    pub(super) procedures: Vec<String>,
    /// The most connections in the pool. Default: 16.
    #[schemars(range(min = 1, max = 10_000))]
    pub(super) max_connections: Option<usize>,
    /// How long a scope waits for a connection. Default: 10s.
    pub(super) acquire_timeout: Option<Span>,
    /// When a commit without an answer counts as unknown. Default: 30s.
    pub(super) commit_timeout: Option<Span>,
}
