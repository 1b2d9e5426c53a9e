//! `cluster`: services, messages and Catalyst, on many hosts through NATS or on this one alone.

mod address;
mod caches;
mod catalyst;
mod config;
mod layout;
mod lease;
mod link;
mod members;
mod messaging;
mod queue;
mod roster;
mod services;
mod space;
mod tasks;
mod wire;

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use elements_provision::{Declaration, Diagnostic, Diagnostics};
use elements_runtime::{Attachment, Builtin, Guest, Invocation, Metrics, Probe, Service, Setup};
use elements_scope::{Failure, Kind};
use wasmtime::component::{HasSelf, Linker};

use self::address::Address;
use self::caches::Caches;
use self::catalyst::Catalyst;
use self::config::Config;
use self::generated::elements::atom as wit;
use self::link::Link;
pub use self::members::Member;
use self::members::Members;
use self::messaging::Messaging;
pub(crate) use self::roster::Roster;
use self::services::Services;
use self::space::Space;
use self::tasks::Tasks;
use crate::sql::DataSource;

#[allow(missing_docs, reason = "generated from the WIT, which has the documentation")]
mod generated {
    wasmtime::component::bindgen!({
        path: "wit",
        interfaces: "
            import elements:atom/catalyst@0.1.0;
            import elements:atom/messages@0.1.0;
        ",
        imports: { default: async },
        with: {
            "elements:atom/errors": elements_runtime::errors,
            "elements:atom/catalyst.request": crate::cluster::catalyst::Request,
        },
    });
}

pub(crate) struct ClusterBuiltin;

#[async_trait]
impl Builtin for ClusterBuiltin {
    fn name(&self) -> &'static str {
        "cluster"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[catalyst::INTERFACE, messaging::INTERFACE]
    }

    fn drives(&self) -> &'static [&'static str] {
        &[catalyst::TRANSFORMS, messaging::SUBSCRIBER]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        wit::catalyst::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
        wit::messages::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        let config: Config = setup.config()?;
        config.check(&setup)?;
        let tenant = config.tenant.as_deref().unwrap_or(setup.provision);
        Ok(Arc::new(Cluster {
            space: Space::new(config.name.as_deref().unwrap_or("default"), tenant),
            address: Address::of(&config, &setup)?,
            own: Member::this_host(config.host.as_deref()),
            declaration: setup.declaration.clone(),
            config,
            parts: OnceLock::new(),
            joined: OnceLock::new(),
            tasks: Tasks::default(),
        }))
    }

    async fn inspect(
        &self,
        probe: &Probe<'_>,
    ) -> Result<Option<(&'static str, Vec<String>)>, Failure> {
        let subscriptions = messaging::list(probe).await?.into_iter();
        let subscriptions = subscriptions.map(|one| format!("{} takes {}", one.name, one.pattern));
        let transforms = catalyst::list(probe).await?.into_iter();
        let transforms = transforms.map(|name| format!("transform {name}"));
        Ok(Some(("for a cluster", subscriptions.chain(transforms).collect())))
    }
}

/// One declared `cluster` atom.
pub struct Cluster {
    config: Config,
    declaration: Declaration,
    space: Space,
    /// Without one, the host is alone.
    address: Option<Address>,
    own: Member,
    parts: OnceLock<Parts>,
    joined: OnceLock<Joined>,
    tasks: Tasks,
}

/// What it does for the atoms that are wired to it.
struct Parts {
    services: Services,
    messaging: Option<Arc<Messaging>>,
    catalyst: Catalyst,
    sources: Vec<Arc<DataSource>>,
}

/// Its hold on NATS.
struct Joined {
    link: Arc<Link>,
    members: Arc<Members>,
    caches: Arc<Caches>,
}

/// How a cluster stands, as this host sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// The names of the cluster and of the tenant, in words.
    pub title: String,
    /// Whether NATS answers, unless the host is alone.
    pub connected: Option<bool>,
    /// The live hosts, this one first.
    pub members: Vec<Member>,
}

impl Cluster {
    /// How it stands.
    pub fn status(&self) -> ClusterStatus {
        let members = self.joined.get().map(|joined| joined.members.all());
        ClusterStatus {
            title: self.space.to_string(),
            connected: self.address.as_ref().map(|_| self.link().is_some_and(|link| link.is_up())),
            members: members.unwrap_or_else(|| vec![self.offer()]),
        }
    }

    /// Who runs which job, if there can be other hosts.
    pub(crate) fn roster(&self) -> Option<Roster> {
        Some(Roster { link: self.link()?.clone(), lease_time: self.config.job_lease() })
    }

    fn link(&self) -> Option<&Arc<Link>> {
        self.joined.get().map(|joined| &joined.link)
    }

    fn parts(&self) -> Result<&Parts, Failure> {
        self.parts.get().ok_or_else(|| Failure::new(Kind::Unavailable, "the cluster is not set up"))
    }

    /// This host, with all that it does for others.
    fn offer(&self) -> Member {
        let Ok(Parts { services, catalyst, .. }) = self.parts() else { return self.own.clone() };
        let (lanes, workers) = catalyst.offer();
        Member { services: services.published(), lanes, workers, ..self.own.clone() }
    }

