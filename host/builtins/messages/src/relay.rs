//! Empties the outbox: onto NATS, or without it to this host's subscribers.
//!
//! A row is deleted only after its message has been taken, so a crash can repeat one but not lose
//! it. The host that has committed a row sends it at once; any host sends one that is overdue.
//!
//! NATS acknowledges a message before it is on disk. So a copy stays in the database until it is,
//! and is sent again if the server has stopped in between.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use elements_nats::Link;
use elements_scope::Failure;
use futures_util::future::join_all;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::broker::{Broker, Fate, Letter};
use super::tables::{Outcome, SWEEP};
use super::{stream, subject};

const UNDER_WAY: usize = 32;
const LONGEST_BACKLOG: usize = 1024;
const PAUSE: Duration = Duration::from_secs(1);

/// How long a host that stops goes on to begin sending what it has committed.
const LAST_ROUND: Duration = Duration::from_secs(5);

pub(super) struct Relay {
    broker: Arc<Broker>,
    link: Option<Arc<Link>>,
    backlog: VecDeque<String>,
    under_way: JoinSet<(String, Outcome)>,
    /// The rows in either of these.
    known: HashSet<String>,
    /// When rows that this host has postponed are due.
    postponed: BinaryHeap<Reverse<Instant>>,
    next_sweep: Instant,
    next_purge: Instant,
    /// The version before a reload may park rows until its last round has ended.
    second_release: Option<Instant>,
    /// Whether the last sweep has left rows behind.
    has_more: bool,
    /// The stream's [generation](stream::generation), and the [connection](Link::connections) on
    /// which it was last read.
    generation: Arc<str>,
    connection: u64,
}

impl Relay {
    pub(super) fn new(broker: Arc<Broker>, link: Option<Arc<Link>>) -> Self {
        Self {
            broker,
            link,
            backlog: VecDeque::new(),
            under_way: JoinSet::new(),
            known: HashSet::new(),
            postponed: BinaryHeap::new(),
            next_sweep: Instant::now(),
            next_purge: Instant::now(),
            second_release: Some(Instant::now() + LAST_ROUND),
            has_more: false,
            generation: "".into(),
            connection: 0,
        }
    }

    pub(super) async fn run(
        mut self,
        mut committed: mpsc::Receiver<String>,
        draining: CancellationToken,
    ) {
        self.release(false).await;
        self.sweep().await;
        loop {
            self.begin();
            let has_room = self.backlog.len() < LONGEST_BACKLOG;
            let sweep_at = match self.postponed.peek() {
                _ if self.has_more && self.backlog.is_empty() => Instant::now(),
                Some(Reverse(due)) => self.next_sweep.min(*due),
                None => self.next_sweep,
            };
            tokio::select! {
                () = draining.cancelled() => break,
                Some(row) = committed.recv(), if has_room => self.add(row),
                Some(ended) = self.under_way.join_next() => self.settle(ended.ok()).await,
                () = sleep_until(sweep_at), if has_room => self.sweep().await,
            }
        }
        let end = Instant::now() + LAST_ROUND;
        loop {
            if Instant::now() < end && self.is_up() {
                while let Ok(row) = committed.try_recv() {
                    self.add(row);
                }
                self.begin();
            }
            let Some(ended) = self.under_way.join_next().await else { break };
            self.settle(ended.ok()).await;
        }
    }

    fn is_up(&self) -> bool {
        self.link.as_ref().is_none_or(|link| link.is_up())
    }

    fn add(&mut self, row: String) {
        if self.known.insert(row.clone()) {
            self.backlog.push_back(row);
        }
    }

    fn begin(&mut self) {
        while self.under_way.len() < UNDER_WAY
            && let Some(row) = self.backlog.pop_front()
        {
            let (broker, link) = (self.broker.clone(), self.link.clone());
            let generation = self.generation.clone();
            self.under_way.spawn(async move {
                let outcome = send(&broker, link.as_deref(), generation, &row).await.unwrap_or_else(|failure| {
                    tracing::warn!(cause = ?failure.message, "a message stays in the outbox for now");
                    Outcome::Later(PAUSE, 0)
                });
                (row, outcome)
            });
        }
    }

    async fn release(&self, only_parked: bool) {
        if let Err(failure) = self.broker.tables.release(only_parked).await {
            tracing::warn!(cause = ?failure.message, "messages that wait for a subscriber are left for the next launch");
        }
    }

