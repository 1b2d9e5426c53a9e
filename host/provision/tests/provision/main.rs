//! Loads provisions from temporary folders, through the crate's public interface.

mod atoms;
mod errors;
mod files;
mod folder;
mod fuzz;
mod lookups;
mod manual;
mod parsers;
mod schemas;
mod script_errors;
mod script_limits;
mod script_properties;
mod scripts;
mod secrets;
mod settings;
mod syntax;
mod variables;
