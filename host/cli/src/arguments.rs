use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
use elements_fixtures::command::{DbCommand, MigrationCommand};

use crate::launches::{self, Launch, Variables};

const EXAMPLES: &str = "\
Examples:
  elements-host new shop --lang python
      Make an application in the folder `shop`.
  elements-host build --watch
      Serve provision.yaml, and rebuild its atoms when you save.
  elements-host spec provision.yaml tests/*.md
      Run specifications against it.
  elements-host bank.yaml port=9000
      Run a provision, with a variable.
  elements-host launch=a.yaml port=1 end launch=b.yaml port=2 end
      Run two provisions, each with its own variables.
  elements-host --tenants /etc/elements/tenants --admin 127.0.0.1:9090
      Run every provision in a folder, with metrics and a console.
  elements-host check bank.yaml
      Find every error, and print the wiring.";

/// Runs WebAssembly atoms, each request in a transaction
#[derive(Parser)]
#[command(name = "elements-host", version, after_help = EXAMPLES)]
#[command(arg_required_else_help = true, args_conflicts_with_subcommands = true)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Option<Command>,

    #[command(flatten)]
    pub(crate) serving: Serving,
}

#[derive(Args)]
pub(crate) struct Serving {
    /// Provision files, and `name=value` for their variables
    #[arg(value_name = "FILE|NAME=VALUE")]
    pub(crate) launches: Vec<OsString>,

    /// Runs each provision in a folder as a tenant, and follows changes to them
    #[arg(long, value_name = "DIR")]
    pub(crate) tenants: Option<PathBuf>,

    /// Reloads a provision when one of its files changes, as SIGHUP does; `build --watch` compiles too
    #[arg(long)]
    pub(crate) watch: bool,

    /// How long running requests get to finish, at a shutdown or a reload
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = elements_provision::parse_duration)]
    pub(crate) grace: Duration,

    /// Serves health, metrics and the console; beyond loopback, ELEMENTS_ADMIN_TOKEN must be set
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) admin: Option<String>,

    /// The form of the log on standard error; ELEMENTS_LOG sets its level
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub(crate) log_format: LogFormat,

    /// Exports spans to an OTLP collector over HTTP, such as http://127.0.0.1:4318
    #[arg(long, value_name = "URL")]
    pub(crate) otlp: Option<String>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Makes an application with an atom, a provision, a migration and a test
    #[command(after_help = "Example:\n  elements-host new shop --lang python")]
    New {
        /// Where; no file in it is overwritten
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// The language of the atom
        #[arg(long, value_name = "LANGUAGE", default_value = "rust")]
        lang: crate::build::Language,
    },
    /// Builds each target/atoms/NAME.wasm that a provision names from atoms/NAME
    #[command(after_help = "Example:\n  elements-host build --watch provision.yaml port=9000")]
    Build {
        /// Provision files, or else provision.yaml, and `name=value` for their variables
        #[arg(value_name = "FILE|NAME=VALUE")]
        launches: Vec<OsString>,
        /// Serves too, and rebuilds and reloads when a file is saved
        #[arg(long)]
        watch: bool,
    },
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
    /// Migrates, seeds, verifies, cleans and exports a database
    Db {
        #[command(subcommand)]
        command: Db,
    },
    /// Runs specifications in Markdown against a provision
    Spec(crate::spec::Arguments),
    /// Prints the JSON Schema of provision files, for editors
    Schema,
    /// Prints a shell's script for completing this command line
    #[command(after_help = "Example:\n  source <(elements-host completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// What the host runs to compile a component in a process of its own
    #[command(name = "__compile", hide = true)]
    Compile,
}

/// The provisions, and the variables that they share. Exits if the words do not make sense.
pub(crate) fn launches(words: &[OsString], needs_one: bool) -> (Vec<Launch>, Variables) {
    match launches::parse(words) {
        Ok((launches, _)) if launches.is_empty() && needs_one => {
            usage_error("name a provision file")
        }
        Ok(parsed) => parsed,
        Err(problem) => usage_error(&problem),
    }
}

pub(crate) fn usage_error(problem: &str) -> ! {
    Arguments::command().error(ErrorKind::InvalidValue, problem).exit()
}

#[derive(Subcommand)]
pub(crate) enum Db {
    #[command(flatten)]
    Migrations(MigrationCommand),
    #[command(flatten)]
    Data(DbCommand),
}
