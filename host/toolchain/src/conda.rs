//! Programs from conda-forge.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::cache::Cache;
use crate::program;

/// Whether `micromamba` is installed.
pub fn is_available() -> bool {
    program::find("micromamba").is_some()
}

/// The program `name` of a package, which is installed into the cache on first use.
pub fn program(package: &str, version: &str, name: &str) -> Result<PathBuf> {
    Ok(programs(&Cache::from_env()?, package, version)?.join(name))
}

/// The folder of a package's programs, which is installed into `cache` on first use.
pub fn programs(cache: &Cache, package: &str, version: &str) -> Result<PathBuf> {
    let root = cache.entry(&format!("{package}-{version}"), |root| {
        eprintln!("Setting up {package} in {}", root.display());
        let mut micromamba = Command::new("micromamba");
        micromamba.args(["create", "--yes", "--quiet", "--channel", "conda-forge", "--prefix"]);
        micromamba.arg(root.join("programs")).arg(format!("{package}={version}"));
        program::output(micromamba.env("MAMBA_ROOT_PREFIX", root.join("packages"))).map(drop)
    })?;
    Ok(root.join("programs/bin"))
}
