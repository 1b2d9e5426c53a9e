//! A server's temporary folder and the account that it runs under.

use std::fs::{File, Permissions};
use std::io::Write;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use elements_toolchain::program;
use tempfile::TempDir;

/// The user and group `nobody`.
const NOBODY: u32 = 65534;

/// The folder that holds all of one server's files. It is removed on drop.
pub(crate) struct Home {
    folder: TempDir,
    /// The account to switch to, if not this process's own.
    account: Option<u32>,
}

impl Home {
    /// A folder for a server that runs under this process's account.
    pub(crate) fn new() -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("elements-server-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir()
            .context("cannot create a temporary folder; set TMPDIR to a writable one")?;
        Ok(Self { folder, account: None })
    }

    /// A folder for a server that refuses to run as root.
    pub(crate) fn unprivileged() -> Result<Self> {
        let mut home = Self::new()?;
        home.account = rustix::process::geteuid().is_root().then_some(NOBODY);
        home.hand_over(home.path())?;
        Ok(home)
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    /// A folder of the cache, or a copy of it where the server's account can read it. The cache is
    /// in this account's home folder, which others cannot enter.
    pub(crate) fn within_reach(&self, folder: PathBuf) -> Result<PathBuf> {
        if self.account.is_none() {
            return Ok(folder);
        }
        let copy = self.path().join("programs");
        program::output(Command::new("cp").arg("-a").arg(folder).arg(&copy))?;
        Ok(copy)
    }

    /// Writes a file that only the server's account can read, as servers demand of a private key.
    pub(crate) fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.path().join(name);
        File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        self.hand_over(&path)?;
        Ok(path)
    }

    /// A command that runs in this folder, under the server's account.
    pub(crate) fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        // Variables such as PGDATA and MYSQL_HOME describe the developer's own servers.
        command.env_clear().env("PATH", "/usr/bin:/bin").env("LC_ALL", "C");
        command.current_dir(self.path());
        if let Some(account) = self.account {
            command.uid(account).gid(account);
        }
        command
    }

    /// The same for a program that logs to standard output. The pipe that was there stays open,
    /// as it tells when the server has ended.
    pub(crate) fn command_logging_its_output(&self, program: &Path) -> Command {
        let mut shell = self.command(Path::new("/bin/sh"));
        shell.args(["-c", r#"exec "$0" "$@" 3>&1 1>&2"#]).arg(program);
        shell
    }

    fn hand_over(&self, path: &Path) -> Result<()> {
        chown(path, self.account, self.account)
            .with_context(|| format!("cannot give {} to the server's account", path.display()))
    }
}
