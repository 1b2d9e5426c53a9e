//! One declared `jobs` atom.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use elements_provision::{Diagnostic, Diagnostics, Placed, nearest};
use elements_runtime::{Attachment, Service, Setup};
use elements_scope::{Cancel, Failure, Kind};
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::job::Job;
use crate::record::{JobStatus, Records, Turn};
use crate::runs::Runs;
use crate::schedule::Schedule;

/// One declared `jobs` atom.
pub struct Scheduler {
    /// The same for all versions of the provision.
    owner: String,
    schedules: Vec<Arc<Schedule>>,
    at_launch: Vec<String>,
    /// The jobs that the configuration names.
    named: Vec<Placed<String>>,
    jobs: OnceLock<Vec<Arc<Job>>>,
    records: Arc<Records>,
    detached: AtomicBool,
    stopped: CancellationToken,
    runs: OnceLock<Runs>,
}

impl Scheduler {
    pub(crate) fn new(setup: &Setup<'_>, records: Arc<Records>) -> Result<Self, Diagnostics> {
        let (config, mut errors): (Config, _) = (setup.config()?, Diagnostics::default());
        let (mut schedules, mut named) = (Vec::new(), Vec::new());
        let mut note = |job: &str, path: &[&str]| {
            named.push(Placed {
                value: job.to_owned(),
                place: setup.declaration.config.place(path),
            });
        };
        for (index, entry) in config.schedules.into_iter().enumerate() {
            let index = index.to_string();
            match Schedule::new(entry) {
                Ok(schedule) => {
                    note(&schedule.job, &["schedules", &index, "job"]);
                    schedules.push(Arc::new(schedule));
                }
                Err((key, problem, help)) => {
                    errors.push(setup.error(&["schedules", &index, key], problem).help(help))
                }
            }
        }
        for (index, job) in config.at_launch.iter().enumerate() {
            note(job, &["at-launch", &index.to_string()]);
        }
        let scheduler = Self {
            owner: format!("{} {}", setup.group, setup.provision),
            schedules,
            at_launch: config.at_launch,
            named,
            jobs: OnceLock::new(),
            records,
            detached: AtomicBool::new(false),
            stopped: CancellationToken::new(),
            runs: OnceLock::new(),
        };
        if errors.is_empty() { Ok(scheduler) } else { Err(errors) }
    }

    /// Its jobs, each as `atom.job`.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.jobs().map(|job| &*job.name)
    }

    /// How each of its jobs stands.
    pub fn statuses(&self) -> Vec<JobStatus> {
        let status = |job: &Arc<Job>| {
            let (state, schedules) = (job.record.lock(), self.schedules_of(job));
            JobStatus {
                name: job.name.to_string(),
                schedules: schedules.clone().map(ToString::to_string).collect(),
                paused: state.paused,
                running: state.running,
                last: state.last.clone(),
                next: schedules
                    .filter_map(|schedule| schedule.next())
                    .min()
                    .filter(|_| !state.paused),
            }
        };
        self.jobs().map(status).collect()
    }

    /// Runs a job now, whatever its schedule and even if it is paused.
    pub async fn run(&self, name: &str) -> Result<(), Failure> {
        self.trigger(name, true).await?.await
    }

    /// Begins a run, which goes on if the returned future is dropped. Fails with a conflict if one
    /// is under way, unless `may_overlap` or a schedule of the job allows that.
    pub async fn trigger(
        &self,
        name: &str,
        may_overlap: bool,
    ) -> Result<impl Future<Output = Result<(), Failure>> + use<>, Failure> {
        let job = self.get(name)?;
        let may_overlap = may_overlap || self.schedules_of(job).any(|schedule| schedule.overlap);
        let run = self.runs().begin(job, may_overlap).await?;
        let run =
            run.ok_or_else(|| Failure::new(Kind::Conflict, format!("`{name}` is still running")))?;
        Ok(async { run.await.map_err(|error| Failure::new(Kind::Failed, error.to_string()))? })
    }

    /// Makes a job skip its firings, or follow them again, on all hosts of a cluster.
    pub async fn pause(&self, name: &str, paused: bool) -> Result<(), Failure> {
        self.runs().pause(self.get(name)?, paused).await
    }

    /// Keeps it from following its schedules. Call it before the launch.
    pub fn detach(&self) {
        self.detached.store(true, Ordering::Release);
    }

    fn runs(&self) -> &Runs {
        self.runs.get_or_init(Runs::default)
    }

    fn jobs(&self) -> impl Iterator<Item = &Arc<Job>> {
        self.jobs.get().into_iter().flatten()
    }

    fn schedules_of(&self, job: &Job) -> impl Iterator<Item = &Arc<Schedule>> + Clone {
        self.schedules.iter().filter(|schedule| *schedule.job == *job.name)
    }

    fn get(&self, name: &str) -> Result<&Arc<Job>, Failure> {
        let unknown =
            |help| Failure::new(Kind::NotFound, format!("there is no job `{name}`; {help}"));
        self.find(name).map_err(unknown)
    }

    fn find(&self, name: &str) -> Result<&Arc<Job>, String> {
        self.jobs().find(|job| *job.name == *name).ok_or_else(|| {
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
        self.runs.get_or_init(|| Runs::new(&attachment));
        for atom in attachment.atoms {
            let found =
                Job::all_of(atom, |name| self.records.of(format!("{} {name}", self.owner))).await;
            jobs.extend(found.map_err(|error| errors.push(error)).unwrap_or_default());
        }
        self.jobs.get_or_init(|| jobs);
        let is_complete = !incomplete && errors.is_empty();
        for Placed { value: name, place } in self.named.iter().filter(|_| is_complete) {
            if let Err(help) = self.find(name) {
                errors.push(Diagnostic::new(format!("there is no job `{name}`"), place).help(help));
            }
        }
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn summary(&self) -> Vec<String> {
        let steps = self.at_launch.iter().map(|job| format!("runs {job} at the launch"));
        steps
            .chain(
                self.schedules.iter().map(|schedule| format!("runs {} {schedule}", schedule.job)),
            )
            .collect()
    }

    fn waits_for_work(&self) -> bool {
        !self.schedules.is_empty() && !self.detached.load(Ordering::Acquire)
    }

    async fn start(&self) -> Result<(), Failure> {
        for name in &self.at_launch {
            let job = self.get(name)?;
            // Not on a task of its own, so that it stops with a launch that is given up.
            if let Some(turn) = Turn::take(&job.record, true) {
                job.clone()
                    .run(turn, Cancel::default())
                    .await
                    .map_err(|failure| failure.context(format_args!("`{name}`")))?;
            }
        }
        Ok(())
    }

    fn serve(&self) -> Vec<String> {
        for schedule in self.schedules.iter().filter(|_| self.waits_for_work()) {
            let Ok(job) = self.find(&schedule.job).cloned() else { continue };
            let following = self.runs().clone().follow(schedule.clone(), job);
            tokio::spawn(self.stopped.clone().run_until_cancelled_owned(following));
        }
        Vec::new()
    }

    async fn drain(&self) {
        self.stopped.cancel();
        self.runs().finish().await;
    }
}
