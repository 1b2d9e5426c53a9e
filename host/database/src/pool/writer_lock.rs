//! SQLite has one writer at a time and lets the others poll. A fair lock per file queues them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use crate::sqlite::LogTrimming;

pub(crate) type WriterLock = Arc<tokio::sync::Mutex<LogTrimming>>;
pub(crate) type WriterGuard = tokio::sync::OwnedMutexGuard<LogTrimming>;

static LOCKS: parking_lot::Mutex<BTreeMap<PathBuf, Weak<tokio::sync::Mutex<LogTrimming>>>> =
    parking_lot::Mutex::new(BTreeMap::new());

/// The lock that the whole process uses for the database at `path`.
pub(super) fn for_file(path: &Path) -> WriterLock {
    let path = resolve(path);
    let mut locks = LOCKS.lock();
    locks.retain(|_, lock| lock.strong_count() > 0);
    let known = locks.entry(path).or_default();
    known.upgrade().unwrap_or_else(|| {
        let lock = WriterLock::default();
        *known = Arc::downgrade(&lock);
        lock
    })
}

/// One spelling for each file, whether or not it and its folders exist yet.
fn resolve(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    for component in path.components() {
        if component == std::path::Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    resolved
}
