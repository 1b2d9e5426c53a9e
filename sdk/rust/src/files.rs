//! A folder whose changes commit and roll back with the scope.

use crate::__private::wit::files::Folder;
use crate::{Resource, Result};

/// A `files` built-in. Paths are relative, with `/` between names.
#[derive(Debug)]
pub struct Files(Folder);

/// A file, or a folder that holds some.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Without the folders above it.
    pub name: String,
    /// In bytes. A folder has none.
    pub size: Option<u64>,
}

impl Resource for Files {
    const INTERFACE: Option<&'static str> = Some("elements:atom/files");

    fn open() -> Result<Self> {
        Folder::open(None).map(Self)
    }
}

impl Files {
    /// The public `files` atom called `name`, instead of the injected one.
    pub fn named(name: &str) -> Result<Self> {
        Folder::open(Some(name)).map(Self)
    }

    /// A file's contents, if it exists.
    pub fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.0.read(path)
    }

    /// Creates or replaces a file, and the folders above it.
    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        self.0.write(path, contents.as_ref())
    }

    /// Deletes a file, and says whether there was one.
    pub fn remove(&self, path: &str) -> Result<bool> {
        self.0.remove(path)
    }

    /// What is directly in a folder, sorted by name. The empty path is the top.
    pub fn entries(&self, path: &str) -> Result<Vec<Entry>> {
        Ok(self
            .0
            .entries(path)?
            .into_iter()
            .map(|entry| Entry { name: entry.name, size: entry.size })
            .collect())
    }
}
