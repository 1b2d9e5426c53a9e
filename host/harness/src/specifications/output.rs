//! The pages and the JUnit file.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use elements_spec::Report;

use crate::Result;

/// Returns the pages. Of two specifications with one name, the later gets a number.
pub(super) fn write(folder: &Path, junit: &str, reports: &[Report]) -> Result<Vec<PathBuf>> {
    let save = |name: &str, content: String| {
        let path = folder.join(name);
        let saved = fs::create_dir_all(folder).and_then(|()| fs::write(&path, content));
        saved.map_err(|error| format!("cannot write `{}`: {error}", path.display())).map(|()| path)
    };
    save(junit, elements_spec::junit(reports))?;
    let mut taken = HashSet::new();
    let page = |report: &Report| {
        let stem = report.path().file_stem().unwrap_or_default().to_string_lossy();
        let (mut name, mut number) = (format!("{stem}.html"), 1);
        while !taken.insert(name.to_lowercase()) {
            number += 1;
            name = format!("{stem}-{number}.html");
        }
        save(&name, report.html())
    };
    reports.iter().map(page).collect()
}
