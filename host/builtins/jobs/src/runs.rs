//! Decides whether a job runs now: on this host, and in a cluster among all hosts.

use std::sync::Arc;

use elements_capabilities::coordination::{Leases, SharedSchedules};
use elements_runtime::Attachment;
use elements_scope::{Cancel, Failure};
use tokio::task::JoinHandle;
use tokio_util::task::TaskTracker;

use super::job::Job;
use super::record::Turn;
use super::schedule::Schedule;

#[derive(Clone, Default)]
pub(super) struct Runs {
    tracker: TaskTracker,
    leases: Option<Arc<dyn Leases>>,
    shared: Option<Arc<dyn SharedSchedules>>,
}

impl Runs {
    pub(super) fn new(attachment: &Attachment<'_>) -> Self {
        let (leases, shared) = (attachment.capability(), attachment.capability());
        Self { tracker: TaskTracker::new(), leases, shared }
    }

    /// Waits for the runs that are under way.
    pub(super) async fn finish(&self) {
        self.tracker.close();
        self.tracker.wait().await;
    }

    /// None if a run is under way that this one may not overlap.
    pub(super) async fn begin(
        &self,
        job: &Arc<Job>,
        may_overlap: bool,
    ) -> Result<Option<JoinHandle<Result<(), Failure>>>, Failure> {
        let Some(turn) = Turn::take(&job.record, may_overlap) else { return Ok(None) };
        let cancel = Cancel::default();
        let run = job.clone().run(turn, cancel.clone());
        let Some(leases) = self.leases.as_ref().filter(|_| !may_overlap) else {
            return Ok(Some(self.tracker.spawn(run)));
        };
        let lease = leases.take(&job.name).await?;
        Ok(lease.map(|lease| self.tracker.spawn(lease.hold(cancel, Box::pin(run)))))
    }

    pub(super) async fn pause(&self, job: &Job, paused: bool) -> Result<(), Failure> {
        if let Some(shared) = &self.shared {
            shared.pause(&job.name, paused).await?;
        }
        job.record.lock().paused = paused;
        Ok(())
    }

    pub(super) async fn follow(self, schedule: Arc<Schedule>, job: Arc<Job>) {
        let mut firings = schedule.firings(self.shared.is_some());
        let _ = self.learn_of_a_pause(&job).await;
        while let Some(time) = firings.next().await {
            match self.fire(&schedule, &job, time.timestamp_millis()).await {
                Ok(true) => {}
                Ok(false) => {
                    tracing::warn!(
                        job = &*job.name,
                        "a firing is skipped, because the last run has not ended"
                    );
                }
                Err(failure) => {
                    tracing::warn!(job = &*job.name, "a firing is skipped on this host: {failure}")
                }
            }
        }
    }

    /// Says whether the firing is seen to: run here, left to another host, or paused.
    async fn fire(&self, schedule: &Schedule, job: &Arc<Job>, time: i64) -> Result<bool, Failure> {
        self.learn_of_a_pause(job).await?;
        if job.record.lock().paused {
            return Ok(true);
        }
        if let Some(shared) = &self.shared
            && !shared.claim(&job.name, &schedule.to_string(), time).await?
        {
            return Ok(true);
        }
        Ok(self.begin(job, schedule.overlap).await?.is_some())
    }

    async fn learn_of_a_pause(&self, job: &Job) -> Result<(), Failure> {
        if let Some(shared) = &self.shared {
            let paused = shared.is_paused(&job.name).await?;
            job.record.lock().paused = paused;
        }
        Ok(())
    }
}
