//! `elements:atom/jobs`.

use std::sync::Arc;

use elements_provision::Diagnostic;
use elements_runtime::errors::Error;
use elements_runtime::{Atom, Entry, Export, Probe, Scoping, trace};
use elements_scope::{Cancel, Failure, cancel_on_drop};
use tracing::Instrument;
use wasmtime::component::{ComponentType, Lift};

pub(super) const INTERFACE: &str = "elements:atom/jobs@0.1.0";

const MOST_JOBS: usize = 1000;

type Outcome = (Result<(), Error>,);

#[derive(ComponentType, Lift)]
#[component(record)]
pub(super) struct Listed {
    pub(super) name: String,
    scoped: bool,
}

pub(super) async fn list(probe: &Probe<'_>) -> Result<Vec<Listed>, Failure> {
    let (mut jobs,): (Vec<Listed>,) =
        probe.call(probe.export::<(), (Vec<Listed>,)>(INTERFACE, "list-jobs")?).await?;
    jobs.truncate(MOST_JOBS);
    Ok(jobs)
}

pub(super) struct Job {
    /// `atom.job`
    pub(super) name: Arc<str>,
    atom: Arc<Atom>,
    index: u32,
    scoping: Scoping,
    export: Export,
}

impl Job {
    pub(super) async fn all_of(atom: Atom) -> Result<Vec<Arc<Self>>, Diagnostic> {
        let atom = Arc::new(atom);
        let (probe, declaration) = (atom.probe(), atom.declaration());
        let found =
            async { Ok((list(&probe).await?, probe.export::<(u32,), Outcome>(INTERFACE, "run")?)) }
                .await;
        let (listed, export) = found.map_err(|failure: Failure| {
            Diagnostic::new(
                format!("the jobs of `{}` cannot be run: {failure}", declaration.name),
                &declaration.place,
            )
            .help("this is a fault in the atom; tell its author")
        })?;
        let job = |(index, Listed { name, scoped })| {
            let (name, scoping) = (
                format!("{}.{name}", declaration.name).into(),
                if scoped { Scoping::Host } else { Scoping::Own },
            );
            Arc::new(Self { name, atom: atom.clone(), index, scoping, export })
        };
        Ok((0..).zip(listed).map(job).collect())
    }

    pub(super) async fn run(self: &Arc<Self>) -> Result<(), Failure> {
        let (job, cancel) = (self.clone(), Cancel::default());
        let span = tracing::debug_span!(target: trace::TARGET, "job", job = &*self.name, tenant = self.atom.provision());
        let work = cancel_on_drop(cancel.clone(), async move {
            let (export, index) = (job.export, job.index);
            let attempt = |entry: Entry| async move {
                Ok(entry.call::<_, Outcome>(export, (index,)).await?.0?)
            };
            job.atom.run(format!("job {}", job.name).into(), job.scoping, cancel, attempt).await
        });
        work.instrument(span).await
    }

    pub(super) async fn run_and_log(self: &Arc<Self>) {
        if let Err(failure) = self.run().await {
            let (provision, cause) = (self.atom.provision(), self.atom.loggable(&failure));
            tracing::error!(
                provision,
                job = &*self.name,
                kind = failure.kind.name(),
                ?cause,
                "the job failed"
            );
        }
    }
}
