//! Runs the benchmarks against the release build of the host.

use std::ffi::OsString;

use anyhow::{Result, ensure};
use elements_test_servers::OnDemand;
use elements_toolchain::program;

use crate::workspace::Workspace;
use crate::{atoms, host};

/// `cargo xtask bench`. The program that makes the load shares the tests' dependencies, but is
/// optimised itself, as it holds Catalyst's native peer.
pub(crate) fn run(workspace: &Workspace, arguments: &[OsString]) -> Result<()> {
    atoms::build(workspace, |_| true)?;
    host::build_release(workspace, &["native-peer"])?;
    let mut cargo = program::cargo();
    cargo
        .args(
            ["opt-level=3", "debug-assertions=false", "overflow-checks=false"]
                .map(|setting| format!("--config=profile.dev.package.elements-tests.{setting}")),
        )
        .args(["test", "--workspace", "--bench", "figures", "--", "--measure"])
        .args(arguments);
    let servers = OnDemand::listen()?;
    let status = cargo
        .envs([servers.variable()])
        .env("ELEMENTS_HOST_BIN", workspace.output_dir().join("release/elements-host"))
        .status()?;
    ensure!(status.success(), "a benchmark failed");
    Ok(())
}
