//! Publishing, and what becomes of a delivery that fails.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use elements_nats::{Link, Tasks};
use elements_provision::format_size;
use elements_runtime::Metrics;
use elements_scope::{Failure, Kind, Resources, Slot};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::config::Settings;
use crate::relay::Relay;
use crate::subject;
use crate::subscription::Subscription;
use crate::tables::Tables;

const LONGEST_ID: usize = 128;

/// A message as the host holds it.
#[derive(Clone)]
pub(super) struct Letter {
    pub(super) id: String,
    pub(super) subject: String,
    pub(super) payload: Bytes,
    /// For a dead letter: `subscriber`, `cause`, and the stores of a partial commit.
    pub(super) details: Vec<(String, String)>,
}

pub(super) struct Broker {
    pub(super) settings: Settings,
    pub(super) tables: Tables,
    pub(super) subscriptions: Vec<Arc<Subscription>>,
    /// After how long a row of the outbox is any host's to send.
    pub(super) failure_timeout: Duration,
    /// The rows that this host's scopes have committed.
    committed: (mpsc::Sender<String>, Mutex<Option<mpsc::Receiver<String>>>),
    dead_letters: AtomicU64,
}

/// The rows that one attempt has put into the outbox.
#[derive(Default)]
struct Posted(Mutex<Vec<(mpsc::Sender<String>, String)>>);

impl Slot for Posted {
    fn close(&self, committed: bool) {
        for (relay, row) in self.0.lock().drain(..).filter(|_| committed) {
            // A row that the relay has no room for is found by its next sweep.
            let _ = relay.try_send(row);
        }
    }
}

impl Broker {
    pub(super) fn new(
        settings: Settings,
        tables: Tables,
        subscriptions: Vec<Arc<Subscription>>,
        failure_timeout: Duration,
    ) -> Self {
        let (sender, receiver) = mpsc::channel(4096);
        Self {
            settings,
            tables,
            subscriptions,
            failure_timeout,
            committed: (sender, Mutex::new(Some(receiver))),
            dead_letters: AtomicU64::new(0),
        }
    }

    pub(super) fn has_subscriptions(&self) -> bool {
        !self.subscriptions.is_empty()
    }

    pub(super) fn summary(&self) -> impl Iterator<Item = String> {
        self.subscriptions.iter().map(|one| format!("delivers {} to {}", one.pattern, one.name))
    }

    pub(super) fn metrics(&self, metrics: &mut Metrics) {
        let help = "Messages that a subscriber on this host has failed for good.";
        metrics.add("dead_letters_total", help, &[], self.dead_letters.load(Ordering::Relaxed));
    }

    pub(super) fn serve(self: &Arc<Self>, link: Option<&Arc<Link>>, tasks: &Tasks) {
        if let Some(committed) = self.committed.1.lock().take() {
            tasks.work(
                Relay::new(self.clone(), link.cloned()).run(committed, tasks.draining.clone()),
            );
        }
        link.into_iter().for_each(|link| self.subscribe(link, tasks));
    }

    pub(super) async fn publish(&self, scope: &Resources, letter: &Letter) -> Result<(), Failure> {
        let invalid = |problem| Failure::new(Kind::Invalid, problem);
        subject::check_subject(&letter.subject).map_err(invalid)?;
        let id = &letter.id;
        if !(1..=LONGEST_ID).contains(&id.len()) || !id.bytes().all(|byte| byte.is_ascii_graphic())
        {
            return Err(invalid(format!(
                "an id is 1 to {LONGEST_ID} ASCII characters, without spaces"
            )));
        }
        if letter.payload.len() as u64 > self.settings.message_size {
            let limit = format_size(self.settings.message_size);
            let message =
                format!("a message may hold {limit} (`{}`)", self.settings.message_size_key);
            return Err(Failure::new(Kind::Limit, message));
        }
        let row = self.tables.post(scope, letter, self.failure_timeout).await?;
        scope.slot::<Posted>(0).0.lock().push((self.committed.0.clone(), row));
        Ok(())
    }

    /// What becomes of a message whose delivery number `attempt` has failed.
    pub(super) fn after_failure(
        &self,
        to: &Subscription,
        letter: &Letter,
        attempt: u32,
        failure: &Failure,
    ) -> Fate {
        let (atom, id, subject) = (&to.atom, &letter.id, &letter.subject);
        let (provision, subscriber, cause) = (atom.provision(), &*to.name, atom.loggable(failure));
        // Another delivery could only repeat what has committed, or be dropped as seen.
        let is_partial = failure.kind == Kind::PartialCommit;
        if (attempt < self.settings.attempts && !is_partial) || failure.kind == Kind::Cancelled {
            tracing::warn!(
                provision,
                subscriber,
                ?subject,
                ?id,
                attempt,
                ?cause,
                "a delivery failed"
            );
            return Fate::Again(self.settings.pause_after(attempt.min(self.settings.attempts)));
        }
        tracing::error!(
            provision,
            subscriber,
            ?subject,
            ?id,
            attempt,
            ?cause,
            "a message is a dead letter"
        );
        self.dead_letters.fetch_add(1, Ordering::Relaxed);
        let Some(subject) = subject::dead(subject) else { return Fate::Stuck };
        let cause = atom.redact(&failure.message).chars().take(500).collect();
        let mut details =
            vec![("subscriber".to_owned(), to.name.clone()), ("cause".to_owned(), cause)];
        for name in ["committed", "unknown", "uncommitted"].into_iter().filter(|_| is_partial) {
            let stores =
                failure.detail(name).map(|stores| atom.redact(stores).chars().take(500).collect());
            details.extend(stores.map(|stores| (name.to_owned(), stores)));
        }
        Fate::Dead(Letter { subject, details, ..letter.clone() })
    }
}

pub(super) enum Fate {
    Again(Duration),
    /// This goes out in its place.
    Dead(Letter),
    /// It is a dead letter already, and stays where it is.
    Stuck,
}
