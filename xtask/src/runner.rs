//! Stands between cargo and each test binary, for the tests that use the kit as its users do.
//!
//! Those name a server as `${env.ELEMENTS_TEST_KIND_URL}`, and so cannot ask for it to be started.

use std::convert::Infallible;
use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use elements_test_servers::{Kind, Shared};
use elements_toolchain::program;

/// The command of `xtask` that cargo calls.
pub(crate) const COMMAND: &str = "run-test-binary";

/// The packages whose tests read the variables.
const PACKAGES: [&str; 2] = ["elements-testkit", "sample-tests"];

/// The value for cargo's `--config`.
pub(crate) fn setting() -> Result<String> {
    let runner = serde_json::json!([env::current_exe()?.to_string_lossy(), COMMAND]);
    Ok(format!("target.'cfg(unix)'.runner = {runner}"))
}

/// Becomes the test binary.
pub(crate) fn run(binary: &OsString, arguments: &[OsString]) -> Result<Infallible> {
    let mut tests = Command::new(binary);
    if env::var("CARGO_PKG_NAME").is_ok_and(|package| PACKAGES.contains(&&*package))
        && let Ok(listing) = program::output(Command::new(binary).arg("--list").args(arguments))
    {
        tests.envs(needed_by(&listing).flat_map(|kind| Shared::get(kind).variables(kind)));
    }
    Err(tests.args(arguments).exec()).with_context(|| format!("cannot start {}", binary.display()))
}

/// Any of these tests may use a SQL server. One that uses another kind has that in its name.
fn needed_by(listing: &str) -> impl Iterator<Item = Kind> {
    Kind::ALL.into_iter().filter(|kind| {
        let mut names = listing.lines().filter_map(|line| line.strip_suffix(": test"));
        names
            .any(|name| matches!(kind, Kind::Postgres | Kind::Mysql) || name.contains(&kind.name()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_servers_of_the_selected_tests_are_needed() {
        let needed = |listing| Vec::from_iter(needed_by(listing));
        assert_eq!(needed("0 tests, 0 benchmarks\n"), []);
        assert_eq!(
            needed("neo4j::friends: test\n\n1 test, 0 benchmarks\n"),
            [Kind::Postgres, Kind::Mysql, Kind::Neo4j]
        );
    }
}
