//! The per-user folder that keeps downloaded and compiled tools between runs.

use std::env;
use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};

/// Written last, so that an entry without it is known to be the remains of an interrupted set-up.
const COMPLETE: &str = ".complete";

/// A folder of named entries, each of which is set up once.
#[derive(Debug, Clone)]
pub struct Cache {
    root: PathBuf,
}

impl Cache {
    /// The cache in `ELEMENTS_CACHE_DIR`, else `$XDG_CACHE_HOME/elements`, else `~/.cache/elements`.
    pub fn from_env() -> Result<Self> {
        let root = locate(|name| env::var_os(name))
            .context("no home folder is known; set ELEMENTS_CACHE_DIR to a writable folder")?;
        Ok(Self { root: path::absolute(root)? })
    }

    /// The cache in a folder of the caller's choice.
    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    /// The folder that holds the entries.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The folder of the entry `name`, if its set-up has finished.
    pub fn finished(&self, name: &str) -> Option<PathBuf> {
        let folder = self.root.join(name);
        folder.join(COMPLETE).exists().then_some(folder)
    }

    /// The folder of the entry `name`, which `fill` sets up from empty unless that was done before.
    ///
    /// Processes that ask at the same time wait for the first. An entry whose `fill` failed or was
    /// interrupted is started afresh.
    pub fn entry(&self, name: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
        if let Some(folder) = self.finished(name) {
            return Ok(folder);
        }
        let _lock = self.lock(name).with_context(|| {
            format!(
                "cannot write to {}; set ELEMENTS_CACHE_DIR to another folder",
                self.root.display()
            )
        })?;
        if let Some(folder) = self.finished(name) {
            return Ok(folder);
        }

        let folder = self.root.join(name);
        if folder.exists() {
            fs::remove_dir_all(&folder)
                .with_context(|| format!("cannot remove the unfinished {}", folder.display()))?;
        }
        fs::create_dir(&folder)?;
        fill(&folder)?;
        File::create(folder.join(COMPLETE))?;
        Ok(folder)
    }

    fn lock(&self, name: &str) -> Result<File> {
        fs::create_dir_all(&self.root)?;
        let file = File::create(self.root.join(format!("{name}.lock")))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                eprintln!("Waiting for another process to set up {name}");
                file.lock()?;
            }
            Err(TryLockError::Error(error)) => return Err(error.into()),
        }
        Ok(file)
    }
}

fn locate(variable: impl Fn(&str) -> Option<OsString>) -> Option<PathBuf> {
    let folder = |name| variable(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    folder("ELEMENTS_CACHE_DIR")
        .or_else(|| Some(folder("XDG_CACHE_HOME")?.join("elements")))
        .or_else(|| Some(folder("HOME").or_else(env::home_dir)?.join(".cache/elements")))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::thread;

    use anyhow::bail;

    use super::*;

    #[test]
    fn the_most_specific_variable_that_is_not_empty_places_the_cache() {
        let located = |own: &str, xdg: &str| {
            locate(|name| match name {
                "ELEMENTS_CACHE_DIR" => Some(own.into()),
                "XDG_CACHE_HOME" => Some(xdg.into()),
                _ => Some("/home/ada".into()),
            })
        };
        assert_eq!(located("/own", "/xdg"), Some("/own".into()));
        assert_eq!(located("", "/xdg"), Some("/xdg/elements".into()));
        assert_eq!(located("", ""), Some("/home/ada/.cache/elements".into()));
    }

    #[test]
    fn an_interrupted_set_up_starts_again_from_an_empty_folder() -> Result<()> {
        let root = tempfile::tempdir()?;
        let cache = Cache { root: root.path().into() };
        let interrupted = cache.entry("tool", |folder| {
            fs::write(folder.join("half"), "")?;
            bail!("the download broke off")
        });
        assert!(interrupted.is_err());
        assert_eq!(cache.finished("tool"), None);

        let folder = cache.entry("tool", |folder| Ok(fs::write(folder.join("whole"), "")?))?;
        assert!(folder.join("whole").exists());
        assert!(!folder.join("half").exists());
        Ok(())
    }

    #[test]
    fn concurrent_callers_set_an_entry_up_once() -> Result<()> {
        let root = tempfile::tempdir()?;
        let cache = Cache { root: root.path().into() };
        let set_ups = AtomicUsize::new(0);
        let fill = |_: &Path| {
            set_ups.fetch_add(1, Ordering::SeqCst);
            thread::yield_now();
            Ok(())
        };
        thread::scope(|threads| {
            for _ in 0..8 {
                threads.spawn(|| cache.entry("tool", fill).unwrap());
            }
        });
        assert_eq!(set_ups.into_inner(), 1);
        Ok(())
    }
}
