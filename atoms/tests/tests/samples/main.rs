//! The sample atoms, tested with the test kit. Build them first: `cargo xtask atoms`.

mod audit;
mod bank;
mod hello;
mod notes;
mod report;
