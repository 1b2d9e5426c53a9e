//! The last firings and the pauses of jobs, in the bucket `jobs`.

use async_nats::jetstream::kv::UpdateErrorKind;
use async_trait::async_trait;
use bytes::Bytes;
use elements_capabilities::coordination::SharedSchedules;
use elements_nats::{token, unavailable};
use elements_scope::Failure;

use crate::Cluster;

#[async_trait]
impl SharedSchedules for Cluster {
    async fn claim(&self, job: &str, schedule: &str, time: i64) -> Result<bool, Failure> {
        let link = self.joined_link()?;
        let (jobs, key) = (&link.stores.jobs, format!("fired.{}.{}", token(job), token(schedule)));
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
        link.while_up(claiming).await
    }

    async fn is_paused(&self, job: &str) -> Result<bool, Failure> {
        let link = self.joined_link()?;
        let reading = async { link.stores.jobs.get(pause_key(job)).await.map_err(unavailable) };
        Ok(link.while_up(reading).await?.is_some_and(|value| value == "true"))
    }

    async fn pause(&self, job: &str, paused: bool) -> Result<(), Failure> {
        let link = self.joined_link()?;
        let value = Bytes::from(paused.to_string());
        let writing =
            async { link.stores.jobs.put(pause_key(job), value).await.map_err(unavailable) };
        link.while_up(writing).await.map(drop)
    }
}

fn pause_key(job: &str) -> String {
    format!("paused.{}", token(job))
}
