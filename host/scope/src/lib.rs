//! Scopes: units of work that commit, abort or retry as a whole.
//!
//! A [`Scope`] runs one [`Attempt`] after another. Each attempt has its own [`Resources`], which
//! the [`ResourceProvider`]s fill and settle. This crate knows neither WebAssembly nor SQL.

mod attempt;
mod caller;
mod cancel;
mod commit;
mod deadline;
mod effects;
mod failure;
mod provider;
mod resources;
mod retry;
mod scope;
mod tally;

pub use attempt::{Attempt, Verdict};
pub use caller::Caller;
pub use cancel::{Cancel, Shield, cancel_on_drop};
pub use deadline::Deadline;
pub use effects::{EffectEntry, LastingEffect};
pub use failure::{Failure, Kind};
pub use provider::{Effect, Providers, ResourceProvider, Role, Stake};
pub use resources::{Resources, Slot};
pub use retry::RetryPolicy;
pub use scope::{Scope, Terms};
pub use tally::Tally;

/// The `tracing` target of the host's spans.
pub const SPAN_TARGET: &str = "span";
