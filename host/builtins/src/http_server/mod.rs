//! `http-server`: serves the routes of atoms.

mod address;
mod exchange;
mod idempotency;
mod listener;
mod problem;
mod routes;
mod site;
mod stall;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use elements_provision::{Diagnostics, Place};
use elements_runtime::{Attachment, Builtin, Claim, Probe, Service, Setup};
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;

use self::address::Address;
use self::idempotency::{Idempotency, IdempotencyConfig};
use self::listener::{Listener, Listeners};
use self::site::Site;
use crate::quantity::Span;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct Config {
    /// Where to listen, such as `http://127.0.0.1:8080/api`.
    #[schemars(length(min = 1))]
    addresses: Vec<String>,
    /// How long a client may stay silent, or leave a response unread. Default: 30s.
    client_timeout: Option<Span>,
    /// Turns on the `Idempotency-Key` header.
    idempotency: Option<IdempotencyConfig>,
}

#[derive(Default)]
pub(crate) struct HttpBuiltin {
    listeners: Arc<Listeners>,
}

#[async_trait]
impl Builtin for HttpBuiltin {
    fn name(&self) -> &'static str {
        "http-server"
    }

    fn drives(&self) -> &'static [&'static str] {
        &[routes::INTERFACE]
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        let config: Config = setup.config()?;
        let (mut addresses, mut errors) = (Vec::new(), Diagnostics::default());
        for (index, text) in config.addresses.iter().enumerate() {
            match Address::parse(text, setup.provision_id) {
                Ok(address) if addresses.contains(&address) => {}
                Ok(address) => addresses.push(address),
                Err(cause) => errors.push(
                    setup
                        .error(&["addresses", &index.to_string()], cause)
                        .help("write it like `http://127.0.0.1:8080/api`"),
                ),
            }
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        Ok(Arc::new(HttpServer {
            addresses,
            client_timeout: config.client_timeout.map_or(Duration::from_secs(30), |span| span.0),
            idempotency: config
                .idempotency
                .map(|config| (config, setup.declaration.config.place(&["idempotency"]))),
            listeners: self.listeners.clone(),
            site: OnceLock::new(),
            bound: Mutex::default(),
        }))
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

/// One declared `http-server`.
pub struct HttpServer {
    addresses: Vec<Address>,
    client_timeout: Duration,
    idempotency: Option<(IdempotencyConfig, Place)>,
    listeners: Arc<Listeners>,
    site: OnceLock<Arc<Site>>,
    /// One for each address, from `start` until `drain`.
    bound: Mutex<Vec<Arc<Listener>>>,
}

#[async_trait]
impl Service for HttpServer {
    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let mut errors = Diagnostics::default();
        let idempotency = self.idempotency.as_ref().and_then(|(config, place)| {
            Idempotency::new(config, place, &attachment).map_err(|more| errors.extend(more)).ok()
        });
        let site = Site::new(attachment.atoms, self.client_timeout, idempotency, &mut errors).await;
        self.site.get_or_init(|| Arc::new(site));
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn claims(&self) -> Vec<Claim> {
        let routes = self.site.get().into_iter().flat_map(|site| &site.routes);
        routes.flat_map(|route| self.addresses.iter().map(|address| route.claim(address))).collect()
    }

    fn summary(&self) -> Vec<String> {
        let addresses = self.addresses.iter().map(|address| format!("listens on {address}"));
        let routes = self.site.get().into_iter().flat_map(|site| &site.routes);
        let routes = routes.map(|route| {
            format!("{} {} -> {}", route.method, route.path, route.atom.declaration().name)
        });
        addresses.chain(routes).collect()
    }

    async fn start(&self) -> Result<(), Failure> {
        if let Some(idempotency) = self.site.get().and_then(|site| site.idempotency.as_ref()) {
            idempotency.start().await?;
        }
        for address in &self.addresses {
            let listener = self.listeners.bind(&address.socket).await.map_err(|error| {
                let remedy = "choose another address, or port 0 for any free one";
                Failure::new(
                    Kind::Unavailable,
                    format!("cannot listen on {address}: {error}; {remedy}"),
                )
            })?;
            self.bound.lock().push(listener);
        }
        Ok(())
    }

    fn serve(&self) -> Vec<String> {
        let Some(site) = self.site.get() else { return Vec::new() };
        let bound = self.bound.lock();
        let serve = |(address, listener): (&Address, &Arc<Listener>)| {
            listener.add(address.prefix.clone(), site.clone());
            address.with_port(listener.port()).to_string()
        };
        self.addresses.iter().zip(bound.iter()).map(serve).collect()
    }

    async fn drain(&self) {
        let Some(site) = self.site.get() else { return };
        let bound = std::mem::take(&mut *self.bound.lock());
        let closing: Vec<_> =
            bound.into_iter().filter(|listener| self.listeners.release(listener, site)).collect();
        for listener in closing {
            listener.closed().await;
        }
        site.finish().await;
    }
}
