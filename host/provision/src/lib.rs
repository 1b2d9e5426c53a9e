//! Reads provision files, in YAML or Rhai, into a checked, immutable [`Plan`].
//!
//! ```no_run
//! let variables = [("port".to_owned(), "0".to_owned())];
//! let (plan, diagnostics) = elements_provision::load("bank.yaml".as_ref(), &variables);
//! if !diagnostics.is_empty() {
//!     eprintln!("{diagnostics}");
//! }
//! for atom in &plan.atoms {
//!     println!("{} is declared at {}", atom.name, atom.place);
//! }
//! ```
//!
//! Loading goes through these stages, and every value keeps its [`Place`] throughout:
//!
//! 1. `exec` finds the files, and `yaml` or `script` turns each into trees of nodes.
//! 2. `variables` substitutes `${name}` in the values.
//! 3. `atom` reads each declaration, with `limits`, `retry` and `grants`.
//! 4. `lookup` resolves `^name`, and `load` puts the plan together.
//!
//! The crate knows nothing of WebAssembly or of the built-ins. Its caller learns each atom's schema
//! and hands it to [`Config::check`], or to [`editor_schema`].

mod atom;
mod config;
mod diagnostic;
mod editor;
mod exec;
mod files;
mod findings;
mod grants;
mod limits;
mod load;
mod lookup;
mod names;
mod nearest;
mod node;
mod origin;
mod place;
mod plan;
mod retry;
mod script;
mod secrets;
mod section;
mod units;
mod variables;
mod yaml;

pub use config::Config;
pub use diagnostic::{Diagnostic, Diagnostics};
pub use editor::editor_schema;
pub use elements_text::decode_text;
pub use grants::{DirGrant, Grants};
pub use limits::{AtomLimits, ProvisionLimits};
pub use load::{load, load_sharing, unused_by_all};
pub use nearest::nearest;
pub use origin::HttpGrant;
pub use place::{Place, Placed};
pub use plan::{Declaration, Injection, Lifetime, Plan, Source};
pub use retry::Retry;
pub use secrets::Secrets;
pub use units::{format_duration, format_size, parse_duration, parse_size};
