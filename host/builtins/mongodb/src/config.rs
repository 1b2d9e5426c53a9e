//! The keys of `config`.

use elements_runtime::quantity::Span;
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) struct Config {
    /// `mongodb://USER:PASSWORD@HOST/DATABASE`, or the same with `mongodb+srv://`.
    pub(crate) url: String,
    /// Whether a scope is a transaction. Without, each write is final at once. Default: true.
    pub(crate) transactions: Option<bool>,
    /// Refuses every write.
    #[serde(default)]
    pub(crate) read_only: bool,
    /// When a commit without an answer counts as unknown. Default: 30s.
    pub(crate) commit_timeout: Option<Span>,
}
