//! Where cargo keeps a test's files.

use std::env;
use std::path::{Path, PathBuf};

/// The folder of the package under test.
pub(crate) fn folder() -> PathBuf {
    env::var_os("CARGO_MANIFEST_DIR")
        .map_or_else(|| env::current_dir().unwrap_or_default(), PathBuf::from)
}

/// Where a test's relative paths may start.
pub(crate) fn search_path() -> Vec<PathBuf> {
    let package = folder();
    let workspace = package.ancestors().find(|folder| folder.join("Cargo.lock").is_file());
    let folders = [package.join("tests/datasets"), package.join("tests"), package.clone()];
    folders.into_iter().chain(workspace.map(Path::to_owned)).collect()
}

#[cfg(feature = "host")]
pub(crate) fn locate(path: &Path) -> crate::Result<PathBuf> {
    elements_harness::locate(&search_path(), path)
}
