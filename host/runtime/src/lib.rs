//! Loads, wires and runs atoms.
//!
//! A [`Host`] turns a plan into a [`Provision`], and an [`Application`] takes provisions through
//! their life cycle. The runtime knows no built-in by name: each is a [`Builtin`] that is handed
//! to the host.

mod application;
mod atom;
mod atom_call;
mod attachment;
mod builtin;
mod call;
mod component;
mod engine;
mod guest;
mod host;
mod instance;
mod interface;
mod loading;
mod manager;
mod metrics;
mod provider;
mod provision;
pub mod quantity;
mod report;
mod setup;
mod tenancy;
pub mod trace;
mod wiring;

pub use application::Application;
pub use atom::{Atom, Declared, Entry, Export};
pub use atom_call::{AtomCall, Errand, Scoping, Work};
pub use attachment::{Attachment, Capabilities};
pub use builtin::{Builtin, Claim, Invocation, Part, Service};
pub use component::{Offered, Probe};
pub use elements_tls as tls;
pub use engine::Compiler;
pub use guest::bindings::elements::atom::errors;
pub use guest::{Guest, Resolver};
pub use host::{Host, Options, Tenant};
pub use metrics::Metrics;
pub use provision::{Overlap, Provision};
pub use report::{AtomFigures, AtomReport, Inspection};
pub use setup::{ConfigKey, Setup};
pub use tenancy::{RecentFailure, Reservation};
