//! The host's log as a part of the test's output.

use tracing::{Dispatch, Level};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

/// Prints the host's log, which cargo shows if the test fails. The process's own subscriber, if it
/// has one, stays as it is for the threads that are not the host's.
pub(crate) fn log_to_the_test() -> Dispatch {
    let levels = Targets::new()
        .with_default(Level::WARN)
        .with_targets([("atom", Level::DEBUG), ("elements_", Level::DEBUG)]);
    let lines = tracing_subscriber::fmt::layer().with_test_writer().with_ansi(false);
    let lines = lines.without_time().with_target(false);
    Dispatch::new(tracing_subscriber::registry().with(levels).with(lines))
}
