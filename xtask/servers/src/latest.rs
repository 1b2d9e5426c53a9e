//! The latest PostgreSQL and Oracle's MySQL, in place of the distribution's servers.

use std::env;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, ensure};
use elements_toolchain::cache::Cache;
use elements_toolchain::conda;

const VARIABLE: &str = "ELEMENTS_TEST_LATEST_SERVERS";

static IS_CHOSEN: AtomicBool = AtomicBool::new(false);

/// Chooses them for this process. Returns the environment variable that does so for another.
pub fn use_latest() -> (&'static str, &'static str) {
    IS_CHOSEN.store(true, Ordering::Relaxed);
    (VARIABLE, "1")
}

/// Whether the tests run on PostgreSQL 18 and MySQL 9.
pub fn is_latest() -> bool {
    IS_CHOSEN.load(Ordering::Relaxed) || env::var_os(VARIABLE).is_some_and(|value| value == "1")
}

pub(crate) fn postgres() -> Result<PathBuf> {
    // It refuses to run as root, cannot be moved, and no other account can enter root's cache.
    let is_root = rustix::process::geteuid().is_root();
    let cache = if is_root { Cache::at("/var/cache/elements") } else { Cache::from_env()? };
    programs(&cache, "postgresql", "18")
}

/// `package` is `mysql-server` or `mysql-client`.
pub(crate) fn mysql(package: &str) -> Result<PathBuf> {
    programs(&Cache::from_env()?, package, "9")
}

fn programs(cache: &Cache, package: &str, version: &str) -> Result<PathBuf> {
    ensure!(conda::is_available(), "the latest servers come from conda-forge: install micromamba");
    conda::programs(cache, package, version)
}
