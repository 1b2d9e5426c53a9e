//! `messages`: out through an outbox in the scope's transaction, and in through a table of seen ids.

mod broker;
mod config;
mod guest;
mod relay;
mod service;
mod stream;
mod subject;
mod subscription;
mod tables;

use std::sync::Arc;

use async_trait::async_trait;
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Probe, Service, Setup};
use elements_scope::Failure;
use wasmtime::component::{HasSelf, Linker};

use self::generated::elements::atom::messages as wit;

#[allow(missing_docs, reason = "generated from the WIT, which has the documentation")]
mod generated {
    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "import elements:atom/messages@0.1.1;",
        imports: { default: async },
        with: {
            "elements:atom/errors": elements_runtime::errors,
        },
    });
}

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(MessagesBuiltin)
}

struct MessagesBuiltin;

#[async_trait]
impl Builtin for MessagesBuiltin {
    fn name(&self) -> &'static str {
        "messages"
    }

    fn is_unique(&self) -> bool {
        true
    }

    fn offers(&self) -> &'static [&'static str] {
        &[guest::INTERFACE]
    }

    fn drives(&self) -> &'static [&'static str] {
        &[subscription::INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        wit::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(config::Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(service::Messages::new(&setup)?))
    }

    async fn inspect(
        &self,
        probe: &Probe<'_>,
    ) -> Result<Option<(&'static str, Vec<String>)>, Failure> {
        let subscriptions = subscription::list(probe).await?.into_iter();
        let lines = subscriptions.map(|one| format!("{} takes {}", one.name, one.pattern));
        Ok(Some(("subscriptions", lines.collect())))
    }
}
