//! Runs the samples under faults.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use elements_toolchain::program;

use crate::workspace::Workspace;
use crate::{atoms, host};

/// `cargo xtask torture`. It starts its own servers, since it kills them.
pub(crate) fn run(workspace: &Workspace, arguments: &[OsString]) -> Result<()> {
    atoms::build_rust(workspace, |_| true)?;
    let named = env::var_os("ELEMENTS_HOST_BIN").map(PathBuf::from);
    let host = named.map_or_else(host::build_for_tests, Ok)?;
    let mut cargo = program::cargo();
    cargo.args(["test", "--workspace", "--bench", "torture", "--", "--run"]).args(arguments);
    ensure!(cargo.env("ELEMENTS_HOST_BIN", host).status()?.success(), "the torture has failed");
    Ok(())
}
