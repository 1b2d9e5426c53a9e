//! `jobs`: runs the jobs of atoms on a schedule.

mod job;
mod schedule;

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use elements_provision::{Diagnostic, Diagnostics, Place, nearest};
use elements_runtime::{Attachment, Builtin, Probe, Service, Setup};
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::job::Job;
use self::schedule::{Schedule, ScheduleConfig};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct Config {
    /// When to run which job.
    #[serde(default)]
    schedules: Vec<ScheduleConfig>,
}

/// The jobs that are running and must not overlap, in all versions of all provisions.
type Running = Mutex<HashSet<String>>;

#[derive(Default)]
pub(crate) struct JobsBuiltin(Arc<Running>);

#[async_trait]
impl Builtin for JobsBuiltin {
    fn name(&self) -> &'static str {
        "jobs"
    }

    fn drives(&self) -> &'static [&'static str] {
        &[job::INTERFACE]
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        let (config, mut schedules, mut errors): (Config, _, _) =
            (setup.config()?, Vec::new(), Diagnostics::default());
        for (index, entry) in config.schedules.into_iter().enumerate() {
            let index = index.to_string();
            match Schedule::new(entry) {
                Ok(schedule) => schedules.push((
                    Arc::new(schedule),
                    setup.declaration.config.place(&["schedules", &index, "job"]),
                )),
                Err((key, problem, help)) => {
                    errors.push(setup.error(&["schedules", &index, key], problem).help(help))
                }
            }
        }
        let scheduler = Scheduler {
            owner: format!("{} {}", setup.group, setup.provision),
            schedules,
            jobs: OnceLock::new(),
            running: self.0.clone(),
            detached: AtomicBool::new(false),
            stopped: CancellationToken::new(),
            runs: TaskTracker::new(),
        };
        if errors.is_empty() { Ok(Arc::new(scheduler)) } else { Err(errors) }
    }

    async fn inspect(
        &self,
        probe: &Probe<'_>,
    ) -> Result<Option<(&'static str, Vec<String>)>, Failure> {
        if !probe.exports(job::INTERFACE) {
            return Ok(None);
        }
        Ok(Some(("jobs", job::list(probe).await?.into_iter().map(|listed| listed.name).collect())))
    }
}

/// One declared `jobs` atom.
pub struct Scheduler {
    /// The same for all versions of the provision.
    owner: String,
    schedules: Vec<(Arc<Schedule>, Place)>,
    jobs: OnceLock<Vec<Arc<Job>>>,
    running: Arc<Running>,
    detached: AtomicBool,
    stopped: CancellationToken,
    runs: TaskTracker,
}

impl Scheduler {
    /// Its jobs, each as `atom.job`.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.jobs.get().into_iter().flatten().map(|job| &*job.name)
    }

    /// Runs a job now, whatever its schedule.
    pub async fn run(&self, name: &str) -> Result<(), Failure> {
        self.find(name)
            .map_err(|help| {
                Failure::new(Kind::NotFound, format!("there is no job `{name}`; {help}"))
            })?
            .run()
            .await
    }

    /// Keeps it from running anything by itself. Call it before the launch.
    pub fn detach(&self) {
        self.detached.store(true, Ordering::Release);
    }

    fn find(&self, name: &str) -> Result<&Arc<Job>, String> {
        self.jobs.get().into_iter().flatten().find(|job| *job.name == *name).ok_or_else(|| {
            nearest(name, self.names())
                .map_or("write `ATOM.JOB`; `inspect` lists an atom's jobs".to_owned(), |near| {
                    format!("did you mean `{near}`?")
                })
        })
    }
}

#[async_trait]
impl Service for Scheduler {
    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let (mut jobs, mut errors, incomplete) =
            (Vec::new(), Diagnostics::default(), attachment.is_incomplete());
        for atom in attachment.atoms {
            jobs.extend(
                Job::all_of(atom).await.map_err(|error| errors.push(error)).unwrap_or_default(),
            );
        }
        self.jobs.get_or_init(|| jobs);
        for (schedule, place) in self.schedules.iter().filter(|_| !incomplete) {
            if let Err(help) = self.find(&schedule.job) {
                errors.push(
                    Diagnostic::new(format!("there is no job `{}`", schedule.job), place)
                        .help(help),
                );
            }
        }
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn summary(&self) -> Vec<String> {
        self.schedules
            .iter()
            .map(|(schedule, _)| format!("runs {} {schedule}", schedule.job))
            .collect()
    }

    fn waits_for_work(&self) -> bool {
        !self.schedules.is_empty() && !self.detached.load(Ordering::Acquire)
    }

    fn serve(&self) -> Vec<String> {
        for (schedule, _) in self.schedules.iter().filter(|_| self.waits_for_work()) {
            let Ok(job) = self.find(&schedule.job).cloned() else { continue };
            let (schedule, running, runs) =
                (schedule.clone(), self.running.clone(), self.runs.clone());
            let key = format!("{} {}", self.owner, job.name);
            tokio::spawn(self.stopped.clone().run_until_cancelled_owned(async move {
                let mut firings = schedule.firings();
                while firings.next().await {
                    if !schedule.overlap && !running.lock().insert(key.clone()) {
                        tracing::warn!(
                            job = &*job.name,
                            "a firing is skipped, because the last run has not ended"
                        );
                        continue;
                    }
                    let (job, running, key) =
                        (job.clone(), running.clone(), (!schedule.overlap).then(|| key.clone()));
                    runs.spawn(async move {
                        job.run_and_log().await;
                        key.map(|key| running.lock().remove(&key))
                    });
                }
            }));
        }
        Vec::new()
    }

    async fn drain(&self) {
        self.stopped.cancel();
        self.runs.close();
        self.runs.wait().await;
    }
}
