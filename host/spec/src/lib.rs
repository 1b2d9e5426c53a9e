//! Executable specifications in Markdown, whose links set variables, call functions and assert.
//!
//! [`run`] reads a file and calls [`Fixtures`]. Its [`Report`] is text for a terminal, an HTML
//! page, and a part of [`junit`] XML. This crate knows no database and no application:
//! `elements-harness` brings those.

mod command;
mod document;
mod html;
mod junit;
mod prose;
mod read;
mod report;
mod run;
mod table;
mod value;

pub use junit::junit;
pub use report::{Report, Verdict, summary};
pub use run::{Fixtures, Returned, run};
