//! Finds or sets up the tools that Elements builds with.

pub mod apt;
pub mod cache;
pub mod program;
