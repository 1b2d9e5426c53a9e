//! Checks formatting, lints, types and dependencies.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use elements_toolchain::cache::Cache;
use elements_toolchain::program;

use crate::deny;
use crate::workspace::Workspace;

const PYTHON_TOOLS: [&str; 2] = ["ruff==0.17.8", "mypy==2.5.0"];
const JAVASCRIPT_TOOLS: [&str; 5] =
    ["@eslint/js@9", "@types/node@20", "eslint@9", "globals@16", "typescript@5.9"];
/// The Python that is not a test. Two modules called `atom` cannot be checked in one run.
const PYTHON_SOURCES: [&str; 3] =
    ["sdk/python/elements", "atoms/stock", "host/authoring/templates/python/atoms/notes"];
const RUST_TEMPLATE: &str = "host/authoring/templates/rust/atoms/notes/src/lib.rs";

/// `cargo xtask lint`. Atoms are checked for the native target, which needs no wasm toolchain.
pub(crate) fn run(workspace: &Workspace) -> Result<()> {
    let root = &workspace.root;
    program::show(
        program::cargo().args(["fmt", "--all", "--check", "--"]).arg(root.join(RUST_TEMPLATE)),
    )
    .context("the formatting check failed, which `cargo fmt --all` usually mends")?;
    deny::run(root)?;
    python(root)?;
    javascript(root)?;
    let clippy = ["clippy", "--workspace", "--all-targets", "--keep-going", "--", "-D", "warnings"];
    program::show(program::cargo().args(clippy))
}

fn entry_name(tools: &[&str]) -> String {
    format!("lint-{}", tools.join("-").replace(['@', '/', '='], ""))
}

fn python(root: &Path) -> Result<()> {
    let tools = Cache::from_env()?.entry(&entry_name(&PYTHON_TOOLS), |folder| {
        program::output(Command::new("python3").args(["-m", "venv"]).arg(folder))?;
        let mut pip = Command::new(folder.join("bin/python"));
        program::output(pip.args(["-m", "pip", "install"]).args(PYTHON_TOOLS)).map(drop)
    })?;
    let run = |arguments: &[&str]| {
        let mut tool = Command::new(tools.join("bin/python"));
        program::show(
            tool.arg("-m").args(arguments).env("MYPYPATH", "sdk/python").current_dir(root),
        )
    };
    run(&["ruff", "format", "--check", "--quiet"])?;
    run(&["ruff", "check"])?;
    let mypy = |source| run(&["mypy", "--strict", "--cache-dir=target/mypy", source]);
    PYTHON_SOURCES.into_iter().try_for_each(mypy)
}

fn javascript(root: &Path) -> Result<()> {
    let tools = Cache::from_env()?.entry(&entry_name(&JAVASCRIPT_TOOLS), |folder| {
        fs::write(folder.join("package.json"), "{}")?;
        let mut npm = Command::new("npm");
        npm.args(["install", "--ignore-scripts"]).args(JAVASCRIPT_TOOLS);
        program::output(npm.current_dir(folder)).map(drop)
    })?;
    let modules = tools.join("node_modules");
    let tool = |name: &str| {
        let mut tool = Command::new(modules.join(".bin").join(name));
        tool.env("NODE_PATH", &modules).current_dir(root);
        tool
    };
    program::show(tool("eslint").arg("--max-warnings=0"))?;
    program::show(tool("tsc").arg("--typeRoots").arg(modules.join("@types")))
}
