//! A read replica, for scopes that are read-only.

use std::path::Path;
use std::time::Duration;

use elements_database::{
    Address, Begin, Dialect, Isolation, Pool, Settings, Timeouts, Transaction,
};
use parking_lot::Mutex;
use tokio::time::Instant;

/// How long a replica that has failed is left alone.
const REST: Duration = Duration::from_secs(5);

pub(super) struct Replica {
    pub(super) address: Address,
    pub(super) pool: Pool,
    resting_until: Mutex<Option<Instant>>,
}

impl Replica {
    pub(super) fn new(
        url: &str,
        base: &Path,
        primary: &Address,
        settings: &Settings,
    ) -> Result<Self, String> {
        let address = Address::parse(url, base).map_err(|cause| cause.to_string())?;
        if address.dialect() != primary.dialect() {
            return Err("it is another kind of database than `url`".to_owned());
        }
        let mut settings = Settings { read_only: true, ..settings.clone() };
        // A standby refuses this level. One snapshot is all that it would give a reader there.
        if address.dialect() == Dialect::Postgres
            && settings.isolation == Some(Isolation::Serializable)
        {
            settings.isolation = Some(Isolation::RepeatableRead);
        }
        Ok(Self {
            pool: Pool::new(address.clone(), settings),
            address,
            resting_until: Mutex::new(None),
        })
    }

    /// `None` if the primary has to stand in.
    pub(super) async fn begin(&self, begin: Begin, timeouts: Timeouts) -> Option<Transaction> {
        let is_resting = || self.resting_until.lock().is_some_and(|until| Instant::now() < until);
        if is_resting() {
            return None;
        }
        let cause = match self.pool.begin_read_only(begin, timeouts).await {
            Ok(transaction) => return Some(transaction),
            Err(cause) => cause,
        };
        if !is_resting() {
            *self.resting_until.lock() = Some(Instant::now() + REST);
            tracing::warn!("the primary takes the replica's reads for {REST:?}: {cause}");
        }
        None
    }
}
