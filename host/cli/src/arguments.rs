use std::ffi::OsString;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use crate::launches::{self, Launch};

const EXAMPLES: &str = "\
Examples:
  elements-host bank.yaml port=9000
      Run a provision, with a variable.
  elements-host launch=a.yaml port=1 end launch=b.yaml port=2 end
      Run two provisions, each with its own variables.
  elements-host check bank.yaml
      Find every error, and print the wiring.";

/// Runs WebAssembly atoms, each request in a transaction.
#[derive(Parser)]
#[command(name = "elements-host", version, after_help = EXAMPLES, verbatim_doc_comment)]
#[command(arg_required_else_help = true, args_conflicts_with_subcommands = true)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Option<Command>,

    /// Provision files, and `name=value` for their variables
    #[arg(value_name = "FILE|NAME=VALUE")]
    pub(crate) launches: Vec<OsString>,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Validates provisions and prints their wiring, without touching a store
    Check {
        /// Provision files, and `name=value` for their variables
        #[arg(value_name = "FILE|NAME=VALUE", required = true)]
        launches: Vec<OsString>,
    },
    /// Prints a component's imports, exports, routes and configuration schema
    Inspect {
        /// The component
        #[arg(value_name = "ATOM.wasm")]
        atom: PathBuf,
    },
}

/// Exits with a usage error if the words do not make sense.
pub(crate) fn launches(words: &[OsString]) -> Vec<Launch> {
    launches::parse(words).unwrap_or_else(|problem| {
        Arguments::command().error(ErrorKind::InvalidValue, problem).exit()
    })
}
