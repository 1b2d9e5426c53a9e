//! The keys of `config`.

use elements_runtime::quantity::Span;
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Config {
    /// How long a request waits for all of its segments. Default: until the atom's deadline.
    pub(super) wait_time: Option<Span>,
    /// How many segments this host runs at once. Default: one for each core.
    #[schemars(range(min = 1, max = 256))]
    pub(super) lanes: Option<u32>,
}
