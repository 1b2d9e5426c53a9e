//! `http-server`: serves the routes of atoms.

mod activity;
mod address;
mod auth;
mod body;
mod config;
mod connection;
mod endpoint;
mod exchange;
mod folder;
mod idempotency;
mod interceptor;
mod listener;
mod message;
mod middleware;
mod mounts;
mod numbering;
mod openapi;
mod pattern;
mod problem;
mod refusals;
mod routes;
mod service;
mod site;
mod stall;
mod standard;
mod tls;

use std::sync::Arc;

use async_trait::async_trait;
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Probe, Service, Setup};
use elements_scope::Failure;

use self::config::Config;
use self::listener::Listeners;
pub use self::service::HttpServer;

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(HttpBuiltin::default())
}

#[derive(Default)]
struct HttpBuiltin {
    listeners: Arc<Listeners>,
}

#[async_trait]
impl Builtin for HttpBuiltin {
    fn name(&self) -> &'static str {
        "http-server"
    }

    fn drives(&self) -> &'static [&'static str] {
        &[routes::INTERFACE, interceptor::INTERFACE, standard::INTERFACE]
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(HttpServer::new(&setup, self.listeners.clone())?))
    }

    async fn inspect(
        &self,
        probe: &Probe<'_>,
    ) -> Result<Option<(&'static str, Vec<String>)>, Failure> {
        if !probe.exports(routes::INTERFACE) {
            return Ok(None);
        }
        let lines = routes::list(probe)
            .await?
            .into_iter()
            .map(|route| format!("{} {}", route.method, route.path));
        Ok(Some(("routes", lines.collect())))
    }
}
