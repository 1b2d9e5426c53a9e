//! One declared `messages` atom.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use elements_capabilities::sql::SqlStore;
use elements_nats::{DEFAULT_FAILURE_TIMEOUT, Membership, Space, Tasks};
use elements_provision::Diagnostics;
use elements_runtime::{Attachment, Metrics, Service, Setup};
use elements_scope::Failure;

use crate::broker::Broker;
use crate::config::Settings;
use crate::guest;
use crate::subscription::{self, Subscription};
use crate::tables::Tables;

pub(super) struct Messages {
    settings: Settings,
    provision: Arc<str>,
    /// Unless no atom publishes or subscribes.
    pub(super) broker: OnceLock<Arc<Broker>>,
    /// If messages travel through NATS.
    cluster: OnceLock<Arc<dyn Membership>>,
    tasks: Tasks,
}

impl Messages {
    pub(super) fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
        Ok(Self {
            settings: Settings::new(setup)?,
            provision: setup.provision.clone(),
            broker: OnceLock::new(),
            cluster: OnceLock::new(),
            tasks: Tasks::default(),
        })
    }

    fn open_broker(
        &self,
        attachment: &Attachment<'_>,
        subscriptions: Vec<Arc<Subscription>>,
    ) -> Result<(), String> {
        let cluster = attachment.capability::<dyn Membership>();
        // Its rows are those of a cluster with the default names, so that one can be added later.
        let (space, failure_timeout) = match &cluster {
            Some(cluster) => (cluster.space().clone(), cluster.failure_timeout()),
            None => (Space::new(None, &self.provision), DEFAULT_FAILURE_TIMEOUT),
        };
        let source = choose_source(self.settings.data_source.as_deref(), attachment)?;
        let tables = Tables::new(
            source,
            space.key(),
            self.settings.keep,
            self.settings.memory(),
            attachment,
        )
        .map_err(|failure| failure.message)?;
        let broker = Broker::new(self.settings.clone(), tables, subscriptions, failure_timeout);
        if let Some(cluster) = cluster.filter(|cluster| cluster.has_nats()) {
            cluster.add_stream(broker.stream(&space));
            self.cluster.get_or_init(|| cluster);
        }
        self.broker.get_or_init(|| Arc::new(broker));
        Ok(())
    }
}

#[async_trait]
impl Service for Messages {
    async fn attach(&self, mut attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let (mut subscriptions, mut errors) = (Vec::new(), Diagnostics::default());
        let mut publishes = false;
        for atom in std::mem::take(&mut attachment.atoms) {
            publishes |= attachment.offers_to(&atom, guest::INTERFACE);
            if attachment.drives(&atom, subscription::INTERFACE) {
                let found = Subscription::all_of(&Arc::new(atom), self.settings.concurrency).await;
                subscriptions.extend(found.map_err(|error| errors.push(error)).unwrap_or_default());
            }
        }
        if (publishes || !subscriptions.is_empty())
            && let Err(problem) = self.open_broker(&attachment, subscriptions)
            && !attachment.is_incomplete()
        {
            let help =
                "name the `sql` atom that the atoms write to, as in `data-source: ^database`";
            errors.push(self.settings.data_source_key.error(problem).help(help));
        }
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn summary(&self) -> Vec<String> {
        self.broker.get().into_iter().flat_map(|broker| broker.summary()).collect()
    }

    fn metrics(&self, metrics: &mut Metrics) {
        self.broker.get().iter().for_each(|broker| broker.metrics(metrics));
    }

    fn waits_for_work(&self) -> bool {
        self.cluster.get().is_some()
            && self.broker.get().is_some_and(|broker| broker.has_subscriptions())
    }

    async fn post_init(&self) -> Result<(), Failure> {
        let Some(broker) = self.broker.get() else { return Ok(()) };
        broker.tables.create(self.cluster.get().is_some()).await?;
        let Some(cluster) = self.cluster.get() else { return Ok(()) };
        let Some(link) = cluster.connect().await? else { return Ok(()) };
        broker.check_size(link)?;
        if link.lacks_replicas {
            tracing::warn!(
                "one NATS server keeps the messages of {}, and they are lost with its storage, \
                 which is a temporary folder unless it has a `store_dir`; run three servers, or \
                 set `replicas: 1` once its storage lasts",
                link.space
            );
        }
        Ok(())
    }

    async fn start(&self) -> Result<(), Failure> {
        let Some(broker) = self.broker.get() else { return Ok(()) };
        broker.tables.create_log().await
    }

    fn serve(&self) -> Vec<String> {
        let link = self.cluster.get().and_then(|cluster| cluster.link());
        self.broker.get().iter().for_each(|broker| broker.serve(link, &self.tasks));
        Vec::new()
    }

    async fn drain(&self) {
        self.tasks.drain().await;
    }

    async fn shutdown(&self) {
        self.tasks.stop();
    }
}

impl Drop for Messages {
    fn drop(&mut self) {
        self.tasks.stop();
    }
}

fn choose_source(
    name: Option<&str>,
    attachment: &Attachment<'_>,
) -> Result<Arc<dyn SqlStore>, String> {
    let mut sources = attachment.capabilities::<dyn SqlStore>();
    sources.retain(|(own, source)| name.map_or(!source.is_read_only(), |name| *own == name));
    match (&sources[..], name) {
        ([(name, source)], _) if source.is_read_only() => Err(format!("`{name}` is read-only")),
        ([(_, source)], _) => Ok(source.clone()),
        (_, Some(name)) => Err(format!("`{name}` is not a `sql` atom")),
        ([], None) => Err("messages need a database, and there is none".to_owned()),
        (_, None) => Err("messages need a database, and there are several".to_owned()),
    }
}
