//! `catalyst`: runs the segments of an atom's request on every core, and on every host that has the
//! same component under the same name.

mod config;
mod dispatch;
mod guest;
mod request;
mod service;
mod worker;

use std::sync::Arc;

use async_trait::async_trait;
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Probe, Service, Setup};
use elements_scope::Failure;
use wasmtime::component::{HasSelf, Linker};

use self::generated::elements::atom::catalyst as wit;

#[allow(missing_docs, reason = "generated from the WIT, which has the documentation")]
mod generated {
    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "import elements:atom/catalyst@0.1.1;",
        imports: { default: async },
        with: {
            "elements:atom/errors": elements_runtime::errors,
            "elements:atom/catalyst.request": crate::request::Request,
        },
    });
}

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(CatalystBuiltin)
}

struct CatalystBuiltin;

#[async_trait]
impl Builtin for CatalystBuiltin {
    fn name(&self) -> &'static str {
        "catalyst"
    }

    fn is_unique(&self) -> bool {
        true
    }

    fn offers(&self) -> &'static [&'static str] {
        &[guest::INTERFACE]
    }

    fn drives(&self) -> &'static [&'static str] {
        &[worker::INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        wit::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(config::Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(service::Catalyst::new(&setup)?))
    }

    async fn inspect(
        &self,
        probe: &Probe<'_>,
    ) -> Result<Option<(&'static str, Vec<String>)>, Failure> {
        Ok(Some(("transforms", worker::list(probe).await?)))
    }
}
