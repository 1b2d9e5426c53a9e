//! The built-in atoms of Elements, one folder each.

#[cfg(feature = "cassandra")]
mod cassandra;
pub mod cluster;
mod files;
pub mod http_server;
pub mod jobs;
mod lacking;
#[cfg(feature = "mongodb")]
mod mongodb;
#[cfg(feature = "neo4j")]
mod neo4j;
mod quantity;
pub mod sql;

use std::sync::Arc;

use elements_runtime::Builtin;

/// Every built-in, for [`elements_runtime::Options`].
pub fn all() -> Vec<Arc<dyn Builtin>> {
    let mut all: Vec<Arc<dyn Builtin>> = vec![
        #[cfg(feature = "cassandra")]
        cassandra::builtin(),
        Arc::new(cluster::ClusterBuiltin),
        Arc::new(files::FilesBuiltin::default()),
        Arc::new(http_server::HttpBuiltin::default()),
        Arc::new(jobs::JobsBuiltin::default()),
        #[cfg(feature = "mongodb")]
        mongodb::builtin(),
        #[cfg(feature = "neo4j")]
        neo4j::builtin(),
        Arc::new(sql::SqlBuiltin),
    ];
    for kind in elements_drivers::Kind::ALL {
        if all.iter().all(|builtin| builtin.name() != kind.name()) {
            all.push(Arc::new(lacking::Lacking(kind)));
        }
    }
    all
}

/// The manual's example of embedding, as a doc test.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/contributing/architecture.md")]
struct Manual;
