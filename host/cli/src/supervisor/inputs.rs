//! Notices changes to the files that a provision is made from.
//!
//! Looking at them now and then works on every file system, and through the links that container
//! platforms swap, where change notifications do not.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use elements_provision::{Plan, Source};
use walkdir::WalkDir;

/// Paths, each with what it looked like.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Inputs(BTreeMap<PathBuf, u64>);

impl Inputs {
    /// Call it before the components are read, so that a change meanwhile is noticed later.
    pub(crate) fn of(plan: &Plan) -> Self {
        let components = plan.atoms.iter().filter_map(|atom| match &atom.source {
            Source::Component(path) => Some(path.clone()),
            Source::Builtin(_) => None,
        });
        let mut inputs = Self::default();
        inputs.add(plan.inputs.iter().cloned().chain(components));
        inputs
    }

    pub(crate) fn add(&mut self, paths: impl IntoIterator<Item = PathBuf>) {
        for path in paths {
            self.0.entry(path).or_insert_with_key(|path| stamp(path));
        }
    }

    /// Keeps what `earlier` saw of the same paths, which is from before they were read.
    pub(super) fn date_back(&mut self, earlier: &Self) {
        self.0
            .iter_mut()
            .for_each(|(path, stamp)| *stamp = earlier.0.get(path).copied().unwrap_or(*stamp));
    }

    pub(super) fn paths(&self) -> Vec<PathBuf> {
        self.0.keys().cloned().collect()
    }

    /// The same paths as they are now.
    pub(super) fn now(&self) -> Self {
        Self(self.0.keys().map(|path| (path.clone(), stamp(path))).collect())
    }
}

/// Of a folder only provision files and migrations count: a database may lie beside them.
fn stamp(path: &Path) -> u64 {
    let mut hasher = DefaultHasher::new();
    let walk = WalkDir::new(path).follow_links(true).sort_by_file_name().into_iter();
    for entry in walk
        .filter_entry(|entry| {
            entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
        })
        .flatten()
    {
        let extension = entry.path().extension().unwrap_or_default().to_ascii_lowercase();
        let counts = entry.depth() == 0
            || ["yaml", "yml", "rhai", "sql", "conf"].iter().any(|known| extension == *known);
        if let Some(Ok(file)) = (counts && entry.file_type().is_file()).then(|| entry.metadata()) {
            (entry.path(), file.ino(), file.len(), file.mtime(), file.mtime_nsec())
                .hash(&mut hasher);
        }
    }
    hasher.finish()
}
