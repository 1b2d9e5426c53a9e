//! The built-in atoms of Elements. Each is a crate in a folder of its own, and this one gathers them.

mod cluster_parts;
mod lacking;

use std::sync::Arc;

pub use elements_builtin_cluster as cluster;
pub use elements_builtin_http_server as http_server;
pub use elements_builtin_jobs as jobs;
pub use elements_builtin_sql as sql;
use elements_runtime::Builtin;

/// Every built-in, for [`elements_runtime::Options`].
pub fn all() -> Vec<Arc<dyn Builtin>> {
    // The build script lists the dependencies that are built-ins.
    let all = include!(concat!(env!("OUT_DIR"), "/builtins.rs"));
    all.into_iter().map(cluster_parts::add).collect()
}

/// The manual's example of embedding, as a doc test.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/contributing/architecture.md")]
struct Manual;
