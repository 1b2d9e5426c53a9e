//! The folder as it is on disk.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cap_std::fs::{Dir, Metadata, MetadataExt, OpenOptions};
use parking_lot::RwLock;

use super::journal;

/// Holds the host's own files, and is hidden from atoms.
pub(super) const OWN_FOLDER: &str = ".elements";

/// The version of what is in [`OWN_FOLDER`].
const FORMAT: &str = "1";

/// What a file counts for against the quota. Whole blocks, so that empty files are not free.
pub(super) fn weight(size: u64) -> u64 {
    size.max(1).next_multiple_of(4096)
}

/// What the file at `path` counts for, with a block for each folder above it.
pub(super) fn weight_at(path: &str, size: u64) -> u64 {
    weight(size) + weight(0) * path.matches('/').count() as u64
}

/// Changes whenever a file is replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp(u64, i64, i64, u64);

impl Stamp {
    pub(super) fn of(metadata: &Metadata) -> Self {
        Self(metadata.ino(), metadata.mtime(), metadata.mtime_nsec(), metadata.len())
    }
}

pub(super) struct Disk {
    pub(super) root: Dir,
    /// Has a folder for each attempt that has written something.
    pub(super) staging: Dir,
    /// The weight of the committed files, and of the staged ones.
    pub(super) used: AtomicU64,
    pub(super) staged: AtomicU64,
    /// Commits take turns.
    pub(super) turn: Arc<tokio::sync::Mutex<()>>,
    /// Written while a commit moves its files in. It holds the staging folder of one that could
    /// not finish, which must before another begins.
    pub(super) unfinished: RwLock<Option<String>>,
    _lock: std::fs::File,
}

impl Disk {
    /// Takes the folder for this process, and finishes or drops what a crash left in it.
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        let root = Dir::open_ambient_dir(path, cap_std::ambient_authority())?;
        root.create_dir_all(format!("{OWN_FOLDER}/staging"))?;
        let own = root.open_dir(OWN_FOLDER)?;
        let lock = own.open_with("lock", OpenOptions::new().create(true).write(true))?.into_std();
        lock.try_lock().map_err(|_| io::Error::other("another process uses it"))?;
        match own.read_to_string("format").unwrap_or_default().trim() {
            "" => own.write("format", FORMAT)?,
            FORMAT => {}
            later => {
                return Err(io::Error::other(format!(
                    "its format is {later:?}, and this host knows {FORMAT}; use a later host"
                )));
            }
        }
        journal::sync(&own, ".")?;
        journal::sync(&root, ".")?;
        let staging = own.open_dir("staging")?;
        for entry in staging.entries()? {
            journal::settle(&root, &staging, &entry?.file_name().to_string_lossy())?;
        }
        let disk = Self {
            used: AtomicU64::new(0),
            staged: AtomicU64::new(0),
            turn: Arc::default(),
            unfinished: RwLock::default(),
            root,
            staging,
            _lock: lock,
        };
        disk.recount()?;
        Ok(disk)
    }

    pub(super) fn recount(&self) -> io::Result<()> {
        weigh(&self.root, 0).map(|used| self.used.store(used, Ordering::Release))
    }

    /// What is at `path`, following links that stay inside.
    pub(super) fn stat(&self, path: &str) -> io::Result<Option<Metadata>> {
        absent_as_none(self.root.metadata(path))
    }
}

pub(super) fn absent_as_none<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) =>
        {
            Ok(None)
        }
        result => result.map(Some),
    }
}

fn weigh(folder: &Dir, depth: u64) -> io::Result<u64> {
    folder.entries()?.try_fold(0, |total, entry| {
        let entry = entry?;
        let metadata = entry.metadata()?;
        Ok(total
            + match metadata.is_dir() {
                true if entry.file_name() == OWN_FOLDER => 0,
                true => weigh(&entry.open_dir()?, depth + 1)?,
                false => weight(metadata.len()) + weight(0) * depth,
            })
    })
}
