//! Checks the licences, the duplicates and the sources of the dependencies, as `deny.toml` says.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use elements_toolchain::cache::Cache;
use elements_toolchain::{conda, program};

const NAME: &str = "cargo-deny";
const VERSION: &str = "0.19.0";

/// Advisories are left out: they come from the network, and would fail a commit that has not changed.
pub(crate) fn run(root: &Path) -> Result<()> {
    let checks = ["--locked", "check", "--hide-inclusion-graph", "bans", "licenses", "sources"];
    program::show(Command::new(locate()?).args(checks).current_dir(root))
}

fn locate() -> Result<PathBuf> {
    if conda::is_available() {
        return conda::program(NAME, VERSION, NAME);
    }
    let root = Cache::from_env()?.entry(&format!("{NAME}-{VERSION}-compiled"), |root| {
        let mut cargo = program::cargo();
        cargo.args(["install", NAME, "--version", VERSION, "--locked", "--debug", "--root"]);
        program::show(cargo.arg(root).env_remove("CARGO_TARGET_DIR"))
    })?;
    Ok(root.join("bin").join(NAME))
}
