//! What the applications of all tests have in common.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use elements_runtime::{Host, Options};
use tracing::{Dispatch, Level};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use super::stand_in::StandInBuiltin;
use crate::{Result, text};

/// There is one, because its pool of instances takes terabytes of address space.
pub(super) fn host() -> Result<&'static Host> {
    static HOST: LazyLock<Result<Host>> = LazyLock::new(|| {
        let mut options = Options::default();
        (options.cache, options.builtins) = (cache_folder(), elements_builtins::all());
        options.builtins.push(Arc::new(StandInBuiltin));
        Host::new(options).map_err(text)
    });
    HOST.as_ref().map_err(String::clone)
}

/// The one that `elements-host` uses, so that neither compiles what the other has.
fn cache_folder() -> Option<PathBuf> {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let shared = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    variable("ELEMENTS_CACHE_DIR").or_else(|| Some(shared()?.join("elements")))
}

/// Makes a thread print the host's log, which the harness shows if the test fails. The process's
/// own subscriber, if it has one, stays as it is for all other threads.
pub(crate) fn log_to_the_test() -> impl Fn() + Send + Sync {
    let levels = Targets::new()
        .with_default(Level::WARN)
        .with_targets([("atom", Level::DEBUG), ("elements_", Level::DEBUG)]);
    let lines = tracing_subscriber::fmt::layer().with_test_writer().with_ansi(false);
    let lines = lines.without_time().with_target(false);
    let dispatch = Dispatch::new(tracing_subscriber::registry().with(levels).with(lines));
    move || std::mem::forget(tracing::dispatcher::set_default(&dispatch))
}
