//! The files that one entry of `exec` stands for.

use std::path::{Component, Path, PathBuf};

use globset::GlobBuilder;
use walkdir::WalkDir;

use crate::{Diagnostic, Place};

pub(super) enum Target {
    File(PathBuf),
    /// The folder that was searched, and what was found.
    Matches(PathBuf, Vec<PathBuf>),
}

/// The paths are spelled from the same starting point as that of the file at `place`.
pub(super) fn expand(written: &str, place: &Place) -> Result<Target, Diagnostic> {
    let written = Path::new(written);
    let relative = written.strip_prefix(place.directory()).unwrap_or(written);
    let mut base = place.file().parent().unwrap_or(Path::new("")).to_owned();

    // Whatever exists is taken literally, so a folder called `[draft]` needs no escaping.
    let mut components = relative.components().filter(|part| *part != Component::CurDir).peekable();
    while let Some(part) = components.next_if(|part| !is_wild(part) || base.join(part).exists()) {
        base.push(part);
    }
    let pattern: Vec<_> = components.map(|part| part.as_os_str().to_string_lossy()).collect();
    if pattern.is_empty() {
        return Ok(Target::File(base));
    }
    matches(&base, &pattern.join("/"), place).map(|paths| Target::Matches(base, paths))
}

fn is_wild(part: &Component<'_>) -> bool {
    matches!(part, Component::Normal(name) if name.to_string_lossy().contains(['*', '?']))
}

fn matches(base: &Path, pattern: &str, place: &Place) -> Result<Vec<PathBuf>, Diagnostic> {
    let glob = GlobBuilder::new(pattern).literal_separator(true).build().map_err(|error| {
        Diagnostic::new(format!("`{pattern}` is not a valid pattern: {}", error.kind()), place)
            .help("`*` matches within one folder, and `**` matches the folders below it too")
    })?;
    let glob = glob.compile_matcher();
    // `jobs/*` means the provision files in `jobs`, not a README beside them.
    let any_extension = !pattern.ends_with(['*', '?']);
    let depth = if pattern.contains("**") { usize::MAX } else { pattern.split('/').count() };
    let root = if base.as_os_str().is_empty() { Path::new(".") } else { base };

    let walk = WalkDir::new(root).follow_links(true).min_depth(1).max_depth(depth).into_iter();
    let mut found = Vec::new();
    for entry in walk.filter_entry(|entry| !is_hidden(entry.path())) {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) if is_harmless(&error) => continue,
            Err(error) => {
                let folder = error.path().unwrap_or(root).display();
                let reason = error.io_error().map(crate::files::reason).unwrap_or_default();
                return Err(Diagnostic::new(format!("cannot read `{folder}`: {reason}"), place)
                    .help("check the path; a relative one starts at this file's folder"));
            }
        };
        let below = entry.path().strip_prefix(root).unwrap_or(entry.path());
        if entry.file_type().is_file()
            && glob.is_match(below)
            && (any_extension || is_provision(below))
        {
            found.push(base.join(below));
        }
    }
    found.sort();
    Ok(found)
}

/// A link back to a folder above adds no files, and editors leave hidden links that lead nowhere.
fn is_harmless(error: &walkdir::Error) -> bool {
    error.loop_ancestor().is_some() || (error.depth() > 0 && error.path().is_some_and(is_hidden))
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn is_provision(path: &Path) -> bool {
    path.extension().is_some_and(|ending| {
        ["yaml", "yml", "rhai"].iter().any(|known| ending.eq_ignore_ascii_case(known))
    })
}
