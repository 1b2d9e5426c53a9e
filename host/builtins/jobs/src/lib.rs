//! `jobs`: runs the jobs of atoms at the launch, on a schedule and on request.

mod config;
mod job;
mod record;
mod runs;
mod schedule;
mod service;

use std::sync::Arc;

use async_trait::async_trait;
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Probe, Service, Setup};
use elements_scope::Failure;

use self::config::Config;
use self::record::Records;
pub use self::record::{JobStatus, LastRun};
pub use self::service::Scheduler;

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(JobsBuiltin::default())
}

#[derive(Default)]
struct JobsBuiltin(Arc<Records>);

#[async_trait]
impl Builtin for JobsBuiltin {
    fn name(&self) -> &'static str {
        "jobs"
    }

    fn drives(&self) -> &'static [&'static str] {
        &[job::INTERFACE, job::COMMAND]
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(Scheduler::new(&setup, self.0.clone())?))
    }

    async fn inspect(
        &self,
        probe: &Probe<'_>,
    ) -> Result<Option<(&'static str, Vec<String>)>, Failure> {
        Ok(Some(("jobs", job::list(probe).await?.into_iter().map(|(name, ..)| name).collect())))
    }
}
