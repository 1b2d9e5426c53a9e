//! Messages: out through an outbox in the scope's transaction, and in through a table of seen ids.

mod relay;
mod stream;
mod subject;
mod subscription;
mod tables;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use elements_provision::{Diagnostics, format_size};
use elements_runtime::errors::Error;
use elements_runtime::{Atom, Attachment, Guest, Metrics};
use elements_scope::{Failure, Kind, Resources, Slot};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use self::relay::Relay;
use self::subscription::Subscription;
pub(super) use self::subscription::{SUBSCRIBER, list};
use self::tables::Tables;
use super::{Cluster, Link, Tasks, wit};
use crate::sql::DataSource;

pub(super) const INTERFACE: &str = "elements:atom/messages@0.1.0";

const LONGEST_ID: usize = 128;
const LONGEST_BACKOFF: Duration = Duration::from_secs(300);

/// A message as the host holds it.
#[derive(Clone)]
struct Letter {
    id: String,
    subject: String,
    payload: Bytes,
    /// For a dead letter: `subscriber`, `cause`, and the stores of a partial commit.
    details: Vec<(String, String)>,
}

pub(super) struct Messaging {
    tables: Tables,
    subscriptions: Vec<Arc<Subscription>>,
    attempts: u32,
    backoff: Duration,
    keep: Duration,
    message_size: u64,
    /// After how long a row of the outbox is any host's to send.
    failure_timeout: Duration,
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

impl Messaging {
    /// None if no atom publishes or subscribes.
    pub(super) async fn new(
        cluster: &Cluster,
        attachment: &Attachment<'_>,
        atoms: &[Arc<Atom>],
        errors: &mut Diagnostics,
    ) -> Option<Self> {
        let (config, mut subscriptions) = (&cluster.config.messaging, Vec::new());
        for atom in atoms.iter().filter(|atom| attachment.drives(atom, SUBSCRIBER)) {
            let found = Subscription::all_of(atom, config.concurrency.unwrap_or(4)).await;
            subscriptions.extend(found.map_err(|error| errors.push(error)).unwrap_or_default());
        }
        if subscriptions.is_empty()
            && !atoms.iter().any(|atom| attachment.offers_to(atom, INTERFACE))
        {
            return None;
        }
        let keep = config.keep.map_or(Duration::from_secs(7 * 24 * 60 * 60), |span| span.0);
        let (attempts, backoff) = (
            config.attempts.unwrap_or(5),
            config.backoff.map_or(Duration::from_secs(1), |span| span.0),
        );
        // One subscriber must still know the message while another has its attempts.
        let remember =
            keep + (1..attempts).map(|attempt| pause_after(attempt, backoff)).sum::<Duration>();
        let tables = choose_source(config.data_source.as_deref(), attachment).and_then(|source| {
            Tables::new(source, cluster.space.key(), keep, remember, attachment)
                .map_err(|failure| failure.message)
        });
        let tables = tables.map_err(|problem| {
            let help =
                "name the `sql` atom that the atoms write to, as in `data-source: ^database`";
            let error = cluster.error(&["messaging", "data-source"], problem).help(help);
            if !attachment.is_incomplete() {
                errors.push(error);
            }
        });
        let (sender, receiver) = mpsc::channel(4096);
        Some(Self {
            tables: tables.ok()?,
            subscriptions,
            attempts,
            backoff,
            keep,
            message_size: config.message_size.map_or(512 << 10, |size| size.0),
            failure_timeout: cluster.config.failure_timeout(),
            committed: (sender, Mutex::new(Some(receiver))),
            dead_letters: AtomicU64::new(0),
        })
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

    pub(super) async fn create_tables(&self, has_nats: bool) -> Result<(), Failure> {
        self.tables.create(has_nats).await
    }

    pub(super) async fn start(&self) -> Result<(), Failure> {
        self.tables.create_log().await
    }

    pub(super) fn serve(self: &Arc<Self>, link: Option<&Arc<Link>>, tasks: &Tasks) {
        if let Some(committed) = self.committed.1.lock().take() {
            tasks.work(
                Relay::new(self.clone(), link.cloned()).run(committed, tasks.draining.clone()),
            );
        }
        link.into_iter().for_each(|link| self.subscribe(link, tasks));
    }

    async fn publish(&self, scope: &Resources, letter: &Letter) -> Result<(), Failure> {
        let invalid = |problem| Failure::new(Kind::Invalid, problem);
        subject::check_subject(&letter.subject).map_err(invalid)?;
        let id = &letter.id;
        if !(1..=LONGEST_ID).contains(&id.len()) || !id.bytes().all(|byte| byte.is_ascii_graphic())
        {
            return Err(invalid(format!(
                "an id is 1 to {LONGEST_ID} ASCII characters, without spaces"
            )));
        }
        if letter.payload.len() as u64 > self.message_size {
            let limit = format_size(self.message_size);
            let message = format!("a message may hold {limit} (`messaging.message-size`)");
            return Err(Failure::new(Kind::Limit, message));
        }
        let row = self.tables.post(scope, letter, self.failure_timeout).await?;
        scope.slot::<Posted>(0).0.lock().push((self.committed.0.clone(), row));
        Ok(())
    }

    /// What becomes of a message whose delivery number `attempt` has failed.
    fn after_failure(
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
        if (attempt < self.attempts && !is_partial) || failure.kind == Kind::Cancelled {
            tracing::warn!(
                provision,
                subscriber,
                ?subject,
                ?id,
                attempt,
                ?cause,
                "a delivery failed"
            );
            return Fate::Again(pause_after(attempt.min(self.attempts), self.backoff));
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

fn pause_after(attempt: u32, backoff: Duration) -> Duration {
    let doubled = backoff.saturating_mul(2_u32.saturating_pow(attempt.saturating_sub(1)));
    doubled.min(LONGEST_BACKOFF.max(backoff))
}

enum Fate {
    Again(Duration),
    /// This goes out in its place.
    Dead(Letter),
    /// It is a dead letter already, and stays where it is.
    Stuck,
}

fn choose_source(
    name: Option<&str>,
    attachment: &Attachment<'_>,
) -> Result<Arc<DataSource>, String> {
    let mut sources = attachment.services::<DataSource>();
    sources.retain(|(own, source)| {
        name.map_or(!source.pool().settings().read_only, |name| *own == name)
    });
    match (&sources[..], name) {
        ([(name, source)], _) if source.pool().settings().read_only => {
            Err(format!("`{name}` is read-only"))
        }
        ([(_, source)], _) => Ok(source.clone()),
        (_, Some(name)) => Err(format!("`{name}` is not a `sql` atom")),
        ([], None) => Err("messages need a database, and there is none".to_owned()),
        (_, None) => Err("messages need a database, and there are several".to_owned()),
    }
}

impl wit::messages::Host for Guest {
    async fn publish(
        &mut self,
        subject: String,
        payload: Vec<u8>,
        id: Option<String>,
    ) -> Result<String, Error> {
        let (cluster, scope) = (self.service::<Cluster>(INTERFACE, None)?, self.scope()?);
        let messaging = cluster.parts()?.messaging.as_ref();
        let messaging =
            messaging.ok_or_else(|| Failure::new(Kind::Unavailable, "there is no outbox"))?;
        let id = id.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        let letter = Letter { id, subject, payload: payload.into(), details: Vec::new() };
        messaging.publish(&scope, &letter).await?;
        Ok(letter.id)
    }
}
