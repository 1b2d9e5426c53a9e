//! Loads, wires and runs atoms.
//!
//! A [`Host`] turns a plan into a [`Provision`], and an [`Application`] takes provisions through
//! their life cycle. The runtime knows no built-in by name: each is a [`Builtin`] that is handed
//! to the host.

mod admission;
mod application;
mod atom;
mod builtin;
mod call;
mod component;
mod engine;
mod guest;
mod host;
mod instance;
mod interface;
mod manager;
mod provider;
mod provision;
mod report;
mod wiring;

pub use application::Application;
pub use atom::{Atom, Declared, Entry, Export};
pub use builtin::{Attachment, Builtin, Claim, Service, Setup};
pub use component::Probe;
pub use guest::Guest;
pub use guest::bindings::elements::atom::errors;
pub use host::{Host, Options};
pub use provision::Provision;
pub use report::{AtomReport, Inspection};
