use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::stream;
use async_trait::async_trait;
use elements_scope::Failure;

use crate::{Link, Space};

/// After how long a silent host counts as dead, unless the provision says otherwise.
pub const DEFAULT_FAILURE_TIMEOUT: Duration = Duration::from_secs(5);

/// This host's place in a cluster, as a capability for other built-ins.
#[async_trait]
pub trait Membership: Send + Sync {
    /// The names of the cluster and of the tenant.
    fn space(&self) -> &Space;

    /// After how long a silent host counts as dead.
    fn failure_timeout(&self) -> Duration;

    /// Whether there can be other hosts.
    fn has_nats(&self) -> bool;

    /// Has a stream created with the connection, and again if NATS loses it. Call it in `attach`.
    fn add_stream(&self, stream: stream::Config);

    /// Connects, if that has not happened yet. None for a host that works alone.
    async fn connect(&self) -> Result<Option<&Arc<Link>>, Failure>;

    /// The connection, once it is made.
    fn link(&self) -> Option<&Arc<Link>>;

    /// Tells the other hosts, for as long as this one serves, how many segments it runs at once and
    /// for which atoms. Each is a name with the SHA-256 of its component. Call it in `attach`.
    fn offer_lanes(&self, lanes: u32, workers: Vec<(String, String)>);

    /// The lanes that the other hosts offer for an atom.
    fn lanes_for(&self, worker: &(String, String)) -> u32;
}
