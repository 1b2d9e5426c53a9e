//! Throwaway databases and locks for the stores that are not SQL.
//!
//! None of them has a lock that ends with a connection. So a throwaway database carries its time
//! of birth, and the processes of one machine take turns through a file.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::UNIX_EPOCH;

use elements_fixtures::{AnyStore, Settings};

use super::throwaway::PREFIX;
use super::{Database, digits};
use crate::{Result, text};

/// After how many seconds a throwaway database counts as abandoned.
const LONGEST_LIFE: u64 = 3 * 60 * 60;

impl Database {
    pub(super) async fn throwaway_beside(&self) -> Result<Self> {
        let (server, now) =
            (self.store(Settings::default()).await?, UNIX_EPOCH.elapsed().map_err(text)?.as_secs());
        let is_abandoned =
            |name: &str| birth(name).is_some_and(|birth| now.saturating_sub(birth) > LONGEST_LIFE);
        // They may be another user's.
        let _ = server.drop_databases(&is_abandoned).await;
        let created = server.create_database(&format!("{PREFIX}{now:010}_{}", digits())).await;
        server.close().await;
        match created {
            Ok(Some(url)) => Self::at(&url, &self.base),
            Ok(None) => Err(format!(
                "the server of {self} cannot make a throwaway database\n  \
                 help: set `in_place` if all that is in this one may go"
            )),
            Err(cause) => Err(format!(
                "cannot create a throwaway database beside {self}: {cause}\n  help: let the user \
                 create databases named `{PREFIX}*`, or set `in_place` if the rows there may go"
            )),
        }
    }

    pub(super) async fn discard_from(&self, server_url: &str) {
        if let Ok(server) = AnyStore::connect(server_url, &self.base, Settings::default()).await {
            let _ = server
                .drop_databases(&|name| birth(name).is_some() && self.url.contains(name))
                .await;
            server.close().await;
        }
    }

    pub(super) async fn lock_file(&self) -> Result<File> {
        let mut hasher = DefaultHasher::new();
        self.shown.hash(&mut hasher);
        let path =
            std::env::temp_dir().join(format!("elements-test-{:016x}.lock", hasher.finish()));
        // Another user may have made it, and a lock needs no right to write.
        let lock = move || {
            File::open(&path)
                .or_else(|_| File::create(&path))
                .and_then(|file| file.lock().map(|()| file))
        };
        tokio::task::spawn_blocking(lock).await.map_err(text)?.map_err(text)
    }
}

/// The time in the name of a throwaway database.
fn birth(name: &str) -> Option<u64> {
    let (birth, digits) = name.strip_prefix(PREFIX)?.split_once('_')?;
    birth.parse().ok().filter(|_| birth.len() == 10 && digits.len() == 16)
}
