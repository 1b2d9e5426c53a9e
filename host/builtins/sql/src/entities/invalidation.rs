//! Keeps the entity caches of all hosts in step.
//!
//! Hosts may have different names and URLs for one database, so a notice is for all of theirs.

use std::sync::Arc;

use async_trait::async_trait;
use elements_capabilities::broadcast::{Broadcast, Event, Notice, Participant};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::cache::{Cache, Stale};
use crate::DataSource;

/// The topic, and the key of a notice.
const STALE: &str = "stale";

pub(crate) struct Invalidation {
    sources: Vec<Arc<DataSource>>,
    pending: Arc<Pending>,
}

/// What commits have made stale since the last notice.
#[derive(Default)]
struct Pending {
    stale: Mutex<Option<Stale>>,
    added: Notify,
}

impl Pending {
    fn add(&self, more: Stale) {
        self.stale.lock().get_or_insert_default().add(more);
        self.added.notify_one();
    }
}

impl Invalidation {
    /// For all data sources of a provision.
    pub(crate) fn share(broadcast: &dyn Broadcast, sources: Vec<Arc<DataSource>>) {
        let invalidation = Self { sources, pending: Arc::default() };
        for cache in invalidation.caches() {
            let pending = invalidation.pending.clone();
            cache.tell(move |stale| pending.add(stale));
        }
        broadcast.join(STALE, Arc::new(invalidation));
    }

    fn caches(&self) -> impl Iterator<Item = &Cache> {
        self.sources.iter().map(|source| source.cache())
    }
}

#[async_trait]
impl Participant for Invalidation {
    async fn has_notice(&self) {
        self.pending.added.notified().await;
    }

    fn take_notice(&self) -> Option<Notice> {
        let stale = self.pending.stale.lock().take()?;
        Some(Notice::from_iter([(STALE.to_owned(), serde_json::json!(stale))]))
    }

    fn receive(&self, event: Event) {
        match event {
            Event::Notice(mut notice) => {
                let stale =
                    notice.remove(STALE).and_then(|stale| serde_json::from_value(stale).ok());
                let stale = stale.unwrap_or_else(Stale::everything);
                self.caches().for_each(|cache| cache.evict(&stale));
            }
            Event::Missed => self.caches().for_each(Cache::clear),
            Event::Undelivered => self.pending.add(Stale::everything()),
            Event::Disconnected => self.caches().for_each(|cache| cache.suspend(true)),
            Event::Reconnected => self.caches().for_each(|cache| cache.suspend(false)),
        }
    }
}
