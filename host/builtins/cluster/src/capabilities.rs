//! What a cluster does for other built-ins.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::stream;
use async_trait::async_trait;
use elements_capabilities::broadcast::{Broadcast, Participant};
use elements_capabilities::coordination::{self, Leases};
use elements_nats::{Link, Membership, Space};
use elements_scope::Failure;

use crate::Cluster;
use crate::lease::Lease;

/// What other built-ins have asked for before the launch.
#[derive(Clone, Default)]
pub(crate) struct Requirements {
    pub(crate) streams: Vec<stream::Config>,
    pub(crate) topics: Vec<(&'static str, Arc<dyn Participant>)>,
    pub(crate) lanes: u32,
    pub(crate) workers: Vec<(String, String)>,
}

#[async_trait]
impl Membership for Cluster {
    fn space(&self) -> &Space {
        &self.space
    }

    fn failure_timeout(&self) -> Duration {
        self.config.failure_timeout()
    }

    fn has_nats(&self) -> bool {
        self.address.is_some()
    }

    fn add_stream(&self, stream: stream::Config) {
        self.requirements.lock().streams.push(stream);
    }

    async fn connect(&self) -> Result<Option<&Arc<Link>>, Failure> {
        let Some(address) = &self.address else { return Ok(None) };
        self.link.get_or_try_init(|| self.open_link(address)).await.map(Some)
    }

    fn link(&self) -> Option<&Arc<Link>> {
        self.link.get()
    }

    fn offer_lanes(&self, lanes: u32, workers: Vec<(String, String)>) {
        let mut requirements = self.requirements.lock();
        (requirements.lanes, requirements.workers) = (lanes, workers);
    }

    fn lanes_for(&self, worker: &(String, String)) -> u32 {
        self.joined.get().map_or(0, |joined| joined.members.lanes_for(worker))
    }
}

impl Broadcast for Cluster {
    fn join(&self, topic: &'static str, participant: Arc<dyn Participant>) {
        self.requirements.lock().topics.push((topic, participant));
    }
}

#[async_trait]
impl Leases for Cluster {
    async fn take(&self, name: &str) -> Result<Option<Box<dyn coordination::Lease>>, Failure> {
        let link = self.joined_link()?;
        let lease = link.while_up(Lease::take(link.clone(), name, self.config.job_lease())).await?;
        Ok(lease.map(|lease| Box::new(lease) as _))
    }
}
