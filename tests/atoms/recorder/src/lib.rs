//! A provider that logs its hooks, and runs the steps that its configuration gives for each.

use std::collections::BTreeMap;

use elements_sdk::prelude::*;
use serde_json::Value;

#[elements_sdk::config]
struct Config {
    label: String,
    #[serde(default)]
    hooks: BTreeMap<String, Value>,
}

#[derive(Atom)]
struct Recorder {
    #[config]
    config: Config,
}

impl Recorder {
    fn record(&self, hook: &str, note: &str) -> Result<()> {
        log::info!("hook {}.{hook}{note}", self.config.label);
        let no_peer = |_: Option<&str>, _: &str| Err(Error::new("a recorder has no peer"));
        self.config
            .hooks
            .get(hook)
            .map_or(Ok(()), |steps| test_steps::run(steps, &no_peer).map(drop))
    }
}

#[elements_sdk::hooks]
impl Recorder {
    /// Asking for the stores as options lets the atom load without them.
    #[on_open]
    fn open(&self, _: Option<Sql>, _: Option<Files>) -> Result<()> {
        self.record("open", "")
    }

    #[on_commit]
    fn commit(&self) -> Result<()> {
        self.record("commit", "")
    }

    #[after_commit]
    fn after(&self) -> Result<()> {
        self.record("after", "")
    }

    #[on_abort]
    fn abort(&self, AbortCause(cause): AbortCause) -> Result<()> {
        self.record("abort", &cause.map(|cause| format!("({:?})", cause.kind)).unwrap_or_default())
    }

    #[on_closed]
    fn closed(&self) -> Result<()> {
        self.record("closed", "")
    }

    #[on_shutdown]
    fn stop(&self) -> Result<()> {
        self.record("shutdown", "")
    }
}
