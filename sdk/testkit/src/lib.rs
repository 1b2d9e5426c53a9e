//! Database fixtures for any Rust test, and an Elements application in the test's own process.
//!
//! ```no_run
//! # #[cfg(feature = "host")] mod example {
//! use elements_testkit::{App, json};
//!
//! #[elements_testkit::test(provision = "provisions/bank.yaml", seed = "two-accounts.yaml",
//!                          expect = "after-transfer.yaml", exclude_columns = ["id", "version"])]
//! async fn a_transfer_moves_money(app: App) {
//!     let transfer = json!({"from": 1, "to": 2, "amount": 250});
//!     app.post("/bank/transfers", transfer).await.assert_status(201);
//! }
//! # }
//! ```
//!
//! [`Test`] has the settings, and is the builder for other harnesses. `Specifications` runs
//! Markdown with them, and `Features`, with the feature `cucumber`, runs Gherkin. With
//! `default-features = false` the kit has no provisions, atoms or entities, and needs no wasmtime.

#![allow(unexpected_cfgs, reason = "Cucumber's attributes name a target that rustc lacks")]

mod choices;
mod clients;
mod database;
#[cfg(feature = "cucumber")]
mod features;
mod guard;
#[cfg(feature = "host")]
mod host;
mod package;
mod settings;
#[cfg(feature = "host")]
mod specifications;
mod transaction;

pub use choices::{CleanupStrategy, Phase, SeedStrategy, TransactionMode};
pub use clients::{Client, Driver};
pub use database::Database;
/// Makes an `async fn` a test with fixtures, or gives the tests of a module their defaults.
///
/// Each method of [`Test`] is a setting, and the test's own win over the module's.
///
/// | kind of setting | is written |
/// |---|---|
/// | a value | `provision = "bank.yaml"`, `bootstrap = create_tables` |
/// | a list | `seed = "one.yaml"`, `seed = ["one.yaml", "two.xml"]` |
/// | a switch | `strict`, `strict = false` |
/// | a choice | `seed_strategy = "clean-insert"` |
/// | named values | `variables("audit-limit" = 100)`, `stand_ins(audit = "lenient.wasm")` |
/// | a test for each database | `urls(sqlite = "sqlite:", postgres = "${env.DATABASE_URL}")` |
///
/// The function takes any [`Argument`]s and at most one `&mut` [`Transaction`], and returns an
/// [`Outcome`]. In a module with this attribute, `#[test]` on an `async fn` is short for it.
pub use elements_testkit_macros::test;
#[cfg(feature = "cucumber")]
pub use features::{Features, World};
pub use guard::{Argument, Guard, Outcome};
#[cfg(feature = "host")]
pub use host::{App, EntityManager, Fault, Request, Response, Sql, StandIn};
#[cfg(feature = "host")]
pub use serde_json::json;
pub use settings::Test;
#[cfg(feature = "host")]
pub use specifications::{Fixture, Specifications};
/// The version whose pools and connections a test gets.
pub use sqlx;
pub use transaction::Transaction;

/// What the attribute expands to. It is not for direct use.
#[doc(hidden)]
pub mod __private {
    pub fn block_on<T>(test: impl Future<Output = T>) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        crate::or_panic(runtime.map_err(crate::text)).block_on(test)
    }
}

/// Every error ends as the message of a failed test, so text is all that it needs to be.
type Result<T, E = String> = std::result::Result<T, E>;

#[cfg(feature = "host")]
fn panic_text(panic: &(dyn std::any::Any + Send)) -> &str {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    owned.or(panic.downcast_ref().copied()).unwrap_or("a panic without a message")
}

fn text(error: impl std::fmt::Display) -> String {
    error.to_string()
}

#[track_caller]
fn or_panic<T>(result: Result<T>) -> T {
    match result {
        Ok(value) => value,
        Err(message) => panic!("{message}"),
    }
}
