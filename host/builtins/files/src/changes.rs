//! The folder as one attempt sees it. Everything here blocks.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use elements_provision::format_size;
use elements_scope::{Failure, Kind};

use super::disk::{Disk, OWN_FOLDER, Stamp, absent_as_none, weight, weight_at};
use super::journal::{self, Step};
use super::path::{check, parents};

/// The most paths that one attempt may read or change.
const MOST_PATHS: usize = 100_000;

#[derive(Clone, Copy)]
struct Staged {
    number: u32,
    size: u64,
}

/// Dropping it without a commit discards the changes.
pub(super) struct Changes {
    disk: Arc<Disk>,
    quota: u64,
    /// The name of the staging folder, once there is one.
    folder: Option<String>,
    next_number: u32,
    /// New contents by path, or `None` for a deletion.
    files: BTreeMap<String, Option<Staged>>,
    /// The committed files that were read, as they were then.
    seen: HashMap<String, Option<Stamp>>,
    /// By how much the changes make the folder heavier.
    growth: i64,
}

impl Changes {
    pub(super) fn new(disk: Arc<Disk>, quota: u64) -> Self {
        Self {
            disk,
            quota,
            folder: None,
            next_number: 0,
            files: BTreeMap::new(),
            seen: HashMap::new(),
            growth: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub(super) fn read(&mut self, path: &str, limit: u64) -> Result<Option<Vec<u8>>, Failure> {
        self.admit(path)?;
        let disk = self.disk.clone();
        if let (Some(change), Some(folder)) = (self.files.get(path), &self.folder) {
            return change
                .map(|staged| disk.staging.read(format!("{folder}/{}", staged.number)))
                .transpose()
                .map_err(at(path));
        }
        let _no_commit_meanwhile = disk.unfinished.read();
        let file = disk.stat(path).map_err(at(path))?.filter(|metadata| metadata.is_file());
        self.seen.entry(path.to_owned()).or_insert(file.as_ref().map(Stamp::of));
        if file.as_ref().is_some_and(|metadata| metadata.len() > limit) {
            return Err(Failure::new(
                Kind::Limit,
                format!("{path:?} is larger than {} (`limits.memory`)", format_size(limit)),
            ));
        }
        file.map(|_| disk.root.read(path)).transpose().map_err(at(path))
    }

    pub(super) fn write(&mut self, path: &str, contents: &[u8]) -> Result<(), Failure> {
        self.admit(path)?;
        self.check_place(path)?;
        let (size, old) = (contents.len() as u64, self.size_of(path)?);
        let growth = self.growth + weight_at(path, size).cast_signed()
            - old.map_or(0, |old| weight_at(path, old)).cast_signed();
        self.check_quota(growth)?;
        let (name, number) = (self.folder().map_err(at(path))?, self.next_number);
        self.change(path, Some(Staged { number, size }), |disk| {
            disk.staging.write(format!("{name}/{number}"), contents)
        })?;
        (self.next_number, self.growth) = (number.wrapping_add(1), growth);
        Ok(())
    }

    pub(super) fn remove(&mut self, path: &str) -> Result<bool, Failure> {
        self.admit(path)?;
        let Some(size) = self.size_of(path)? else { return Ok(false) };
        if !self.files.contains_key(path) {
            // Of two scopes that delete one file, only one may be told that it was there.
            let stamp = self.disk.stat(path).map_err(at(path))?.as_ref().map(Stamp::of);
            self.seen.entry(path.to_owned()).or_insert(stamp);
        }
        self.folder().map_err(at(path))?;
        self.change(path, None, |_| Ok(()))?;
        self.growth -= weight_at(path, size).cast_signed();
        Ok(true)
    }

    /// Names with sizes. A folder has none, and is there for as long as it holds a file.
    pub(super) fn entries(&self, path: &str) -> Result<BTreeMap<String, Option<u64>>, Failure> {
        let prefix = if path.is_empty() {
            String::new()
        } else {
            check(path).map(|()| format!("{path}/"))?
        };
        let mut entries = BTreeMap::new();
        let _no_commit_meanwhile = self.disk.unfinished.read_recursive();
        let listing =
            absent_as_none(self.disk.root.read_dir(format!("./{prefix}"))).map_err(at(path))?;
        for entry in listing.into_iter().flatten() {
            let Ok(name) = entry.map_err(at(path))?.file_name().into_string() else { continue };
            let inner = format!("{prefix}{name}");
            let Ok(metadata) = self.disk.root.metadata(&inner) else { continue };
            if metadata.is_file() && !self.files.contains_key(&inner) {
                entries.insert(name, Some(metadata.len()));
            } else if metadata.is_dir() && name != OWN_FOLDER && !self.is_emptied(&inner)? {
                entries.insert(name, None);
            }
        }
        for (inner, staged) in
            self.below(&prefix).filter_map(|(inner, change)| Some((inner, change?)))
        {
            match inner[prefix.len()..].split_once('/') {
                Some((folder, _)) => entries.insert(folder.to_owned(), None),
                None => entries.insert(inner[prefix.len()..].to_owned(), Some(staged.size)),
            };
        }
        Ok(entries)
    }

    /// Fails if a file has changed since it was read. One file alone cannot have been seen
    /// inconsistently, which matters only if the scope `has_written` something.
    pub(super) fn check_reads(&self, has_written: bool) -> Result<(), Failure> {
        let _no_commit_meanwhile = self.disk.unfinished.read();
        for (path, stamp) in self.seen.iter().filter(|_| has_written || self.seen.len() > 1) {
            if self
                .disk
                .stat(path)
                .map_err(at(path))?
                .filter(|metadata| metadata.is_file())
                .as_ref()
                .map(Stamp::of)
                != *stamp
            {
                return Err(Failure::new(
                    Kind::Conflict,
                    format!("another scope changed {path:?}"),
                )
                .retryable());
            }
        }
        Ok(())
    }

    /// Checks and writes all that could fail. The caller has the folder's turn.
    pub(super) fn prepare(&mut self) -> Result<(), Failure> {
        let disk = self.disk.clone();
        let mut unfinished = disk.unfinished.write();
        if let Some(name) = &*unfinished {
            journal::settle(&disk.root, &disk.staging, name)
                .and_then(|()| disk.recount())
                .map_err(at("an earlier commit"))?;
            *unfinished = None;
        }
        drop(unfinished);
        self.check_reads(true)?;
        let mut growth = 0;
        for (path, change) in &self.files {
            let old = disk.stat(path).map_err(at(path))?.filter(|metadata| metadata.is_file());
            growth -= old.map_or(0, |old| weight_at(path, old.len())).cast_signed();
            growth += change
                .map(|staged| self.check_place(path).map(|()| weight_at(path, staged.size)))
                .transpose()?
                .unwrap_or(0)
                .cast_signed();
        }
        self.check_quota(growth)?;
        self.growth = growth;
        let step = |(path, change): (&String, &Option<Staged>)| Step {
            path: path.clone(),
            staged: change.map(|staged| staged.number),
        };
        let steps: Vec<_> = self.files.iter().map(step).collect();
        self.folder()
            .and_then(|name| journal::draft(&disk.staging, &name, &steps))
            .map_err(at("the journal"))
    }

    pub(super) fn commit(mut self) -> Result<(), Failure> {
        let (Some(name), disk) = (self.folder.take(), self.disk.clone()) else { return Ok(()) };
        let committed = journal::commit(&disk.staging, &name);
        let mut unfinished = disk.unfinished.write();
        if let Err(error) =
            committed.and_then(|()| journal::settle(&disk.root, &disk.staging, &name))
        {
            *unfinished = Some(name);
            return Err(Failure::new(
                Kind::OutcomeUnknown,
                format!("the files may appear only later: {error}"),
            ));
        }
        disk.used.store(
            disk.used.load(Ordering::Acquire).saturating_add_signed(self.growth),
            Ordering::Release,
        );
        Ok(())
    }

    fn admit(&self, path: &str) -> Result<(), Failure> {
        if self.files.len() + self.seen.len() >= MOST_PATHS {
            return Err(Failure::new(Kind::Limit, format!("one scope may use {MOST_PATHS} files")));
        }
        check(path)
    }

    fn folder(&mut self) -> io::Result<String> {
        if self.folder.is_none() {
            let name = uuid::Uuid::new_v4().to_string();
            self.disk.staging.create_dir(&name)?;
            self.folder = Some(name);
        }
        Ok(self.folder.clone().unwrap_or_default())
    }

    /// Records a change once `stage` has succeeded. What all scopes have staged may weigh as much
    /// as the quota again.
    fn change(
        &mut self,
        path: &str,
        change: Option<Staged>,
        stage: impl FnOnce(&Disk) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let weigh = |change: Option<Staged>| change.map_or(0, |staged| weight(staged.size));
        let (added, replaced) = (weigh(change), self.files.get(path).copied().flatten());
        let total = self.disk.staged.fetch_add(added, Ordering::AcqRel) + added - weigh(replaced);
        let staged = if added > 0 && total > self.quota {
            Err(self.over_quota())
        } else {
            stage(&self.disk).map_err(at(path))
        };
        if staged.is_err() {
            self.disk.staged.fetch_sub(added, Ordering::AcqRel);
            return staged;
        }
        self.files.insert(path.to_owned(), change);
        self.disk.staged.fetch_sub(weigh(replaced), Ordering::AcqRel);
        let stale = replaced
            .zip(self.folder.as_ref())
            .map(|(staged, folder)| format!("{folder}/{}", staged.number));
        stale.map_or(Ok(()), |stale| self.disk.staging.remove_file(stale)).map_err(at(path))
    }

    fn size_of(&self, path: &str) -> Result<Option<u64>, Failure> {
        match self.files.get(path) {
            Some(change) => Ok(change.map(|staged| staged.size)),
            None => Ok(self
                .disk
                .stat(path)
                .map_err(at(path))?
                .filter(|metadata| metadata.is_file())
                .map(|metadata| metadata.len())),
        }
    }

    fn below(&self, prefix: &str) -> impl Iterator<Item = (&str, Option<Staged>)> {
        let from_prefix =
            self.files.range(prefix.to_owned()..).map(|(path, change)| (path.as_str(), *change));
        from_prefix.take_while(move |(path, _)| path.starts_with(prefix))
    }

    /// Whether this attempt has deleted all that was in a folder.
    fn is_emptied(&self, folder: &str) -> Result<bool, Failure> {
        Ok(self.below(&format!("{folder}/")).next().is_some() && self.entries(folder)?.is_empty())
    }

    /// A file cannot take the place of a folder, or lie below a file or a broken link.
    fn check_place(&self, path: &str) -> Result<(), Failure> {
        let invalid = |what: String| {
            Err(Failure::new(Kind::Invalid, format!("cannot write {path:?}: {what}")))
        };
        for parent in parents(path) {
            let is_other =
                !self.disk.root.is_dir(parent) && self.disk.root.symlink_metadata(parent).is_ok();
            if self.size_of(parent)?.is_some() || (is_other && !self.files.contains_key(parent)) {
                return invalid(format!("{parent:?} is not a folder"));
            }
        }
        let is_folder =
            self.disk.stat(path).map_err(at(path))?.is_some_and(|metadata| metadata.is_dir());
        if is_folder || self.below(&format!("{path}/")).any(|(_, change)| change.is_some()) {
            return invalid("it is a folder".to_owned());
        }
        Ok(())
    }

    fn check_quota(&self, growth: i64) -> Result<(), Failure> {
        let after = self.disk.used.load(Ordering::Acquire).saturating_add_signed(growth);
        if growth > 0 && after > self.quota { Err(self.over_quota()) } else { Ok(()) }
    }

    fn over_quota(&self) -> Failure {
        Failure::new(
            Kind::Limit,
            format!("the files would take more than {} (`quota`)", format_size(self.quota)),
        )
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        let staged = self.files.values().flatten().map(|staged| weight(staged.size)).sum();
        self.disk.staged.fetch_sub(staged, Ordering::AcqRel);
        if let Some(Err(error)) =
            self.folder.as_ref().map(|name| self.disk.staging.remove_dir_all(name))
        {
            tracing::warn!("staged files stay on disk until the next launch: {error}");
        }
    }
}

/// cap-std reports a path that leads outside as a denied permission.
fn at(path: &str) -> impl Fn(io::Error) -> Failure {
    move |error| {
        let kind = if error.kind() == io::ErrorKind::PermissionDenied {
            Kind::Denied
        } else {
            Kind::Failed
        };
        Failure::new(kind, format!("{path:?}: {error}"))
    }
}
