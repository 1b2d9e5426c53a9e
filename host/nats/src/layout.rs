//! The streams and buckets that a host needs on NATS.

use std::time::Duration;

use async_nats::jetstream::context::GetStreamErrorKind;
use async_nats::jetstream::object_store::{self, ObjectStore};
use async_nats::jetstream::{self, ErrorCode, kv, stream};
use tokio::time::sleep;

use super::Space;
use super::link::PAUSE;
use super::quota::Quota;

/// How long NATS keeps segments and large payloads, and so the longest that anyone can wait.
pub const LONGEST_WAIT: Duration = Duration::from_secs(60 * 60);

/// The fewest that outlast the loss of one server.
const SAFE_REPLICAS: usize = 3;

/// The buckets of a tenant.
pub struct Stores {
    /// Keys that lapse unless they are renewed.
    pub leases: kv::Store,
    /// The last firings of jobs, their pauses, and who runs them.
    pub jobs: kv::Store,
    /// What is too large for a message.
    pub(crate) parcels: ObjectStore,
    /// How many messages a consumer may have handed out at a time.
    pub(crate) unacknowledged: i64,
}

/// What a host needs on the server.
pub(super) struct Layout {
    pub(super) space: Space,
    pub(super) replicas: usize,
    pub(super) lease_time: Duration,
    pub(super) streams: Vec<stream::Config>,
}

impl Layout {
    /// For a provision that does not say how many replicas: as many as the streams have, and for
    /// new ones three if the cluster can place them.
    pub(super) async fn choose_replicas(
        &mut self,
        jetstream: &jetstream::Context,
    ) -> Result<(), async_nats::Error> {
        let bucket = self.space.store("leases");
        let existing = || async {
            match jetstream.get_stream(format!("KV_{bucket}")).await {
                Ok(stream) => Ok(Some(stream.cached_info().config.num_replicas)),
                Err(error) if matches!(error.kind(), GetStreamErrorKind::JetStream(cause) if cause.error_code() == ErrorCode::STREAM_NOT_FOUND) => {
                    Ok(None)
                }
                Err(error) => Err(error),
            }
        };
        let mut replicas = existing().await?;
        if replicas.is_none() {
            let quota = Quota::of(jetstream, SAFE_REPLICAS).await?;
            let config = bucket_config(jetstream, &quota, bucket.clone(), self.lease_time).await;
            // Whether this host or another has created it shows next.
            let _ = jetstream.create_key_value(config).await;
            replicas = existing().await?;
        }
        self.replicas = replicas.unwrap_or(1);
        Ok(())
    }

    /// Hosts that start together may get in each other's way.
    pub(super) async fn create_patiently(
        &self,
        jetstream: &jetstream::Context,
    ) -> Result<Stores, async_nats::Error> {
        for _ in 0..2 {
            match self.create(jetstream).await {
                Ok(stores) => return Ok(stores),
                Err(_) => sleep(PAUSE.mul_f64(fastrand::f64())).await,
            }
        }
        self.create(jetstream).await
    }

    pub(super) async fn create(
        &self,
        jetstream: &jetstream::Context,
    ) -> Result<Stores, async_nats::Error> {
        let num_replicas = self.replicas;
        let quota = &Quota::of(jetstream, num_replicas).await?;
        let bucket = |bucket: String, max_age| async move {
            let config = bucket_config(jetstream, quota, bucket, max_age).await;
            jetstream.create_or_update_key_value(config).await
        };
        let leases = bucket(self.space.store("leases"), self.lease_time).await?;
        let jobs = bucket(self.space.store("jobs"), Duration::ZERO).await?;
        for stream in &self.streams {
            let max_bytes = quota.size_of(jetstream, &stream.name).await;
            let mut config = stream::Config { num_replicas, max_bytes, ..stream.clone() };
            if max_bytes > 0 {
                // What a full stream refuses waits at its sender. What it drops would be lost.
                config.discard = stream::DiscardPolicy::New;
            }
            jetstream.create_or_update_stream(config).await?;
        }
        let (bucket, max_age) = (self.space.store("parcels"), LONGEST_WAIT);
        let parcels = match jetstream.get_object_store(&bucket).await {
            Ok(parcels) => {
                // The client can update an object store only as the stream behind it.
                let config = jetstream
                    .get_stream(format!("OBJ_{bucket}"))
                    .await?
                    .cached_info()
                    .config
                    .clone();
                if config.num_replicas != num_replicas {
                    jetstream.update_stream(stream::Config { num_replicas, ..config }).await?;
                }
                parcels
            }
            Err(_) => {
                let max_bytes = quota.size_of(jetstream, &format!("OBJ_{bucket}")).await;
                let config = object_store::Config {
                    bucket,
                    max_age,
                    max_bytes,
                    num_replicas,
                    ..Default::default()
                };
                jetstream.create_object_store(config).await?
            }
        };
        Ok(Stores { leases, jobs, parcels, unacknowledged: quota.unacknowledged })
    }
}

async fn bucket_config(
    jetstream: &jetstream::Context,
    quota: &Quota,
    bucket: String,
    max_age: Duration,
) -> kv::Config {
    let max_bytes = quota.size_of(jetstream, &format!("KV_{bucket}")).await;
    let num_replicas = quota.replicas;
    kv::Config { bucket, max_age, max_bytes, history: 1, num_replicas, ..Default::default() }
}
