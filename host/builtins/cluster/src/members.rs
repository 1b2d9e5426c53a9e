//! Who is there: each host renews a key that lapses with it, and watches those of the others.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use async_nats::jetstream::kv::{Entry, Operation, Watch};
use elements_nats::{Link, PAUSE, Tasks, unavailable};
use elements_scope::Failure;
use futures_util::StreamExt;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::broadcast::Topic;

/// One host of a cluster.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// Differs for each launch and reload.
    pub id: String,
    /// For people.
    pub name: String,
    /// The version of its `elements-host`.
    pub version: String,
    /// When it loaded the provision.
    pub since: SystemTime,
    /// The interfaces that it publishes.
    pub services: Vec<String>,
    /// How many segments it runs at once.
    pub lanes: u32,
    /// The atoms whose segments it runs, each with the SHA-256 of its component.
    pub workers: Vec<(String, String)>,
}

impl Member {
    /// Before it does anything for others.
    pub(super) fn this_host(name: Option<&str>) -> Self {
        let machine = || {
            let name = std::fs::read_to_string("/proc/sys/kernel/hostname")
                .or_else(|_| std::env::var("HOSTNAME"));
            format!("{}:{}", name.as_deref().unwrap_or("host").trim(), std::process::id())
        };
        Self {
            id: uuid::Uuid::new_v4().simple().to_string(),
            name: name.map_or_else(machine, str::to_owned),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            since: SystemTime::now(),
            services: Vec::new(),
            lanes: 0,
            workers: Vec::new(),
        }
    }
}

pub(super) struct Members {
    link: Arc<Link>,
    own: watch::Sender<Member>,
    /// By their keys, with when each was last heard of.
    others: Mutex<HashMap<String, (Member, Instant)>>,
    topics: Vec<Arc<Topic>>,
}

impl Members {
    /// Returns once the hosts that are there already are known.
    pub(super) async fn join(
        link: &Arc<Link>,
        own: Member,
        topics: Vec<Arc<Topic>>,
        tasks: &Tasks,
    ) -> Result<Arc<Self>, Failure> {
        let own = watch::Sender::new(own);
        let members = Arc::new(Self { link: link.clone(), own, others: Mutex::default(), topics });
        let mut entries = members.watch().await?;
        members.beat().await?;
        let catching_up = async {
            while let Some(Ok(entry)) = entries.next().await {
                if entry.key == members.key() {
                    break;
                }
                members.note(entry);
            }
        };
        let _ = timeout(link.failure_timeout, catching_up).await;
        tasks.keep(members.clone().keep_beating());
        tasks.keep(members.clone().keep_watching(entries));
        Ok(members)
    }

    /// This host, then the others from the oldest on.
    pub(super) fn all(&self) -> Vec<Member> {
        let mut all = Vec::from_iter(self.others.lock().values().map(|(member, _)| member.clone()));
        all.sort_by_key(|member| member.since);
        all.insert(0, self.own.borrow().clone());
        all
    }

    /// The lanes that the other hosts have for an atom.
    pub(super) fn lanes_for(&self, worker: &(String, String)) -> u32 {
        let others = self.others.lock();
        let willing = others.values().filter(|(member, _)| member.workers.contains(worker));
        willing.fold(0, |sum, (member, _)| sum.saturating_add(member.lanes))
    }

    pub(super) fn announce(&self, own: Member) {
        self.own.send_replace(own);
    }

    pub(super) async fn leave(&self) {
        // If this fails, the key lapses.
        let _ = self.link.stores.leases.delete(self.key()).await;
    }

    fn key(&self) -> String {
        format!("host.{}", self.link.host)
    }

    async fn watch(&self) -> Result<Watch, Failure> {
        self.link.stores.leases.watch_with_history("host.*").await.map_err(unavailable)
    }

    async fn beat(&self) -> Result<(), Failure> {
        let value = serde_json::to_vec(&*self.own.borrow()).map_err(unavailable)?;
        self.link.stores.leases.put(self.key(), value.into()).await.map(drop).map_err(unavailable)
    }

    async fn keep_beating(self: Arc<Self>) {
        let (link, mut own) = (&self.link, self.own.subscribe());
        loop {
            if link.is_up()
                && !matches!(timeout(link.failure_timeout, self.beat()).await, Ok(Ok(())))
            {
                link.distrust();
            }
            self.forget_the_silent();
            let _ = timeout(link.failure_timeout / 4, own.changed()).await;
        }
    }

    async fn keep_watching(self: Arc<Self>, first: Watch) {
        let mut first = Some(first);
        loop {
            self.link.up().await;
            let following = async {
                let mut entries = match first.take() {
                    Some(entries) => entries,
                    None => self.watch().await?,
                };
                // This host's own beats come by too, so silence means that the watch is broken.
                while let Ok(Some(Ok(entry))) =
                    timeout(self.link.failure_timeout, entries.next()).await
                {
                    self.note(entry);
                }
                Ok(())
            };
            let _ = self.link.while_up(following).await;
            sleep(PAUSE).await;
        }
    }

    fn note(&self, entry: Entry) {
        if entry.operation != Operation::Put {
            self.others.lock().remove(&entry.key);
        } else if let Ok(member) = serde_json::from_slice::<Member>(&entry.value)
            && entry.key != self.key()
        {
            self.others.lock().insert(entry.key, (member, Instant::now()));
        }
    }

    fn forget_the_silent(&self) {
        self.others.lock().retain(|_, (member, heard)| {
            let is_live = heard.elapsed() < self.link.failure_timeout;
            if !is_live && self.link.is_up() {
                tracing::warn!(host = ?member.name, "a host has fallen silent, in {}", self.link.space);
                // It may have died between a commit and the word of it.
                self.topics.iter().for_each(|topic| topic.report_gap());
            }
            is_live
        });
    }
}
