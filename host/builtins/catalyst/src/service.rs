//! One declared `catalyst` atom.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_nats::jetstream::stream::{self, RetentionPolicy};
use async_trait::async_trait;
use elements_nats::{LONGEST_WAIT, Membership, Tasks};
use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Attachment, ConfigKey, Metrics, Service, Setup};
use tokio::sync::Semaphore;

use crate::config::Config;
use crate::worker::{self, Worker};
use crate::{dispatch, guest};

pub(super) struct Catalyst {
    pub(super) lanes: u32,
    pub(super) wait_time: Duration,
    pub(super) wait_time_key: ConfigKey,
    workers: OnceLock<Vec<Arc<Worker>>>,
    /// If it has workers.
    cluster: OnceLock<Arc<dyn Membership>>,
    /// Whether this host takes segments from NATS. Until then it keeps its own to itself.
    is_serving: AtomicBool,
    pub(super) tasks: Tasks,
}

impl Catalyst {
    pub(super) fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
        let (config, wait_time_key): (Config, _) = (setup.config()?, setup.key(&["wait-time"]));
        let wait_time = config.wait_time.map_or(LONGEST_WAIT, |span| span.0);
        if wait_time > LONGEST_WAIT {
            return Err(wait_time_key.error("it is too long").help("give it at most 1h").into());
        }
        let threads = || tokio::runtime::Handle::current().metrics().num_workers().min(256) as u32;
        Ok(Self {
            lanes: config.lanes.unwrap_or_else(threads),
            wait_time,
            wait_time_key,
            workers: OnceLock::new(),
            cluster: OnceLock::new(),
            is_serving: AtomicBool::new(false),
            tasks: Tasks::default(),
        })
    }

    pub(super) fn workers(&self) -> &[Arc<Worker>] {
        self.workers.get().map_or(&[], Vec::as_slice)
    }

    /// The cluster, once this host takes segments from it.
    pub(super) fn serving_cluster(&self) -> Option<&Arc<dyn Membership>> {
        self.cluster.get().filter(|_| self.is_serving.load(Ordering::Acquire))
    }

    fn join(&self, cluster: Arc<dyn Membership>) {
        let identities = self.workers().iter().map(|worker| worker.identity.clone());
        cluster.offer_lanes(self.lanes, identities.collect());
        cluster.add_stream(stream::Config {
            name: cluster.space().store("segments"),
            subjects: vec![cluster.space().subject("segments.>")],
            retention: RetentionPolicy::WorkQueue,
            max_age: LONGEST_WAIT,
            ..Default::default()
        });
        self.cluster.get_or_init(|| cluster);
    }
}

#[async_trait]
impl Service for Catalyst {
    async fn attach(&self, mut attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let (mut workers, mut errors) = (Vec::new(), Diagnostics::default());
        let room = Arc::new(Semaphore::new(self.lanes as usize));
        for atom in std::mem::take(&mut attachment.atoms).into_iter().map(Arc::new) {
            if !attachment.drives(&atom, worker::INTERFACE)
                && !attachment.offers_to(&atom, guest::INTERFACE)
            {
                continue;
            }
            match Worker::new(&atom, room.clone()) {
                Ok(worker) => workers.push(Arc::new(worker)),
                Err((cause, help)) => {
                    let message =
                        format!("`{}` cannot use Catalyst: {cause}", atom.declaration().name);
                    errors.push(Diagnostic::new(message, &atom.declaration().place).help(help));
                }
            }
        }
        if !self.workers.get_or_init(|| workers).is_empty()
            && let Some(cluster) = attachment.capability()
        {
            self.join(cluster);
        }
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn summary(&self) -> Vec<String> {
        let line = |worker: &Arc<Worker>| format!("runs the segments of {}", worker.identity.0);
        self.workers().iter().map(line).collect()
    }

    fn metrics(&self, metrics: &mut Metrics) {
        let segments = self.workers().iter().map(|worker| worker.begun.load(Ordering::Relaxed));
        let help = "Segments that have begun to run on this host.";
        metrics.add("catalyst_segments_total", help, &[], segments.sum());
    }

    fn waits_for_work(&self) -> bool {
        self.cluster.get().is_some_and(|cluster| cluster.has_nats())
    }

    fn serve(&self) -> Vec<String> {
        if let Some(link) = self.cluster.get().and_then(|cluster| cluster.link()) {
            for worker in self.workers() {
                dispatch::serve(worker, link, self.lanes, &self.tasks);
            }
            self.is_serving.store(true, Ordering::Release);
        }
        Vec::new()
    }

    async fn drain(&self) {
        self.tasks.drain().await;
    }

    async fn shutdown(&self) {
        self.tasks.stop();
    }
}

impl Drop for Catalyst {
    fn drop(&mut self) {
        self.tasks.stop();
    }
}
