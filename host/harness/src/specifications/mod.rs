//! Executable specifications, with the built-in commands.

mod builtin;
mod examples;
mod output;

use std::path::{Path, PathBuf};

use elements_spec::{Report, Verdict, summary};

pub use self::examples::Examples;
use crate::Settings;

/// Runs the files with the built-in commands alone, and [publishes](publish) the results in
/// `output`, with `junit.xml`.
pub async fn run_specifications(
    settings: &Settings,
    files: &[PathBuf],
    output: &Path,
) -> (Verdict, String) {
    let mut reports = Vec::new();
    for file in files {
        reports.push(elements_spec::run(file, &mut Examples::new(settings.clone(), file)).await);
    }
    publish(&reports, output, "junit.xml")
}

/// Writes a page for each report, and the JUnit file named `junit`, into `folder`. Returns the
/// worst verdict and the text for a terminal.
pub fn publish(reports: &[Report], folder: &Path, junit: &str) -> (Verdict, String) {
    let mut verdict = reports.iter().map(Report::verdict).max().unwrap_or(Verdict::NotRun);
    let mut text: String = reports.iter().map(Report::to_string).collect();
    match output::write(folder, junit, reports) {
        Ok(pages) => text.extend(pages.iter().map(|page| format!("wrote {}\n", page.display()))),
        Err(error) => (verdict, text) = (Verdict::NotRun, format!("{text}error: {error}\n\n")),
    }
    (verdict, format!("{text}{}\n", summary(reports)))
}
