//! Checks formatting and lints.

use anyhow::{Context, Result};
use elements_toolchain::program;

/// `cargo xtask lint`. Atoms are checked for the native target, which needs no wasm toolchain.
pub(crate) fn run() -> Result<()> {
    program::show(program::cargo().args(["fmt", "--all", "--check"]))
        .context("the formatting check failed, which `cargo fmt --all` usually mends")?;
    let clippy = ["clippy", "--workspace", "--all-targets", "--keep-going", "--", "-D", "warnings"];
    program::show(program::cargo().args(clippy))
}
