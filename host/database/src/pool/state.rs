//! The state that the clones of a pool share.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Once, OnceLock, Weak};
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use super::PoolStatistics;
use super::lease::in_background;
use super::writer_lock::{self, WriterGuard, WriterLock};
use crate::address::Location;
use crate::session::{Session, Target};
use crate::{Address, Error, ErrorKind, Settings};

const SLOW_OPENING: Duration = Duration::from_secs(2);

pub(crate) struct PoolState {
    pub address: Address,
    pub settings: Settings,
    target: OnceLock<Target>,
    writer_lock: OnceLock<WriterLock>,
    /// One permit for each connection that may be in use.
    slots: Arc<Semaphore>,
    /// The most recently used is last and goes out first, so that a surplus can age away.
    idle: Mutex<Vec<Open>>,
    /// Tells that a connection has become idle.
    returned: Notify,
    open: Arc<AtomicU32>,
    waiting: Arc<AtomicU32>,
    /// Connections of an earlier generation are not reused.
    generation: AtomicU64,
    upkeep: Once,
}

/// A connection with its history.
pub(crate) struct Open {
    pub session: Session,
    pub last_used: Instant,
    opened: Instant,
    generation: u64,
    _counted: Counted,
}

/// Adds one to a count for as long as it lives.
struct Counted(Arc<AtomicU32>);

