//! The tests of one process that have the same database and bootstrap. They take turns.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use elements_fixtures::{AnyStore, Settings};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::bootstrap::{Bootstrap, Identity};
use crate::database::Lock;
use crate::{Database, Result};

/// The database that a test has named.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Target {
    pub(crate) url: String,
    /// Where the relative paths in the URL start.
    pub(crate) base: PathBuf,
    pub(crate) in_place: bool,
    /// Its atoms may create tables of their own.
    pub(crate) provision: Option<PathBuf>,
}

/// Holds the database from the time that its bootstrap has succeeded.
#[derive(Clone, Default)]
pub struct Suite(Arc<Mutex<Option<Database>>>);

static SUITES: parking_lot::Mutex<BTreeMap<(Target, Identity), Suite>> =
    parking_lot::Mutex::new(BTreeMap::new());

/// With whom a test takes turns in its database.
#[derive(Clone, Default)]
pub enum Sharing {
    /// The tests of the process that have the same target and bootstrap.
    #[default]
    Process,
    /// The tests that hold this suite.
    Among(Suite),
    /// Nobody: the database is new, and is removed afterwards.
    Alone,
}

/// One test's sole use of a database.
pub(crate) struct Turn {
    pub(crate) database: Database,
    pub(crate) store: AnyStore,
    /// The server's URL, if the database is to go with the turn.
    discard_from: Option<String>,
    _among_processes: Option<Lock>,
    _among_threads: OwnedMutexGuard<Option<Database>>,
}

impl Turn {
    pub(crate) async fn take(
        target: &Target,
        bootstrap: &Bootstrap,
        sharing: &Sharing,
        settings: Settings,
    ) -> Result<Self> {
        let (suite, discard_from) = match sharing {
            Sharing::Among(suite) if !target.in_place => (suite.clone(), None),
            Sharing::Alone if !target.in_place => (Suite::default(), Some(target.url.clone())),
            _ => {
                let key = (target.clone(), bootstrap.identity());
                (SUITES.lock().entry(key).or_default().clone(), None)
            }
        };
        let mut suite = suite.0.lock_owned().await;
        let database = match &*suite {
            Some(database) => database.clone(),
            None if target.in_place => Database::at(&target.url, &target.base)?,
            None => Database::throwaway(&target.url, &target.base).await?,
        };
        let lock = if target.in_place { Some(database.lock().await?) } else { None };
        let store = database.store(settings).await?;
        if suite.is_none() {
            if let Err(cause) = bootstrap.run(&database, &store).await {
                store.close().await;
                if !target.in_place {
                    database.discard(&target.url).await;
                }
                return Err(format!("the bootstrap failed: {cause}"));
            }
            *suite = Some(database.clone());
        }
        Ok(Self { database, store, discard_from, _among_processes: lock, _among_threads: suite })
    }

    pub(crate) async fn end(self) {
        if let Some(server_url) = &self.discard_from {
            self.database.discard(server_url).await;
        }
    }
}
