//! What a NATS account allows.

use async_nats::jetstream::Context;
use async_nats::jetstream::account::Limits;

/// The most that a stream reserves of an account which demands a size for each.
const LARGEST_SHARE: i64 = 1 << 30;
/// A tenant has five streams at most, so three tenants fit into an account.
const SHARES: i64 = 16;
const MOST_UNACKNOWLEDGED: i64 = 65_536;

pub(super) struct Quota {
    /// On how many servers the streams are kept to which it applies.
    pub(super) replicas: usize,
    /// The size of a new stream, where it must have one.
    share: Option<i64>,
    /// How many messages a consumer may have handed out at a time.
    pub(super) unacknowledged: i64,
}

impl Quota {
    pub(super) async fn of(
        jetstream: &Context,
        replicas: usize,
    ) -> Result<Self, async_nats::Error> {
        let account = jetstream.query_account().await?;
        let limits =
            account.tiers.get(&format!("R{replicas}")).map_or(account.limits, |tier| tier.limits);
        let Limits { max_storage, storage_max_stream_bytes, max_ack_pending, .. } = limits;
        let copies = i64::try_from(replicas)?.max(1);
        let least = |most, limits: &[Option<i64>]| {
            limits.iter().flatten().copied().filter(|limit| *limit > 0).fold(most, i64::min)
        };
        let sizes = [max_storage.map(|bytes| bytes / SHARES / copies), storage_max_stream_bytes];
        Ok(Self {
            replicas,
            share: limits.max_bytes_required.then(|| least(LARGEST_SHARE, &sizes)),
            unacknowledged: least(MOST_UNACKNOWLEDGED, &[Some(max_ack_pending)]),
        })
    }

    /// The `max_bytes` of a stream, or -1 for none. One that the stream has stays, as an operator
    /// may have raised it.
    pub(super) async fn size_of(&self, jetstream: &Context, stream: &str) -> i64 {
        let Some(share) = self.share else { return -1 };
        let existing = jetstream.get_stream(stream).await.ok();
        existing
            .map(|stream| stream.cached_info().config.max_bytes)
            .filter(|size| *size > 0)
            .unwrap_or(share)
    }
}
