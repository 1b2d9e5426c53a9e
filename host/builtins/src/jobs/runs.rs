//! Decides whether a job runs now: on this host, and in a cluster among all hosts.

use std::sync::Arc;

use elements_scope::{Cancel, Failure};
use tokio::task::JoinHandle;
use tokio_util::task::TaskTracker;

use super::job::Job;
use super::record::Turn;
use super::schedule::Schedule;
use crate::cluster::Roster;

pub(super) struct Runs {
    pub(super) tracker: TaskTracker,
    pub(super) roster: Option<Roster>,
}

impl Runs {
    /// None if a run is under way that this one may not overlap.
    pub(super) async fn begin(
        &self,
        job: &Arc<Job>,
        may_overlap: bool,
    ) -> Result<Option<JoinHandle<Result<(), Failure>>>, Failure> {
        let Some(turn) = Turn::take(&job.record, may_overlap) else { return Ok(None) };
        let cancel = Cancel::default();
        let run = job.clone().run(turn, cancel.clone());
        let Some(roster) = self.roster.as_ref().filter(|_| !may_overlap) else {
            return Ok(Some(self.tracker.spawn(run)));
        };
        let lease = roster.lease(&job.name).await?;
        Ok(lease.map(|lease| self.tracker.spawn(lease.hold(cancel, run))))
    }

    pub(super) async fn pause(&self, job: &Job, paused: bool) -> Result<(), Failure> {
        if let Some(roster) = &self.roster {
            roster.pause(&job.name, paused).await?;
        }
        job.record.lock().paused = paused;
        Ok(())
    }

    pub(super) async fn follow(self, schedule: Arc<Schedule>, job: Arc<Job>) {
        let mut firings = schedule.firings(self.roster.is_some());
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
        if let Some(roster) = &self.roster
            && !roster.claim(&job.name, &schedule.to_string(), time).await?
        {
            return Ok(true);
        }
        Ok(self.begin(job, schedule.overlap).await?.is_some())
    }

    async fn learn_of_a_pause(&self, job: &Job) -> Result<(), Failure> {
        if let Some(roster) = &self.roster {
            let paused = roster.is_paused(&job.name).await?;
            job.record.lock().paused = paused;
        }
        Ok(())
    }
}
