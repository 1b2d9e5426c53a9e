//! Unpacks Debian and Ubuntu packages into a folder.
//!
//! Nothing is installed: this needs no root, runs no maintainer script and enables no service.

use std::env;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::program;

/// A package to unpack.
#[derive(Debug, Clone, Copy)]
pub enum Package {
    /// The package of this name.
    Named(&'static str),
    /// A package whose name carries a version, found through one that depends on it.
    Dependency {
        /// The package with the stable name.
        of: &'static str,
        /// How the wanted package's name begins.
        prefix: &'static str,
    },
}

/// Whether this system has the tools that [`unpack`] needs.
pub fn is_available() -> bool {
    ["apt-get", "apt-cache", "dpkg-deb"].iter().all(|tool| program::find(tool).is_some())
}

/// Unpacks `packages` below `root`, with the shared libraries they need and the system lacks.
pub fn unpack(packages: &[Package], root: &Path) -> Result<()> {
    let scratch = tempfile::tempdir_in(root)?;
    let archives = scratch.path().join("archives");
    fs::create_dir(&archives)?;

    // Lists that are missing and lists that name withdrawn versions have the same cure.
    if Apt::default().download(packages, &archives).is_err() {
        eprintln!("Fetching current package lists");
        Apt::with_fresh_lists(scratch.path())
            .and_then(|apt| apt.download(packages, &archives))
            .context("cannot download packages; check the network and apt's sources")?;
    }
    for archive in fs::read_dir(&archives)? {
        program::output(Command::new("dpkg-deb").arg("--extract").arg(archive?.path()).arg(root))?;
    }
    Ok(())
}

/// The `LD_LIBRARY_PATH` for programs that were unpacked below `root`.
pub fn library_path(root: &Path) -> Result<OsString> {
    let mut folders: Vec<PathBuf> = vec![root.join("usr/lib")];
    for parent in ["usr/lib", "lib"] {
        let entries = fs::read_dir(root.join(parent)).into_iter().flatten().flatten();
        let multiarch = entries.filter(|e| e.file_name().to_string_lossy().contains("-linux-"));
        folders.extend(multiarch.map(|entry| entry.path()));
    }
    env::join_paths(folders).context("set ELEMENTS_CACHE_DIR to a path without a colon")
}

/// apt's tools, reading the system's package lists unless `options` names others.
#[derive(Default)]
struct Apt {
    options: Vec<String>,
}

impl Apt {
    /// Fetches package lists into `folder`, as only root may refresh the system's.
    fn with_fresh_lists(folder: &Path) -> Result<Self> {
        let lists = folder.join("lists");
        fs::create_dir_all(lists.join("partial"))?;
        let options = vec![
            format!("Dir::State::Lists={}", lists.display()),
            format!("Dir::Cache={}", folder.display()),
        ];
        let apt = Self { options };
        program::output(&mut apt.command("apt-get", "update"))?;
        Ok(apt)
    }

    fn download(&self, packages: &[Package], folder: &Path) -> Result<()> {
        let mut names = packages.iter().map(|p| self.name(*p)).collect::<Result<Vec<_>>>()?;
        let mut install = self.command("apt-get", "install");
        install.args(["--simulate", "--no-install-recommends"]).args(&names);
        names.extend(missing_libraries(&program::output(&mut install)?).map(String::from));
        names.sort();
        names.dedup();

        eprintln!("Downloading {}", names.join(", "));
        program::output(self.command("apt-get", "download").args(&names).current_dir(folder))?;
        Ok(())
    }

    fn name(&self, package: Package) -> Result<String> {
        match package {
            Package::Named(name) => Ok(name.into()),
            Package::Dependency { of, prefix } => {
                program::output(self.command("apt-cache", "depends").arg(of))?
                    .lines()
                    .filter_map(|line| line.trim().strip_prefix("Depends: "))
                    .find(|name| name.starts_with(prefix))
                    .map(String::from)
                    .with_context(|| format!("the package {of} depends on no {prefix}* package"))
            }
        }
    }

    fn command(&self, tool: &str, action: &str) -> Command {
        let mut command = Command::new(tool);
        // The output is parsed, so it must not be translated.
        command.arg(action).env("LC_ALL", "C");
        for option in &self.options {
            command.args(["-o", option]);
        }
        command
    }
}

/// The library packages that a simulated installation adds.
///
/// Upgrades, which show the installed version in square brackets, are left out: a second copy of a
/// system library such as libc would not match the system's loader.
fn missing_libraries(simulation: &str) -> impl Iterator<Item = &str> {
    simulation.lines().filter_map(|line| {
        let (name, versions) = line.strip_prefix("Inst ")?.split_once(' ')?;
        (name.starts_with("lib") && !versions.starts_with('[')).then_some(name)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_libraries_that_are_absent_come_along() {
        let simulation = "Reading package lists...\n\
            Inst libc6 [2.36-9] (2.36-10 Debian:12/stable [amd64])\n\
            Inst libaio1 (0.3.113-4 Debian:12/stable [amd64])\n\
            Inst mysql-common (5.8 Debian:12/stable [all])\n\
            Conf libaio1 (0.3.113-4 Debian:12/stable [amd64])\n";
        assert_eq!(missing_libraries(simulation).collect::<Vec<_>>(), ["libaio1"]);
    }
}
