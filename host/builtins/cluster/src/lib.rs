//! `cluster`: joins this host to others through NATS, for remote calls and for other built-ins.

mod address;
mod broadcast;
mod capabilities;
mod config;
mod lease;
mod members;
mod remote;
mod schedules;
mod service;

use std::sync::Arc;

use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Service, Setup};

pub use self::members::Member;
pub use self::service::{Cluster, ClusterStatus};

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(ClusterBuiltin)
}

struct ClusterBuiltin;

impl Builtin for ClusterBuiltin {
    fn name(&self) -> &'static str {
        "cluster"
    }

    fn is_unique(&self) -> bool {
        true
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(config::Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(Cluster::new(&setup)?))
    }
}