    async fn sweep(&mut self) {
        let (now, broker) = (Instant::now(), self.broker.clone());
        while self.postponed.peek().is_some_and(|Reverse(due)| *due <= now) {
            self.postponed.pop();
        }
        (self.next_sweep, self.has_more) = (now + broker.failure_timeout / 2, false);
        if !self.is_up() {
            return;
        }
        if self.second_release.take_if(|due| *due <= now).is_some() {
            self.release(true).await;
        }
        if let Err(failure) = self.tend_copies(now >= self.next_purge).await {
            tracing::warn!(cause = ?failure.message, "cannot check yet whether NATS has lost messages");
        }
        match broker.tables.due().await {
            Ok(rows) => {
                self.has_more = rows.len() == SWEEP;
                rows.into_iter().for_each(|row| self.add(row));
            }
            Err(failure) => tracing::warn!(cause = ?failure.message, "cannot read the outbox"),
        }
        if now >= self.next_purge {
            self.next_purge = now + broker.settings.keep.min(Duration::from_secs(60));
            if let Err(failure) = broker.tables.purge().await {
                tracing::warn!(cause = ?failure.message, "expired messages are left for later");
            }
        }
    }

    /// Sends the copies again if the stream has a new generation, and else drops the old ones. That
    /// is looked at on each new connection, and whenever a purge `is_due`.
    async fn tend_copies(&mut self, is_due: bool) -> Result<(), Failure> {
        let Some(link) =
            self.link.as_ref().filter(|link| is_due || link.connections() != self.connection)
        else {
            return Ok(());
        };
        let (connection, generation) = (link.connections(), stream::generation(link).await?);
        if generation == self.generation {
            self.broker.tables.purge_copies().await?;
        } else {
            self.broker.tables.restore_copies(&generation).await?;
        }
        (self.generation, self.connection) = (generation, connection);
        Ok(())
    }

    /// Takes all that have ended along with the first.
    async fn settle(&mut self, first: Option<(String, Outcome)>) {
        let more = std::iter::from_fn(|| self.under_way.try_join_next()).flatten();
        let mut outcomes: Vec<_> = first.into_iter().chain(more).collect();
        for (_, outcome) in &mut outcomes {
            // The other copies of its generation have been sent again already.
            if matches!(outcome, Outcome::Published(generation) if *generation != self.generation) {
                *outcome = Outcome::Later(Duration::ZERO, 0);
            }
        }
        if let Err(failure) = self.broker.tables.settle(&outcomes).await {
            tracing::warn!(cause = ?failure.message, "cannot update the outbox; messages may be sent again");
            sleep(PAUSE).await;
        }
        for (row, outcome) in outcomes {
            self.known.remove(&row);
            let pause = match outcome {
                Outcome::Later(pause, _) => pause,
                Outcome::Sent(dead) if !dead.is_empty() => Duration::ZERO,
                _ => continue,
            };
            // The regular sweeps find the rest.
            if self.postponed.len() < LONGEST_BACKLOG {
                self.postponed.push(Reverse(Instant::now() + pause + Duration::from_millis(1)));
            }
        }
    }
}

async fn send(
    broker: &Arc<Broker>,
    link: Option<&Link>,
    generation: Arc<str>,
    row: &str,
) -> Result<Outcome, Failure> {
    if let Some(link) = link
        && timeout(PAUSE, link.up()).await.is_err()
    {
        return Ok(Outcome::Untouched);
    }
    let Some((letter, failed)) = broker.tables.load(row).await? else {
        return Ok(Outcome::Untouched);
    };
    match link {
        Some(link) => {
            stream::publish(link, row, &letter).await.map(|()| Outcome::Published(generation))
        }
        None => Ok(deliver_here(broker, &letter, failed.saturating_add(1)).await),
    }
}

/// All subscribers get each attempt, and those that have had the message drop it.
async fn deliver_here(broker: &Arc<Broker>, letter: &Letter, attempt: u32) -> Outcome {
    let takers =
        broker.subscriptions.iter().filter(|one| subject::matches(&one.pattern, &letter.subject));
    let fates = join_all(takers.map(async |taker| {
        let result = taker.clone().deliver(broker.clone(), letter.clone(), attempt).await;
        result.err().map(|failure| broker.after_failure(taker, letter, attempt, &failure))
    }));
    let (fates, mut dead) = (fates.await, Vec::new());
    if fates.is_empty() {
        return Outcome::Parked;
    }
    for fate in fates.into_iter().flatten() {
        match fate {
            Fate::Again(pause) => return Outcome::Later(pause, 1),
            Fate::Stuck => return Outcome::Parked,
            Fate::Dead(letter) => dead.push(letter),
        }
    }
    Outcome::Sent(dead)
}
