//! `http-server`: serves the routes of atoms.

mod address;
mod exchange;
mod idempotency;
mod listener;
mod mounts;
mod problem;
mod routes;
mod site;
mod stall;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use elements_provision::{Diagnostics, Place};
use elements_runtime::{Attachment, Builtin, Claim, Probe, Service, Setup};
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;

use self::address::Address;
use self::idempotency::{Idempotency, IdempotencyConfig};
use self::listener::{Listener, Listeners};
use self::mounts::Mounts;
use self::site::Site;
use crate::quantity::Span;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct Config {
    /// Where to listen, such as `http://127.0.0.1:8080/api`.
    #[schemars(length(min = 1))]
    addresses: Vec<String>,
    /// The host names to answer for. Default: all that no other server has asked for.
    #[serde(default)]
    hosts: Vec<String>,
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
            match Address::parse(text, setup.group) {
                Ok(address) if addresses.contains(&address) => {}
                Ok(address) => addresses.push(address),
                Err(cause) => errors.push(
                    setup
                        .error(&["addresses", &index.to_string()], cause)
                        .help("write it like `http://127.0.0.1:8080/api`"),
                ),
            }
        }
        let mut hosts = BTreeSet::new();
        for (index, host) in config.hosts.iter().enumerate() {
            match url::Host::parse(host.trim_end_matches('.')) {
                Ok(name) if !host.contains('*') => _ = hosts.insert(name.to_string()),
                _ => errors.push(
                    setup.error(&["hosts", &index.to_string()], format!("`{host}` is not a host name"))
                        .help("write it like `shop.example.com`, without a scheme, a port or a wildcard"),
                ),
            }
        }
        for address in &addresses {
            hosts
                .iter()
                .for_each(|host| self.listeners.reserve(&address.socket, host, setup.provision));
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        Ok(Arc::new(HttpServer {
            addresses,
            hosts: Vec::from_iter(hosts),
            detached: AtomicBool::new(false),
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
    hosts: Vec<String>,
    detached: AtomicBool,
    client_timeout: Duration,
    idempotency: Option<(IdempotencyConfig, Place)>,
    listeners: Arc<Listeners>,
    site: OnceLock<Arc<Site>>,
    /// One for each address, from `start` until `drain`.
    bound: Mutex<Vec<Arc<Listener>>>,
}

impl HttpServer {
    /// Keeps it from opening a socket. Call it before the launch.
    pub fn detach(&self) {
        self.detached.store(true, Ordering::Release);
    }

    /// Answers a request as if it had come to a socket that all of `servers` share. A request
    /// without a host name is taken to be for the first server.
    pub async fn answer(
        servers: &[Arc<Self>],
        mut request: http::Request<Bytes>,
    ) -> http::Response<Bytes> {
        let mut mounts = Mounts::default();
        for (server, site) in servers.iter().filter_map(|server| Some((server, server.site.get()?)))
        {
            server.addresses.iter().for_each(|address| mounts.add(&address.prefix, site));
        }
        if let Some(Ok(host)) =
            servers.first().and_then(|server| server.hosts.first()).map(|host| host.parse())
        {
            request.headers_mut().entry(http::header::HOST).or_insert(host);
        }
        exchange::respond(&mounts.into(), request.map(Into::into)).await
    }
}

#[async_trait]
impl Service for HttpServer {
    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let mut errors = Diagnostics::default();
        let idempotency = self.idempotency.as_ref().and_then(|(config, place)| {
            Idempotency::new(config, place, &attachment).map_err(|more| errors.extend(more)).ok()
        });
        let site = Site::new(
            attachment.atoms,
            self.hosts.clone(),
            self.client_timeout,
            idempotency,
            &mut errors,
        )
        .await;
        self.site.get_or_init(|| Arc::new(site));
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn claims(&self) -> Vec<Claim> {
        let Some(site) = self.site.get() else { return Vec::new() };
        let places = self
            .addresses
            .iter()
            .flat_map(|address| site.host_keys().map(move |host| (address, host)));
        places
            .flat_map(|(address, host)| {
                site.routes.iter().map(move |route| route.claim(address, host))
            })
            .collect()
    }

    fn summary(&self) -> Vec<String> {
        let addresses = self.addresses.iter().map(|address| format!("listens on {address}"));
        let routes = self.site.get().into_iter().flat_map(|site| &site.routes);
        let routes = routes.map(|route| {
            format!("{} {} -> {}", route.method, route.path, route.atom.declaration().name)
        });
        addresses
            .chain(self.hosts.iter().map(|host| format!("answers for {host}")))
            .chain(routes)
            .collect()
    }

    fn waits_for_work(&self) -> bool {
        !self.detached.load(Ordering::Acquire)
    }

    async fn shutdown(&self) {
        self.site.get().iter().flat_map(|site| &site.idempotency).for_each(Idempotency::stop);
    }

    async fn start(&self) -> Result<(), Failure> {
        if let Some(idempotency) = self.site.get().and_then(|site| site.idempotency.as_ref()) {
            idempotency.start().await?;
        }
        for address in self.addresses.iter().filter(|_| self.waits_for_work()) {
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
            listener.add(&address.prefix, site);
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
