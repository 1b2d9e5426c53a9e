//! `elements-host spec`.

use std::ffi::OsString;
use std::path::{self, PathBuf};
use std::process::ExitCode;

use elements_harness::{ApplicationSettings, Settings, run_specifications};
use elements_provision::Diagnostics;
use elements_spec::Verdict;

use crate::arguments::{launches, usage_error};

const MORE: &str = "\
Each example runs on a new throwaway database, and no port is opened. The exit code is 0 if all
examples pass, 1 if one fails or asserts nothing, and 2 if something cannot run.

Examples:
  elements-host spec app.yaml tests/notes.md
      Run a specification, and write target/spec/notes.html and junit.xml.
  elements-host spec app.yaml tests/*.md database-url=postgres://localhost/app
      Run several, with throwaway databases on that server.";

#[derive(clap::Args)]
#[command(after_help = MORE)]
pub(crate) struct Arguments {
    /// The provision's file
    provision: PathBuf,

    /// Specifications, and `name=value` for the provision's variables
    #[arg(value_name = "SPEC.md|NAME=VALUE", required = true)]
    words: Vec<OsString>,

    /// The folder for each NAME.html and for junit.xml
    #[arg(long, value_name = "DIR", default_value = "target/spec")]
    output: PathBuf,

    /// The atom that holds the data sets, if the provision has several stores
    #[arg(long, value_name = "ATOM")]
    data_source: Option<String>,
}

pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode, Diagnostics> {
    let (files, variables) = launches(&arguments.words, false);
    let files: Vec<_> = files.into_iter().map(|file| file.path).collect();
    let is_markdown = |extension: &std::ffi::OsStr| extension.eq_ignore_ascii_case("md");
    if files.is_empty() || arguments.provision.extension().is_some_and(is_markdown) {
        usage_error("name a provision, and then a specification");
    }
    let application = ApplicationSettings {
        provision: Some(path::absolute(&arguments.provision).unwrap_or(arguments.provision)),
        data_source: arguments.data_source,
        variables: variables.into_iter().collect(),
        ..ApplicationSettings::default()
    };
    let settings = Settings { application, ..Settings::default() };

    let (verdict, text) = run_specifications(&settings, &files, &arguments.output).await;
    crate::say(text);
    Ok(ExitCode::from(match verdict {
        Verdict::Passed => 0,
        Verdict::Failed => 1,
        Verdict::NotRun => 2,
    }))
}
