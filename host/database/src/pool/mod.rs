//! A fair pool that spends no round trips of its own: BEGIN shows that a connection is alive, and
//! the clean-up travels with COMMIT.

mod lease;
mod state;
mod writer_lock;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

pub(crate) use lease::{Lease, finish};
pub(crate) use state::PoolState;

use crate::session::Access;
use crate::{
    Address, Begin, Connection, Dialect, Error, ErrorKind, Migration, Migrations, Settings,
    Timeouts, Transaction,
};
use lease::Held;

/// How long an idle connection has to answer before it counts as silently cut off.
const IDLE_PATIENCE: Duration = Duration::from_secs(3);

/// The connections to one database. Clones share them.
#[derive(Clone)]
pub struct Pool(pub(crate) Arc<PoolState>);

/// A pool at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PoolStatistics {
    /// Connections that are open or being opened.
    pub open: u32,
    /// Open connections that nobody uses.
    pub idle: u32,
    /// Callers who wait for a connection or for SQLite's writer lock.
    pub waiting: u32,
}

impl Pool {
    /// Makes a pool that connects on first use. Needs no runtime.
    pub fn new(address: Address, settings: Settings) -> Self {
        Self(Arc::new(PoolState::new(address, settings)))
    }

    /// A new pool on the same database, for work that must not wait for this one's connections.
    #[must_use]
    pub fn beside(&self) -> Self {
        Self::new(
            self.0.address.clone(),
            Settings { min_connections: 0, ..self.0.settings.clone() },
        )
    }

    /// The kind of database.
    pub fn dialect(&self) -> Dialect {
        self.0.address.dialect()
    }

    /// The settings that it was made with.
    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// The current counts.
    pub fn statistics(&self) -> PoolStatistics {
        self.0.statistics()
    }

    /// Whether both pools are on one SQLite file, so that their writers take turns.
    pub fn shares_writer_lock(&self, other: &Self) -> bool {
        let locks = self.0.writer_lock().zip(other.0.writer_lock());
        locks.is_some_and(|(own, other)| Arc::ptr_eq(own, other))
    }

    /// Proves that the database can be reached, with one attempt.
    pub async fn connect(&self) -> Result<(), Error> {
        self.lease(None).await?.release().await;
        Ok(())
    }

    /// Applies the migrations that are still missing, as [`Migrations::apply`] does.
    pub async fn migrate(&self, migrations: &[Migration]) -> Result<usize, Error> {
        Ok(Migrations::listed(migrations)?.apply(self).await?)
    }

    /// Begins a transaction. Callers are served in order of arrival.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives back whatever it had taken.
    pub async fn begin(&self, begin: Begin) -> Result<Transaction, Error> {
        self.begin_with(begin, Timeouts::default()).await
    }

    /// As [`Self::begin`], with time-outs that travel with BEGIN.
    pub async fn begin_with(&self, begin: Begin, timeouts: Timeouts) -> Result<Transaction, Error> {
        let access = if begin.write { Access::Write } else { Access::Read };
        Ok(Transaction::new(self.lease(Some((access, timeouts))).await?, begin))
    }

    /// As [`Self::begin_with`], for a transaction in which a server refuses every write. On SQLite
    /// the text of a statement shows whether it writes, so there that is up to the caller.
    pub async fn begin_read_only(
        &self,
        begin: Begin,
        timeouts: Timeouts,
    ) -> Result<Transaction, Error> {
        Ok(Transaction::new(self.lease(Some((Access::ReadOnly, timeouts))).await?, begin))
    }

    /// Takes a connection for trusted statements outside any transaction.
    pub async fn connection(&self) -> Result<Connection, Error> {
        Ok(Connection::new(self.lease(None).await?))
    }

    /// Refuses further use and closes the connections. It waits for those in use for at most
    /// [`Settings::acquire_timeout`]; any that come back later are closed then.
    pub async fn close(&self) {
        self.0.close().await;
    }

    async fn lease(&self, begin: Option<(Access, Timeouts)>) -> Result<Lease, Error> {
        let state = &self.0;
        state.start_upkeep();
        let started = Instant::now();
        let left = || state.settings.acquire_timeout.saturating_sub(started.elapsed());
        // The lock comes first, or queued writers would sit on the connections that readers need.
        let writer = match begin {
            Some((Access::Write, _)) => state.wait_for_writer_lock(left()).await?,
            _ => None,
        };
        let mut claim = (state.wait_for_slot(left()).await?, writer);
        loop {
            let (open, reused) = match state.take_idle() {
                Some(open) => (open, true),
                None => Box::pin(state.open_or_reuse(left())).await?,
            };
            let mut lease = Lease::new(Held::new(state.clone(), open, claim, begin.is_some()));
            let greeting = async {
                match begin {
                    Some((Access::Write, timeouts)) if state.settings.read_only => {
                        lease.session().begin(Access::Read, timeouts).await
                    }
                    Some((access, timeouts)) => lease.session().begin(access, timeouts).await,
                    None => lease.session().ping().await,
                }
            };
            let error = if self.dialect() == Dialect::Sqlite {
                // Only another process can keep this waiting, and the busy handler bounds that.
                greeting.await.err()
            } else {
                let patience = if reused { IDLE_PATIENCE } else { left().max(IDLE_PATIENCE) };
                timeout(patience, greeting).await.map(Result::err).unwrap_or_else(|_| {
                    state.outdate_connections();
                    Some(Error::new(ErrorKind::Disconnected, "the server does not answer"))
                })
            };
            lease.running = false;
            match error {
                None => return Ok(lease),
                Some(error) if self.dialect() == Dialect::Sqlite => return Err(error),
                Some(error) => {
                    claim = lease.discard();
                    if !reused {
                        return Err(state.unreachable(error));
                    }
                }
            }
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Pool").field(&self.0.address).field(&self.statistics()).finish()
    }
}
