//! Runs the tests with all that they need around them.

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode};
use std::{env, thread};

use anyhow::{Context, Result};
use elements_test_servers::OnDemand;
use elements_toolchain::program;
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGCHLD, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::workspace::Workspace;
use crate::{atoms, host, runner};

/// Most tests wait for a host or a server for about half of their time.
const THREADS_FOR_EACH_CORE: usize = 2;

/// `cargo xtask test`. The exit code is that of `cargo test`.
pub(crate) fn run(workspace: &Workspace, arguments: &[OsString]) -> Result<ExitCode> {
    atoms::build(workspace, |_| true)?;
    let host = host::build_for_tests()?;
    let servers = OnDemand::listen()?;

    let mut cargo = program::cargo();
    let arguments = match arguments {
        [first, rest @ ..] if first == "--latest-servers" => {
            cargo.envs([elements_test_servers::use_latest()]);
            rest
        }
        _ => arguments,
    };
    cargo.args(["test", "--no-fail-fast", "--config", &runner::setting()?]);
    if !selects_packages(arguments) {
        cargo.arg("--workspace");
    }
    if env::var_os("RUST_TEST_THREADS").is_none() {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        cargo.env("RUST_TEST_THREADS", (THREADS_FOR_EACH_CORE * cores).to_string());
    }
    cargo.args(arguments).envs([servers.variable()]).env("ELEMENTS_HOST_BIN", host);
    run_passing_signals_on(&mut cargo)
}

/// Whether the arguments name packages, which cargo would ignore beside `--workspace`.
fn selects_packages(arguments: &[OsString]) -> bool {
    let mut for_cargo = arguments.iter().map(|a| a.to_string_lossy()).take_while(|a| a != "--");
    for_cargo.any(|a| a.starts_with("-p") || a.starts_with("--package"))
}

/// SIGINT and SIGTERM end `cargo` but not this process, which still has servers to stop.
fn run_passing_signals_on(cargo: &mut Command) -> Result<ExitCode> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGCHLD])?;
    let mut child = cargo.spawn().context("cannot start cargo")?;
    loop {
        if let Some(status) = child.try_wait()? {
            let code = status.code().or(status.signal().map(|signal| 128 + signal));
            let code = code.and_then(|code| u8::try_from(code).ok());
            return Ok(code.map_or(ExitCode::FAILURE, ExitCode::from));
        }
        for signal in signals.wait().filter_map(Signal::from_named_raw) {
            if signal != Signal::CHILD {
                kill_process(Pid::from_child(&child), signal)?;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_package_options_meant_for_cargo_narrow_the_run() {
        let selects =
            |line: &str| selects_packages(&line.split(' ').map(OsString::from).collect::<Vec<_>>());
        assert!(selects("-p elements-scope"));
        assert!(selects("retry --package=elements-scope"));
        assert!(!selects("--profile dev retry"));
        assert!(!selects("-- -p"));
    }
}
