//! Where a test's files are, and what its `${env.NAME}`s stand for.

use std::env;
use std::path::{Path, PathBuf};

use elements_fixtures::Steps;
use elements_text::nearest_file;

use crate::Result;

/// Finds a file in the first of `folders` that has it. The error lists what was tried.
pub fn locate(folders: &[PathBuf], path: &Path) -> Result<PathBuf> {
    let mut tried: Vec<_> = folders.iter().map(|folder| folder.join(path)).collect();
    if tried.is_empty() {
        tried.push(path.to_owned());
    }
    tried.dedup();
    if let Some(found) = tried.iter().find(|candidate| candidate.exists()) {
        return Ok(found.clone());
    }
    let mut message = format!("there is no `{}`", path.display());
    message.extend(tried.iter().map(|path| format!("\n  tried {}", path.display())));
    if let Some(near) = tried.iter().find_map(|candidate| nearest_file(candidate)) {
        message += &format!("\n  help: did you mean `{}`?", path.with_file_name(near).display());
    }
    Err(message)
}

pub(crate) fn locate_all(folders: &[PathBuf], paths: &mut [PathBuf]) -> Result<()> {
    paths.iter_mut().try_for_each(|path| locate(folders, path).map(|found| *path = found))
}

pub(crate) fn locate_steps(folders: &[PathBuf], steps: &mut Steps) -> Result<()> {
    let lists = [
        &mut steps.before_scripts,
        &mut steps.seed,
        &mut steps.expect,
        &mut steps.after_scripts,
        &mut steps.cleanup_scripts,
    ];
    lists.into_iter().flatten().try_for_each(|paths| locate_all(folders, paths))
}

/// Replaces each `${env.NAME}` and `${env.NAME:-default}`.
pub(crate) fn expand(mut text: &str) -> Result<String> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${env.") {
        let (inside, after) = rest.split_once('}').ok_or("a `${env.` lacks its closing `}`")?;
        let (name, default) =
            inside.split_once(":-").map_or((inside, None), |(name, default)| (name, Some(default)));
        let value = env::var(name).ok().filter(|value| !value.is_empty());
        let value = value.as_deref().or(default).ok_or_else(|| {
            format!(
                "the environment variable `{name}` is not set\n  \
                 help: set it, or give a default: `${{env.{name}:-DEFAULT}}`"
            )
        })?;
        expanded.extend([before, value]);
        text = after;
    }
    Ok(expanded + text)
}
