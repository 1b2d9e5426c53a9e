//! `elements:atom/transforms`: one segment in a sandbox and a scope of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use elements_nats::wire::{Fault, Identity};
use elements_provision::Lifetime;
use elements_runtime::errors::Error;
use elements_runtime::{Atom, AtomCall, Entry, Export, Probe, Work};
use elements_scope::{Failure, Resources, Slot};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(super) const INTERFACE: &str = "elements:atom/transforms@0.1.1";

type Output = (Result<Vec<u8>, Error>,);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Segment {
    pub(super) number: u64,
    pub(super) body: Bytes,
    pub(super) caller: Option<Identity>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Finished {
    pub(super) result: Result<Bytes, Fault>,
    /// Whether its scope has left something behind, which a retry of the request would do twice.
    pub(super) has_effects: bool,
}

/// Marks the scope of a segment, and holds the transform that it has entered last.
#[derive(Default)]
pub(super) struct Progress(Mutex<Option<Arc<Mutex<String>>>>);

impl Slot for Progress {}

impl Progress {
    /// That of the segment which `scope` works for, if any.
    pub(super) fn of(scope: &Resources) -> Option<Arc<Mutex<String>>> {
        scope.lineage().find_map(|scope| scope.existing::<Self>(0)?.0.lock().clone())
    }
}

pub(crate) async fn list(probe: &Probe<'_>) -> Result<Vec<String>, Failure> {
    if !probe.exports(INTERFACE) {
        return Ok(Vec::new());
    }
    let list = probe.export::<(), (Vec<String>,)>(INTERFACE, "list-transforms")?;
    Ok(probe.call::<(Vec<String>,)>(list).await?.0)
}

pub(super) struct Worker {
    /// The atom's name, and the SHA-256 of its component.
    pub(super) identity: (String, String),
    pub(super) atom: Arc<Atom>,
    pub(super) begun: AtomicU64,
    run: Export,
    /// Shared by all workers of the provision.
    lanes: Arc<Semaphore>,
}

impl Worker {
    /// Fails with a cause and a remedy.
    pub(super) fn new(
        atom: &Arc<Atom>,
        lanes: Arc<Semaphore>,
    ) -> Result<Self, (String, &'static str)> {
        if atom.declaration().lifetime == Lifetime::Singleton {
            return Err(("a singleton would wait for itself".to_owned(), "change its `lifetime`"));
        }
        let run = atom.probe().export::<(&[u8],), Output>(INTERFACE, "run");
        Ok(Self {
            run: run
                .map_err(|failure| (failure.message, "give the atom a `#[transform]` method"))?,
            identity: (atom.declaration().name.clone(), atom.declared().digest().to_owned()),
            atom: atom.clone(),
            begun: AtomicU64::new(0),
            lanes,
        })
    }

    /// # Cancel safety
    ///
    /// Dropping the future aborts the segment's scope, unless its commit has begun.
    pub(super) async fn run(self: Arc<Self>, segment: Segment) -> Finished {
        let lane = self.lanes.clone().acquire_owned().await.ok();
        self.begun.fetch_add(1, Ordering::Relaxed);
        let mut call = AtomCall::scoped("catalyst segment");
        call.caller = segment.caller.clone().map(Identity::into_caller);
        // The requests that wait for their segments may be all that admission lets in.
        call.skip_admission();
        let atom = self.atom.clone();
        atom.call(call, Running { worker: self, segment, transform: Arc::default(), _lane: lane })
            .await
    }

    fn blame(&self, failure: Failure, transform: &str, number: u64) -> Fault {
        let atom = &self.identity.0;
        let what = match transform {
            "" => format!("`{atom}`"),
            _ => format!("the transform `{transform}` of `{atom}`"),
        };
        let failure = failure
            .context(format_args!("{what} failed on segment {number}"))
            .with_detail("atom", atom)
            .with_detail("transform", transform)
            .with_detail("segment", number.to_string());
        Fault::of(failure, &self.atom)
    }
}

struct Running {
    worker: Arc<Worker>,
    segment: Segment,
    /// The one that the segment has entered last.
    transform: Arc<Mutex<String>>,
    _lane: Option<OwnedSemaphorePermit>,
}

impl Work for Running {
    type Value = Bytes;
    type Outcome = Finished;

    async fn attempt(&self, entry: Entry) -> Result<Bytes, Failure> {
        if let Some(scope) = entry.resources() {
            *scope.slot::<Progress>(0).0.lock() = Some(self.transform.clone());
        }
        Ok(entry.call::<_, Output>(self.worker.run, (&self.segment.body[..],)).await?.0?.into())
    }

    async fn finish(self, result: Result<Bytes, Failure>, has_effects: bool) -> Finished {
        let blame =
            |failure| self.worker.blame(failure, &self.transform.lock(), self.segment.number);
        Finished { result: result.map_err(blame), has_effects }
    }
}
