//! Makes a commit of several files all or nothing across a crash.
//!
//! A staging folder holds new contents under numbers. The commit is the moment at which its list
//! of steps gets the name `journal`; the steps can then be taken any number of times.

use std::collections::BTreeSet;
use std::io::{self, Write};

use cap_std::fs::Dir;
use serde::{Deserialize, Serialize};

use super::disk::absent_as_none;
use super::path::parents;

#[derive(Serialize, Deserialize)]
pub(super) struct Step {
    pub(super) path: String,
    /// The staged file that goes there. Without one, the file is deleted.
    pub(super) staged: Option<u32>,
}

pub(super) fn sync(parent: &Dir, folder: &str) -> io::Result<()> {
    parent.open(folder)?.sync_all()
}

/// Does all that needs room on the disk.
pub(super) fn draft(staging: &Dir, name: &str, steps: &[Step]) -> io::Result<()> {
    let folder = staging.open_dir(name)?;
    for staged in steps.iter().filter_map(|step| step.staged) {
        folder.open(staged.to_string())?.sync_all()?;
    }
    let mut file = folder.create("draft")?;
    file.write_all(&serde_json::to_vec(steps)?)?;
    file.sync_all()?;
    sync(staging, name)?;
    sync(staging, ".")
}

pub(super) fn commit(staging: &Dir, name: &str) -> io::Result<()> {
    staging.rename(format!("{name}/draft"), staging, format!("{name}/journal"))?;
    sync(staging, name)
}

/// Takes the steps of a staging folder if it has committed, and deletes it.
pub(super) fn settle(root: &Dir, staging: &Dir, name: &str) -> io::Result<()> {
    let journal = format!("{name}/journal");
    if let Some(steps) = absent_as_none(staging.read(&journal))? {
        take_steps(root, &staging.open_dir(name)?, &serde_json::from_slice::<Vec<Step>>(&steps)?)?;
        // Were the journal to come back after a crash, it would undo later commits.
        staging.remove_file(&journal)?;
        sync(staging, name)?;
    }
    absent_as_none(staging.remove_dir_all(name)).map(drop)
}

fn take_steps(root: &Dir, folder: &Dir, steps: &[Step]) -> io::Result<()> {
    for Step { path, .. } in steps.iter().filter(|step| step.staged.is_none()) {
        if !root.is_dir(path) {
            absent_as_none(root.remove_file(path))?;
        }
        let _still_in_use = parents(path).rev().try_for_each(|parent| root.remove_dir(parent));
    }
    for (path, staged) in
        steps.iter().filter_map(|step| Some((&step.path, step.staged?.to_string())))
    {
        if folder.exists(&staged) {
            parents(path).next_back().map_or(Ok(()), |parent| root.create_dir_all(parent))?;
            folder.rename(&staged, root, path)?;
        }
    }
    let touched: BTreeSet<_> =
        steps.iter().flat_map(|step| parents(&step.path)).chain(["."]).collect();
    touched.into_iter().try_for_each(|parent| absent_as_none(sync(root, parent)).map(drop))
}
