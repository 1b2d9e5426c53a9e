//! Real database servers, and a real browser, for tests.
//!
//! Most tests use the [`Shared`] server that `cargo xtask test` starts for the first test to ask.
//! A test that crashes its server starts a [`Server`] of its own:
//!
//! ```no_run
//! use elements_test_servers::{Kind, Server};
//!
//! let mut server = Server::start(Kind::Postgres)?;
//! println!("connect to {}", server.url());
//! server.kill()?;
//! server.restart()?;
//! # anyhow::Ok(())
//! ```

mod browser;
mod cassandra;
mod certificates;
mod client;
mod engine;
mod home;
mod java;
mod kind;
mod latest;
mod mariadb;
mod mongodb;
mod mysql;
mod nats;
mod neo4j;
mod on_demand;
mod pgbouncer;
mod postgres;
mod process;
mod server;
mod shared;
mod watchdog;

pub use browser::Browser;
pub use certificates::Authority;
pub use client::Client;
pub use kind::Kind;
pub use latest::{is_latest, use_latest};
pub use on_demand::OnDemand;
pub use server::Server;
pub use shared::Shared;
