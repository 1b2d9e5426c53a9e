//! The keys of `config`.

use std::path::PathBuf;

use elements_runtime::quantity::Size;
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) struct Config {
    /// The folder, relative to the provision file. It is created if it is missing.
    pub(crate) path: PathBuf,
    /// The most that its files may hold together. Default: 1GiB.
    pub(crate) quota: Option<Size>,
}
