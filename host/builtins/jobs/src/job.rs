//! `elements:atom/jobs`, and `wasi:cli/run` as the job `run`.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use elements_provision::{Diagnostic, Lifetime};
use elements_runtime::errors::Error;
use elements_runtime::{Atom, AtomCall, Entry, Export, Probe, Scoping, Work, trace};
use elements_scope::{Cancel, Failure, Kind};
use tracing::Instrument;
use wasmtime::component::{ComponentType, Lift};

use super::record::{LastRun, Record, Turn};

pub(super) const INTERFACE: &str = "elements:atom/jobs@0.1.1";
pub(super) const COMMAND: &str = "wasi:cli/run@0.2.0";

const MOST_JOBS: usize = 1000;

type Outcome = (Result<(), Error>,);
type Exit = (Result<(), ()>,);

#[derive(ComponentType, Lift)]
#[component(record)]
struct Listed {
    name: String,
    scoped: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Function {
    Listed(Export, u32),
    Command(Export),
}

/// Each job's name, and whether the host opens its scope.
pub(super) async fn list(probe: &Probe<'_>) -> Result<Vec<(String, bool, Function)>, Failure> {
    let mut jobs = Vec::new();
    if probe.exports(INTERFACE) {
        let (listed,): (Vec<Listed>,) =
            probe.call(probe.export::<(), (Vec<Listed>,)>(INTERFACE, "list-jobs")?).await?;
        let run = probe.export::<(u32,), Outcome>(INTERFACE, "run")?;
        let listed = (0..).zip(listed).take(MOST_JOBS);
        jobs.extend(
            listed.map(|(index, job)| (job.name, job.scoped, Function::Listed(run, index))),
        );
    }
    if probe.exports(COMMAND) {
        let run = Function::Command(probe.export::<(), Exit>(COMMAND, "run")?);
        jobs.push(("run".to_owned(), probe.uses_scopes(), run));
    }
    Ok(jobs)
}

pub(super) struct Job {
    /// `atom.job`
    pub(super) name: Arc<str>,
    pub(super) record: Arc<Record>,
    atom: Arc<Atom>,
    scoping: Scoping,
    function: Function,
}

impl Job {
    pub(super) async fn all_of(
        atom: Atom,
        record_of: impl Fn(&str) -> Arc<Record>,
    ) -> Result<Vec<Arc<Self>>, Diagnostic> {
        let atom = Arc::new(atom);
        let (probe, declaration) = (atom.probe(), atom.declaration());
        let refuse = |cause: &str, help: &str| {
            let message = format!("the jobs of `{}` cannot be run: {cause}", declaration.name);
            Diagnostic::new(message, &declaration.place).help(help)
        };
        if probe.exports(COMMAND) && declaration.lifetime != Lifetime::Scope {
            return Err(refuse("an instance of a command runs only once", "remove its `lifetime`"));
        }
        let listed = list(&probe).await;
        let listed = listed.map_err(|failure| {
            refuse(&failure.message, "this is a fault in the atom; tell its author")
        })?;
        let job = |(name, scoped, function)| {
            let name = format!("{}.{name}", declaration.name);
            let scoping = if scoped { Scoping::Host } else { Scoping::Own };
            Arc::new(Self {
                record: record_of(&name),
                name: name.into(),
                atom: atom.clone(),
                scoping,
                function,
            })
        };
        Ok(listed.into_iter().map(job).collect())
    }

    /// Runs it, and records and logs how that went.
    pub(super) async fn run(self: Arc<Self>, turn: Turn, cancel: Cancel) -> Result<(), Failure> {
        let span = tracing::debug_span!(target: trace::TARGET, "job", job = &*self.name, tenant = self.atom.provision());
        let call = AtomCall::new(format!("job {}", self.name), self.scoping, cancel);
        let run =
            Run { job: self.clone(), began: SystemTime::now(), clock: Instant::now(), _turn: turn };
        self.atom.clone().call(call, run).instrument(span).await
    }
}

struct Run {
    job: Arc<Job>,
    began: SystemTime,
    clock: Instant,
    _turn: Turn,
}

impl Work for Run {
    type Value = ();
    type Outcome = Result<(), Failure>;

    async fn attempt(&self, entry: Entry) -> Result<(), Failure> {
        match self.job.function {
            Function::Listed(run, index) => Ok(entry.call::<_, Outcome>(run, (index,)).await?.0?),
            Function::Command(run) => match entry.call::<_, Exit>(run, ()).await {
                Ok((ended,)) => {
                    ended.map_err(|()| Failure::new(Kind::Failed, "the command reported a failure"))
                }
                Err(exit) if exit.detail("exit-status") == Some("0") => Ok(()),
                Err(failure) => Err(failure),
            },
        }
    }

    async fn finish(self, result: Result<(), Failure>, _: bool) -> Self::Outcome {
        let Job { name, record, atom, .. } = &*self.job;
        if let Err(failure) = &result {
            let (provision, cause) = (atom.provision(), atom.loggable(failure));
            tracing::error!(
                provision,
                job = &**name,
                kind = failure.kind.name(),
                ?cause,
                "the job failed"
            );
        }
        let failure =
            result.as_ref().err().map(|failure| atom.redact(&failure.message).into_owned());
        record.lock().last =
            Some(LastRun { began: self.began, took: self.clock.elapsed(), failure });
        result
    }
}
