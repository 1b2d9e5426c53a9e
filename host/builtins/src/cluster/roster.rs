//! Which host runs a job.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::kv::UpdateErrorKind;
use bytes::Bytes;
use elements_scope::Failure;

use super::Link;
use super::lease::Lease;
use super::link::unavailable;
use super::space::token;

#[derive(Clone)]
pub(crate) struct Roster {
    pub(super) link: Arc<Link>,
    pub(super) lease_time: Duration,
}

impl Roster {
    /// Whether this host is the first to ask for the firing at `time`, in milliseconds since 1970.
    pub(crate) async fn claim(
        &self,
        job: &str,
        schedule: &str,
        time: i64,
    ) -> Result<bool, Failure> {
        let (jobs, key) =
            (&self.link.stores.jobs, format!("fired.{}.{}", token(job), token(schedule)));
        let claiming = async {
            let last = jobs.entry(&key).await.map_err(unavailable)?;
            let fired = last
                .as_ref()
                .and_then(|last| str::from_utf8(&last.value).ok()?.parse::<i64>().ok());
            if fired >= Some(time) {
                return Ok(false);
            }
            match jobs
                .update(&key, time.to_string().into(), last.map_or(0, |last| last.revision))
                .await
            {
                Ok(_) => Ok(true),
                Err(error) if error.kind() == UpdateErrorKind::WrongLastRevision => Ok(false),
                Err(error) => Err(unavailable(error)),
            }
        };
        self.link.while_up(claiming).await
    }

    /// None if some host has it.
    pub(crate) async fn lease(&self, job: &str) -> Result<Option<Lease>, Failure> {
        self.link.while_up(Lease::take(self.link.clone(), job, self.lease_time)).await
    }

    pub(crate) async fn is_paused(&self, job: &str) -> Result<bool, Failure> {
        let reading =
            async { self.link.stores.jobs.get(pause_key(job)).await.map_err(unavailable) };
        Ok(self.link.while_up(reading).await?.is_some_and(|value| value == "true"))
    }

    pub(crate) async fn pause(&self, job: &str, paused: bool) -> Result<(), Failure> {
        let value = Bytes::from(paused.to_string());
        let writing =
            async { self.link.stores.jobs.put(pause_key(job), value).await.map_err(unavailable) };
        self.link.while_up(writing).await.map(drop)
    }
}

fn pause_key(job: &str) -> String {
    format!("paused.{}", token(job))
}
