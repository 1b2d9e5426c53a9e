//! Builds and runs the host.

use std::convert::Infallible;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use elements_toolchain::artifacts::{self, Artifacts};
use elements_toolchain::program;

use crate::atoms;
use crate::mentions::{Mentions, is_provision};
use crate::workspace::Workspace;

/// The name of the host's package and of its binary.
const HOST: &str = "elements-host";

const DEFAULT_PROVISION: &str = "provisions/bank.yaml";

/// Builds the host in the dev profile and returns its path.
pub(crate) fn build_for_tests() -> Result<PathBuf> {
    let mut cargo = program::cargo();
    // These flags select the features that `cargo test --workspace` does, so that wasmtime compiles
    // once: `--workspace` brings in those of all members, `--examples` those of dev-dependencies.
    cargo.args(["build", "--workspace", "--examples", "--bin", HOST]);
    Artifacts::build(&mut cargo)?.executable(HOST)
}

/// The same without the stores that are cargo features, and without what only tests need.
fn build_without_stores() -> Result<PathBuf> {
    let mut cargo = program::cargo();
    cargo.args(["build", "--package", HOST, "--no-default-features"]);
    Artifacts::build(&mut cargo)?.executable(HOST)
}

/// `cargo xtask build`: builds the sample atoms and the host.
pub(crate) fn release(workspace: &Workspace) -> Result<()> {
    atoms::build(workspace, |folder| folder.starts_with(workspace.root.join("atoms")))?;
    build_release(workspace, &[])
}

/// Builds the host and `others` into `target/release`.
pub(crate) fn build_release(workspace: &Workspace, others: &[&str]) -> Result<()> {
    let mut cargo = program::cargo();
    let programs = [&[HOST], others].concat();
    cargo.args(["build", "--release"]).args(programs.iter().flat_map(|name| ["--package", name]));
    let built = Artifacts::build(&mut cargo)?;
    for name in programs {
        artifacts::publish(
            &built.executable(name)?,
            &workspace.output_dir().join("release"),
            name,
        )?;
        eprintln!("{:>12} target/release/{name}", "Built");
    }
    Ok(())
}

/// `cargo xtask run`: builds, then becomes the host, which so gets signals and sets the exit code.
pub(crate) fn run(workspace: &Workspace, arguments: &[OsString]) -> Result<Infallible> {
    let mut arguments = arguments.to_vec();
    if !arguments.first().is_some_and(|first| is_provision(Path::new(first))) {
        arguments.insert(0, workspace.root.join(DEFAULT_PROVISION).into());
    }
    let mentions = Mentions::of(&arguments);
    let is_named = |folder: &Path| {
        mentions.has_atom(&folder.file_name().unwrap_or_default().to_string_lossy())
    };
    atoms::build_rust(workspace, is_named)?;
    // The host says so itself if it does need an atom that is missing.
    if let Err(error) = atoms::build_others(workspace, is_named) {
        eprintln!("warning: {error:#}");
    }
    let packages = workspace.linkable.iter().filter(|package| package.name == HOST);
    let needs_store =
        packages.flat_map(|host| &host.features).any(|store| mentions.has_word(store));
    let binary = if needs_store { build_for_tests() } else { build_without_stores() }?;
    let mut host = Command::new(&binary);
    Err(host.args(arguments).exec()).with_context(|| format!("cannot start {}", binary.display()))
}
