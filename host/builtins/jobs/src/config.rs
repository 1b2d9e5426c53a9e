//! The keys of `config`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::schedule::ScheduleConfig;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) struct Config {
    /// When to run which job.
    #[serde(default)]
    pub(crate) schedules: Vec<ScheduleConfig>,
    /// The jobs to run in order before anything is served. One that fails stops the launch.
    #[serde(default)]
    pub(crate) at_launch: Vec<String>,
}
