//! One declared `http-server` atom.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use bytes::Bytes;
use elements_provision::Diagnostics;
use elements_runtime::{Attachment, Claim, Service, Setup};
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;

use crate::address::Address;
use crate::config::Settings;
use crate::connection::Peer;
use crate::exchange;
use crate::idempotency::Idempotency;
use crate::listener::{Listener, Listeners};
use crate::mounts::Mounts;
use crate::problem::Problem;
use crate::site::Site;

/// One declared `http-server`.
pub struct HttpServer {
    settings: Arc<Settings>,
    detached: AtomicBool,
    listeners: Arc<Listeners>,
    site: OnceLock<Arc<Site>>,
    /// One for each address, from `start` until `drain`.
    bound: Mutex<Vec<Arc<Listener>>>,
}

impl HttpServer {
    pub(crate) fn new(setup: &Setup<'_>, listeners: Arc<Listeners>) -> Result<Self, Diagnostics> {
        let mut errors = Diagnostics::default();
        let settings = Settings::new(setup.config()?, setup, &mut errors);
        for address in &settings.addresses {
            for host in &settings.hosts {
                listeners.reserve(&address.socket, host, setup.provision);
            }
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        Ok(Self {
            settings: Arc::new(settings),
            detached: AtomicBool::new(false),
            listeners,
            site: OnceLock::new(),
            bound: Mutex::default(),
        })
    }

    /// Keeps it from opening a socket. Call it before the launch.
    pub fn detach(&self) {
        self.detached.store(true, Ordering::Release);
    }

    /// Answers a request as if it had come to a socket that all of `servers` share. A request
    /// without a host name is taken to be for the first server. It needs no client certificate.
    pub async fn answer(
        servers: &[Arc<Self>],
        mut request: http::Request<Bytes>,
    ) -> http::Response<Bytes> {
        let mut mounts = Mounts::default();
        for site in servers.iter().filter_map(|server| server.site.get()) {
            site.settings.addresses.iter().for_each(|address| mounts.add(&address.prefix, site));
        }
        let host = servers.first().and_then(|server| server.settings.hosts.first());
        if let Ok(host) = host.map_or("localhost", String::as_str).parse() {
            request.headers_mut().entry(http::header::HOST).or_insert(host);
        }
        let (mounts, request) = (mounts.into(), request.map(Into::into));
        let (head, body) = exchange::respond(&mounts, &Peer::InProcess, request).await.into_parts();
        match axum::body::to_bytes(body, usize::MAX).await {
            Ok(body) => http::Response::from_parts(head, body),
            Err(_) => Problem::new(500, "the response was cut short").into_response(),
        }
    }
}

#[async_trait]
impl Service for HttpServer {
    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let mut errors = Diagnostics::default();
        let site = Site::new(self.settings.clone(), attachment, &mut errors).await;
        self.site.get_or_init(|| Arc::new(site));
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn claims(&self) -> Vec<Claim> {
        self.site.get().map(|site| site.claims()).unwrap_or_default()
    }

    fn summary(&self) -> Vec<String> {
        let Settings { addresses, hosts, auth, .. } = &*self.settings;
        let addresses = addresses.iter().map(|address| format!("listens on {address}"));
        let hosts = hosts.iter().map(|host| format!("answers for {host}"));
        let sites = self.site.get().into_iter();
        let routes = sites.clone().flat_map(|site| &site.routes).map(|route| {
            let access = auth.as_ref().map(|auth| format!(" ({})", auth.access_to(route)));
            format!("{route} -> {}{}", route.owner.value, access.unwrap_or_default())
        });
        let interceptors = sites.flat_map(|site| &site.interceptors).map(ToString::to_string);
        addresses.chain(hosts).chain(routes).chain(interceptors).collect()
    }

    fn inputs(&self) -> Vec<PathBuf> {
        self.settings.auth.iter().flat_map(|auth| auth.files()).collect()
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
        if let Some(auth) = &self.settings.auth {
            auth.start().await?;
        }
        for address in self.settings.addresses.iter().filter(|_| self.waits_for_work()) {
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
        self.settings.addresses.iter().zip(bound.iter()).map(serve).collect()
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
