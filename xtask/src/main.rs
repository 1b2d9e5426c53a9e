//! `cargo xtask`: builds, tests and runs Elements.

mod atoms;
mod bench;
mod deny;
mod dist;
mod host;
mod lint;
mod mentions;
mod runner;
mod services;
mod test;
mod torture;
mod workspace;

use std::env;
use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;

use crate::workspace::Workspace;

const USAGE: &str = "\
Builds, tests and runs Elements. Each command sets up what it needs.

Usage: cargo xtask COMMAND

Commands:
  run [FILE.yaml] [ARGS]  Serve provisions/bank.yaml, or FILE.yaml; ARGS such as port=0 go to the host
  test [ARGS]             Run every test, with real database servers; ARGS go to `cargo test`
  test --latest-servers [ARGS]
                          The same on PostgreSQL 18 and Oracle's MySQL 9, from conda-forge
  build                   Build target/release/elements-host and the sample atoms
  atoms                   Build the sample and test atoms into target/atoms
  bench [--only NAME]     Measure the release build, and write target/bench.json
  torture [OPTIONS]       Run the samples under 1,000 faults on each database, and check their data
  dist                    Pack the release build, the samples and the manual into target/dist
  lint                    Check the formatting, lints and types of all code, and the dependencies
  services [KIND]...      Start the test servers, print their variables and wait for Ctrl-C

docs/contributing/development.md describes the environment variables.";

fn main() -> ExitCode {
    let mut arguments = env::args_os().skip(1);
    let command = arguments.next().unwrap_or_default();
    dispatch(&command.to_string_lossy(), &arguments.collect::<Vec<_>>()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn dispatch(command: &str, arguments: &[OsString]) -> Result<ExitCode> {
    let wants_help = arguments.first().is_some_and(|first| first == "--help" || first == "-h");
    if wants_help || matches!(command, "--help" | "-h" | "help") {
        println!("{USAGE}");
        return Ok(ExitCode::SUCCESS);
    }
    match (command, arguments) {
        ("run", _) => match host::run(&Workspace::locate()?, arguments)? {},
        ("test", _) => return test::run(&Workspace::locate()?, arguments),
        (runner::COMMAND, [binary, arguments @ ..]) => match runner::run(binary, arguments)? {},
        ("bench", _) => bench::run(&Workspace::locate()?, arguments)?,
        ("torture", _) => torture::run(&Workspace::locate()?, arguments)?,
        ("build", []) => host::release(&Workspace::locate()?)?,
        ("atoms", []) => atoms::build(&Workspace::locate()?, |_| true)?,
        ("dist", []) => dist::run(&Workspace::locate()?)?,
        ("lint", []) => lint::run(&Workspace::locate()?)?,
        ("services", _) => services::serve(arguments)?,
        ("build" | "atoms" | "dist" | "lint", _) => {
            return Ok(usage_error(&format!("`{command}` takes no arguments")));
        }
        ("", _) => return Ok(usage_error("name a command")),
        _ => return Ok(usage_error(&format!("there is no command `{command}`"))),
    }
    Ok(ExitCode::SUCCESS)
}

fn usage_error(message: &str) -> ExitCode {
    eprintln!("error: {message}\n\n{USAGE}");
    ExitCode::from(2)
}
