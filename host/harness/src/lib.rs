//! Runs one test on a database of its own, with a provision launched in this process.
//!
//! The crate knows no SDK and no test framework. The Rust test kit and `elements-host spec` both
//! stand on it, and it is internal to them.
//!
//! [`Settings`] describe a test, and a [`Run`] does all that comes before and after it. With the
//! feature `application`, a run has a `Session`, which sends requests and runs jobs in the test's
//! transaction. A `Driver` does the same for tests that are written as steps, such as the examples
//! of a specification.

#[cfg(feature = "application")]
mod application;
mod bootstrap;
mod database;
mod environment;
mod run;
mod settings;
mod setup;
#[cfg(feature = "application")]
mod specifications;
mod suite;
mod worker;

#[cfg(feature = "application")]
pub use application::{
    ApplicationSettings, Data, Driver, Need, Request, Response, Session, StandIn, body_from_text,
};
pub use bootstrap::{Bootstrap, BootstrapFunction};
pub use database::{Database, digits};
pub use environment::locate;
pub use run::Run;
pub use settings::{Settings, TransactionMode};
#[cfg(feature = "application")]
pub use specifications::{Examples, publish, run_specifications};
pub use suite::{Sharing, Suite};

/// Every error ends as the message of a failed test, so text is all that it needs to be.
type Result<T, E = String> = std::result::Result<T, E>;

fn text(error: impl std::fmt::Display) -> String {
    error.to_string()
}