    /// An error at a key of the configuration.
    fn error(&self, path: &[&str], message: impl std::fmt::Display) -> Diagnostic {
        let message = format!("`{}.{}`: {message}", self.declaration.name, path.join("."));
        Diagnostic::new(message, &self.declaration.config.place(path))
    }

    async fn join(&self, address: &Address, parts: &Parts) -> Result<Joined, Failure> {
        let messages = parts.messaging.as_ref().map(|messaging| messaging.stream(&self.space));
        let streams = messages.into_iter().chain(parts.catalyst.stream(&self.space)).collect();
        let link = Link::connect(self, address, streams).await?;
        parts.messaging.iter().try_for_each(|messaging| messaging.check_size(&link))?;
        if parts.messaging.is_some() && link.replicas == 1 && self.config.replicas.is_none() {
            tracing::warn!(
                "one NATS server keeps the messages of {}, and they are lost with its storage, \
                 which is a temporary folder unless it has a `store_dir`; run three servers, or \
                 set `replicas: 1` once its storage lasts",
                self.space
            );
        }
        let caches = Caches::share(&link, &parts.sources, &self.tasks).await?;
        let members = Members::join(&link, self.own.clone(), caches.clone(), &self.tasks).await?;
        Ok(Joined { link, members, caches })
    }
}

#[async_trait]
impl Service for Cluster {
    async fn attach(&self, mut attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let mut errors = Diagnostics::default();
        if attachment
            .all_services::<Self>()
            .first()
            .is_some_and(|first| !std::ptr::eq(&**first, self))
        {
            let error = Diagnostic::new("a provision has one `cluster`", &self.declaration.place);
            return Err(error.help("remove this one, or move it to a provision of its own").into());
        }
        let atoms: Vec<_> =
            std::mem::take(&mut attachment.atoms).into_iter().map(Arc::new).collect();
        let parts = Parts {
            services: Services::new(self, &attachment, &atoms, &mut errors),
            messaging: Messaging::new(self, &attachment, &atoms, &mut errors).await.map(Arc::new),
            catalyst: Catalyst::new(self, &attachment, &atoms, &mut errors),
            sources: attachment.all_services(),
        };
        self.parts.get_or_init(|| parts);
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn summary(&self) -> Vec<String> {
        let mut lines = vec![match &self.address {
            Some(address) => format!("joins {} on {address}", self.space),
            None => "has no `url`, and works alone".to_owned(),
        }];
        if let Ok(Parts { services, messaging, catalyst, .. }) = self.parts() {
            lines.extend(services.summary());
            lines.extend(messaging.iter().flat_map(|messaging| messaging.summary()));
            lines.extend(catalyst.summary());
        }
        lines
    }

    fn inputs(&self) -> Vec<PathBuf> {
        self.address.iter().flat_map(|address| address.files.clone()).collect()
    }

    fn metrics(&self, metrics: &mut Metrics) {
        let ClusterStatus { connected, members, .. } = self.status();
        metrics.add("cluster_members", "The live hosts, with this one.", &[], members.len() as u64);
        if let Some(connected) = connected {
            metrics.add("cluster_connected", "Whether NATS answers.", &[], connected.into());
        }
        if let Ok(Parts { messaging, catalyst, .. }) = self.parts() {
            messaging.iter().for_each(|messaging| messaging.metrics(metrics));
            catalyst.metrics(metrics);
        }
    }

    fn serves(&self, interface: &str) -> bool {
        self.config.remote.iter().any(|remote| remote.path() == interface)
    }

    async fn call(&self, invocation: Invocation<'_>) -> Result<(), Failure> {
        services::call(self, invocation).await
    }

    fn waits_for_work(&self) -> bool {
        let has_work = |Parts { services, messaging, catalyst, .. }: &Parts| {
            !services.published().is_empty()
                || messaging.as_ref().is_some_and(|messaging| messaging.has_subscriptions())
                || catalyst.has_workers()
        };
        self.address.is_some() && self.parts().is_ok_and(has_work)
    }

    async fn post_init(&self) -> Result<(), Failure> {
        let parts = self.parts()?;
        if let Some(messaging) = &parts.messaging {
            messaging.create_tables(self.address.is_some()).await?;
        }
        if let Some(address) = &self.address {
            let joined = self.join(address, parts).await?;
            self.joined.get_or_init(|| joined);
        }
        Ok(())
    }

    async fn start(&self) -> Result<(), Failure> {
        match &self.parts()?.messaging {
            Some(messaging) => messaging.start().await,
            None => Ok(()),
        }
    }

    fn serve(&self) -> Vec<String> {
        let Ok(parts) = self.parts() else { return Vec::new() };
        parts.messaging.iter().for_each(|messaging| messaging.serve(self.link(), &self.tasks));
        if let Some(Joined { link, members, .. }) = self.joined.get() {
            parts.services.serve(link, &self.tasks);
            parts.catalyst.serve(link, &self.tasks);
            members.announce(self.offer());
        }
        Vec::new()
    }

    async fn drain(&self) {
        self.joined.get().iter().for_each(|joined| joined.members.announce(self.own.clone()));
        self.tasks.drain().await;
    }

    async fn shutdown(&self) {
        self.tasks.stop();
        if let Some(Joined { link, members, caches }) = self.joined.get() {
            let farewell = async {
                caches.send_pending().await;
                members.leave().await;
            };
            link.close(farewell).await;
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.tasks.stop();
    }
}
