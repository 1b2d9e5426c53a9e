//! What built-ins do for each other.
//!
//! Each capability is a trait. A service offers one in [`elements_runtime::Service::provide`], and
//! another finds it through its [`elements_runtime::Attachment`]. So no built-in depends on another.

pub mod broadcast;
pub mod commit_log;
pub mod coordination;
pub mod sql;
