//! Drives the real `elements-host` binary, for the end-to-end tests and the benchmarks.

mod answer;
mod curl;
mod database;
mod installation;
mod nats;
mod peer;
mod project;
mod proxy;
mod running;
pub mod torture;

pub use answer::Answer;
pub use database::Database;
pub use elements_database::Dialect;
pub use installation::Installation;
pub use nats::Nats;
pub use peer::Peer;
pub use project::{Finished, Project, checkout};
pub use proxy::{Break, Proxy};
pub use running::{Running, eventually};
