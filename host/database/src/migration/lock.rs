//! Lets one process at a time migrate a database.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::session::Target;
use crate::{Error, Pool, mysql, postgres, sqlite};

const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const NOTICEABLE: Duration = Duration::from_secs(5);

/// Dropping it releases it too, only a little later.
pub(super) enum Lock {
    Sqlite(sqlite::script::Lock),
    Postgres(Box<postgres::script::Lock>),
    Mysql(mysql::script::Lock),
}

impl Lock {
    /// Waits for as long as another process migrates.
    pub async fn take(pool: &Pool) -> Result<Self, Error> {
        // A pooler may have too few connections for the one that migrates and all that wait, so
        // those keep none.
        pool.0.outdate_connections();
        let (mut pause, mut notice) =
            (Duration::from_millis(10), Some(Instant::now() + NOTICEABLE));
        loop {
            let mut lock = Self::open(pool).await.map_err(|cause| pool.0.unreachable(cause))?;
            let is_taken = match &mut lock {
                Self::Sqlite(lock) => lock.try_take(),
                Self::Postgres(lock) => lock.try_take().await,
                Self::Mysql(lock) => lock.try_take().await,
            };
            if is_taken? {
                return Ok(lock);
            }
            lock.release().await;
            if notice.take_if(|at| *at <= Instant::now()).is_some() {
                tracing::info!("waiting for another process to migrate {}", pool.0.address);
            }
            sleep(pause).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    async fn open(pool: &Pool) -> Result<Self, Error> {
        Ok(match pool.0.target()? {
            Target::Sqlite(path) => Self::Sqlite(sqlite::script::Lock::open(path)?),
            Target::Postgres(connector) => {
                Self::Postgres(postgres::script::Lock::open(connector).await?.into())
            }
            Target::Mysql(connector) => Self::Mysql(mysql::script::Lock::open(connector).await?),
        })
    }

    /// Fails if its connection is gone, as another process may then have the lock.
    pub async fn confirm(&mut self) -> Result<(), Error> {
        let result = match self {
            Self::Sqlite(_) => Ok(()),
            Self::Postgres(lock) => lock.confirm().await,
            Self::Mysql(lock) => lock.confirm().await,
        };
        result.map_err(|cause| cause.context("the lock for migrations was lost"))
    }

    pub async fn release(self) {
        match self {
            Self::Sqlite(_) => {}
            Self::Postgres(lock) => lock.release().await,
            Self::Mysql(lock) => lock.release().await,
        }
    }
}