impl Counted {
    fn new(count: &Arc<AtomicU32>) -> Self {
        count.fetch_add(1, SeqCst);
        Self(count.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

impl Open {
    pub async fn close(self) {
        self.session.close().await;
    }
}

impl PoolState {
    pub fn new(address: Address, settings: Settings) -> Self {
        Self {
            slots: Arc::new(Semaphore::new(settings.max_connections.clamp(1, 1 << 20) as usize)),
            address,
            settings,
            target: OnceLock::new(),
            writer_lock: OnceLock::new(),
            idle: Mutex::default(),
            returned: Notify::new(),
            open: Arc::default(),
            waiting: Arc::default(),
            generation: AtomicU64::new(0),
            upkeep: Once::new(),
        }
    }

    pub fn statistics(&self) -> PoolStatistics {
        let idle = self.idle.lock().len() as u32;
        PoolStatistics { open: self.open.load(SeqCst), idle, waiting: self.waiting.load(SeqCst) }
    }

    pub fn target(&self) -> Result<&Target, Error> {
        if let Some(target) = self.target.get() {
            return Ok(target);
        }
        let target = Target::new(&self.address, &self.settings).map_err(|e| self.unreachable(e))?;
        Ok(self.target.get_or_init(|| target))
    }

    /// `None` on the servers, and where nothing can be written.
    pub fn writer_lock(&self) -> Option<&WriterLock> {
        match &self.address.0 {
            Location::Sqlite(path) if !self.settings.read_only => {
                Some(self.writer_lock.get_or_init(|| writer_lock::for_file(path)))
            }
            _ => None,
        }
    }

    pub async fn wait_for_writer_lock(
        &self,
        patience: Duration,
    ) -> Result<Option<WriterGuard>, Error> {
        let Some(lock) = self.writer_lock() else { return Ok(None) };
        let _waiting = Counted::new(&self.waiting);
        let guard = timeout(patience, lock.clone().lock_owned()).await;
        guard.map(Some).map_err(|_| self.timed_out("the writer lock did not come free"))
    }

    pub async fn wait_for_slot(&self, patience: Duration) -> Result<OwnedSemaphorePermit, Error> {
        // This cannot jump the queue: a released permit goes straight to the first waiter.
        if let Ok(slot) = self.slots.clone().try_acquire_owned() {
            return Ok(slot);
        }
        let _waiting = Counted::new(&self.waiting);
        match timeout(patience, self.slots.clone().acquire_owned()).await {
            Ok(Ok(slot)) => Ok(slot),
            Ok(Err(_)) => Err(Error::new(ErrorKind::Unavailable, "the connection pool is closed")),
            Err(_) => Err(self.timed_out(&format!(
                "none of the {} connections (max-connections) came free",
                self.settings.max_connections
            ))),
        }
    }

    fn timed_out(&self, what: &str) -> Error {
        let limit = self.settings.acquire_timeout;
        let message = format!("{}: {what} within {limit:?} (acquire-timeout)", self.address);
        Error::new(ErrorKind::Unavailable, message)
    }

    pub fn unreachable(&self, cause: Error) -> Error {
        cause
            .with_kind(ErrorKind::Unavailable)
            .context(format_args!("cannot connect to {}", self.address))
    }

    /// Opens a connection. The caller holds a slot.
    pub async fn open(&self, patience: Duration) -> Result<Open, Error> {
        let counted = Counted::new(&self.open);
        let generation = self.generation.load(SeqCst);
        let session = timeout(patience, Session::open(self.target()?, &self.settings))
            .await
            .map_err(|_| self.timed_out("no connection could be opened"))?
            .map_err(|cause| self.unreachable(cause))?;
        let now = Instant::now();
        Ok(Open { session, last_used: now, opened: now, generation, _counted: counted })
    }

    /// Opens a connection, or takes one that comes back if that is slow, and says if it is reused.
    /// A pooler in session mode lets a connection wait for as long as it has none to spare.
    pub async fn open_or_reuse(&self, patience: Duration) -> Result<(Open, bool), Error> {
        let returned = async {
            sleep(SLOW_OPENING).await;
            loop {
                match self.take_idle() {
                    Some(open) => return open,
                    None => self.returned.notified().await,
                }
            }
        };
        tokio::select! {
            opened = self.open(patience) => Ok((opened?, false)),
            open = returned => Ok((open, true)),
        }
    }

    fn is_current(&self, open: &Open) -> bool {
        open.generation == self.generation.load(SeqCst)
            && open.opened.elapsed() < self.settings.max_lifetime
            && !self.slots.is_closed()
    }

    pub fn take_idle(&self) -> Option<Open> {
        loop {
            let open = self.idle.lock().pop()?;
            if self.is_current(&open) {
                return Some(open);
            }
            in_background(open.close());
        }
    }

    /// Takes a clean connection back, or returns it if it is to be closed.
    pub fn put_idle(&self, mut open: Open) -> Option<Open> {
        let mut idle = self.idle.lock();
        if !self.is_current(&open) {
            return Some(open);
        }
        open.last_used = Instant::now();
        idle.push(open);
        self.returned.notify_one();
        None
    }

    /// Closes the idle connections, and keeps the others from being reused.
    pub fn outdate_connections(&self) {
        self.generation.fetch_add(1, SeqCst);
        let idle = std::mem::take(&mut *self.idle.lock());
        idle.into_iter().for_each(|open| in_background(open.close()));
    }

    pub async fn close(&self) {
        self.slots.close();
        let idle = std::mem::take(&mut *self.idle.lock());
        join_all(idle.into_iter().map(Open::close)).await;
        let all_closed = async {
            while self.open.load(SeqCst) > 0 {
                sleep(Duration::from_millis(5)).await;
            }
        };
        let _ = timeout(self.settings.acquire_timeout, all_closed).await;
    }

    pub fn start_upkeep(self: &Arc<Self>) {
        self.upkeep.call_once(|| {
            let shortest = self.settings.idle_timeout.min(self.settings.max_lifetime);
            let period = (shortest / 2).clamp(Duration::from_millis(10), Duration::from_secs(1));
            in_background(upkeep(Arc::downgrade(self), period));
        });
    }

    fn take_expired(&self) -> Vec<Open> {
        let mut surplus = self.open.load(SeqCst).saturating_sub(self.settings.min_connections);
        let expired = |open: &mut Open| {
            let unused = surplus > 0 && open.last_used.elapsed() >= self.settings.idle_timeout;
            let expired = unused || !self.is_current(open);
            surplus = surplus.saturating_sub(expired.into());
            expired
        };
        self.idle.lock().extract_if(.., expired).collect()
    }

    async fn replenish(&self) {
        let wanted = self.settings.min_connections.min(self.settings.max_connections);
        for _ in 0..wanted {
            if self.open.load(SeqCst) >= wanted {
                return;
            }
            let Ok(_slot) = self.slots.try_acquire() else { return };
            // A failure is for the next borrower to report.
            let Ok(open) = self.open(self.settings.acquire_timeout).await else { return };
            if let Some(unwanted) = self.put_idle(open) {
                unwanted.close().await;
            }
        }
    }
}

async fn upkeep(state: Weak<PoolState>, period: Duration) {
    loop {
        sleep(period).await;
        let Some(state) = state.upgrade().filter(|state| !state.slots.is_closed()) else { return };
        join_all(state.take_expired().into_iter().map(Open::close)).await;
        state.replenish().await;
    }
}
