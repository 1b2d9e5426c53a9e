//! One declared `cluster` atom.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use elements_capabilities::broadcast::Broadcast;
use elements_capabilities::coordination::{Leases, SharedSchedules};
use elements_nats::{Link, LinkSettings, Membership, Space, Tasks, unavailable};
use elements_provision::{Declaration, Diagnostic, Diagnostics};
use elements_runtime::{Attachment, Capabilities, Invocation, Metrics, Service, Setup};
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::address::Address;
use crate::broadcast::Topic;
use crate::capabilities::Requirements;
use crate::config::Config;
use crate::members::{Member, Members};
use crate::remote::{self, Services};

/// One declared `cluster` atom.
pub struct Cluster {
    pub(crate) config: Config,
    declaration: Declaration,
    pub(crate) space: Space,
    /// Without one, the host is alone.
    pub(crate) address: Option<Address>,
    own: Member,
    pub(crate) services: OnceLock<Services>,
    pub(crate) requirements: Mutex<Requirements>,
    pub(crate) link: OnceCell<Arc<Link>>,
    pub(crate) joined: OnceLock<Joined>,
    tasks: Tasks,
}

/// What it has once the other hosts know of it.
pub(crate) struct Joined {
    pub(crate) members: Arc<Members>,
    topics: Vec<Arc<Topic>>,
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
    pub(crate) fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
        let config: Config = setup.config()?;
        config.check(setup)?;
        let tenant = config.tenant.as_deref().unwrap_or(setup.provision);
        Ok(Self {
            space: Space::new(config.name.as_deref(), tenant),
            address: Address::of(&config, setup)?,
            own: Member::this_host(config.host.as_deref()),
            declaration: setup.declaration.clone(),
            config,
            services: OnceLock::new(),
            requirements: Mutex::default(),
            link: OnceCell::new(),
            joined: OnceLock::new(),
            tasks: Tasks::default(),
        })
    }

    /// How it stands.
    pub fn status(&self) -> ClusterStatus {
        let members = self.joined.get().map(|joined| joined.members.all());
        ClusterStatus {
            title: self.space.to_string(),
            connected: self.address.as_ref().map(|_| self.link().is_some_and(|link| link.is_up())),
            members: members.unwrap_or_else(|| vec![self.offer()]),
        }
    }

    pub(crate) fn joined_link(&self) -> Result<&Arc<Link>, Failure> {
        self.link().ok_or_else(|| unavailable("the host has not connected yet"))
    }

    fn published(&self) -> Vec<String> {
        self.services.get().map(Services::published).unwrap_or_default()
    }

    /// This host, with all that it does for others.
    fn offer(&self) -> Member {
        let Requirements { lanes, workers, .. } = self.requirements.lock().clone();
        Member { services: self.published(), lanes, workers, ..self.own.clone() }
    }

    /// An error at a key of the configuration.
    pub(crate) fn error(&self, path: &[&str], message: impl std::fmt::Display) -> Diagnostic {
        let message = format!("`{}.{}`: {message}", self.declaration.name, path.join("."));
        Diagnostic::new(message, &self.declaration.config.place(path))
    }

    pub(crate) async fn open_link(&self, address: &Address) -> Result<Arc<Link>, Failure> {
        let options = address.options().map_err(|error| {
            Failure::new(Kind::Unavailable, format!("cannot connect to NATS at {address}: {error}"))
        })?;
        let settings = LinkSettings {
            address: address.to_string(),
            servers: address.servers.clone(),
            options: options.name(format!("elements {}", self.own.name)),
            space: self.space.clone(),
            host: self.own.id.clone(),
            failure_timeout: self.config.failure_timeout(),
            replicas: self.config.replicas,
            streams: self.requirements.lock().streams.clone(),
        };
        Link::connect(settings, &self.tasks).await
    }
}

#[async_trait]
impl Service for Cluster {
    fn provide(self: Arc<Self>, capabilities: &mut Capabilities) {
        if self.has_nats() {
            capabilities.add::<dyn Broadcast>(self.clone());
            capabilities.add::<dyn Leases>(self.clone());
            capabilities.add::<dyn SharedSchedules>(self.clone());
        }
        capabilities.add::<dyn Membership>(self);
    }

    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let mut errors = Diagnostics::default();
        self.services.get_or_init(|| Services::new(self, &attachment, &mut errors));
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn summary(&self) -> Vec<String> {
        let own = match &self.address {
            Some(address) => format!("joins {} on {address}", self.space),
            None => "has no `url`, and works alone".to_owned(),
        };
        [own]
            .into_iter()
            .chain(self.services.get().into_iter().flat_map(Services::summary))
            .collect()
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
    }

    fn serves(&self, interface: &str) -> bool {
        self.config.remote.iter().any(|remote| remote.path() == interface)
    }

    async fn call(&self, invocation: Invocation<'_>) -> Result<(), Failure> {
        remote::call(self, invocation).await
    }

    fn waits_for_work(&self) -> bool {
        self.has_nats() && !self.published().is_empty()
    }

    async fn post_init(&self) -> Result<(), Failure> {
        let Some(link) = self.connect().await? else { return Ok(()) };
        let (wanted, mut topics) = (self.requirements.lock().topics.clone(), Vec::new());
        for (name, participant) in wanted {
            topics.push(Topic::open(link, name, participant, &self.tasks).await?);
        }
        let members = Members::join(link, self.own.clone(), topics.clone(), &self.tasks).await?;
        self.joined.get_or_init(|| Joined { members, topics });
        Ok(())
    }

    fn serve(&self) -> Vec<String> {
        if let (Some(link), Some(joined)) = (self.link(), self.joined.get()) {
            self.services.get().iter().for_each(|services| services.serve(link, &self.tasks));
            joined.members.announce(self.offer());
        }
        Vec::new()
    }

    async fn drain(&self) {
        self.joined.get().iter().for_each(|joined| joined.members.announce(self.own.clone()));
        self.tasks.drain().await;
    }

    async fn shutdown(&self) {
        self.tasks.stop();
        if let (Some(link), Some(Joined { members, topics })) = (self.link(), self.joined.get()) {
            let farewell = async {
                for topic in topics {
                    topic.send_pending().await;
                }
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
