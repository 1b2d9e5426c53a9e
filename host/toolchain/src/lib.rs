//! Finds or sets up the Rust toolchain that compiles Elements atoms.
//!
//! ```no_run
//! use std::path::Path;
//!
//! let toolchain = elements_toolchain::Toolchain::set_up()?;
//! let mut build = toolchain.cargo_build(Path::new("target/wasm"));
//! build.args(["--release", "--package", "my-atom"]).status()?;
//! # anyhow::Ok(())
//! ```
//!
//! The public modules are the parts of that work which other tools need too.

pub mod apt;
pub mod artifacts;
pub mod cache;
pub mod conda;
mod debian;
pub mod program;
mod rustc;
mod source;
mod toolchain;

pub use source::Source;
pub use toolchain::Toolchain;

/// The target that atoms are compiled for.
pub const TARGET: &str = "wasm32-wasip2";
