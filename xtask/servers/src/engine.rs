//! What differs from one kind of server to the next.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};
use elements_toolchain::apt::{self, Package};
use elements_toolchain::cache::Cache;
use rustix::process::Signal;

use crate::Kind;
use crate::home::Home;

/// The superuser's name on every server.
pub(crate) const USER: &str = "elements";

/// One database product, with its programs located.
pub(crate) trait Engine: Send + Sync {
    /// Creates the data files, with [`USER`] as a superuser.
    fn initialise(&self, home: &Home, password: &str) -> Result<()>;

    /// The command that serves in the foreground and logs to standard error.
    fn serve(&self, home: &Home, port: u16) -> Command;

    /// What the server logs once it accepts logins.
    fn ready_message(&self) -> &'static str;

    /// The signal that ends the server soonest while leaving nothing behind outside its home.
    fn stop_signal(&self) -> Signal;

    /// The superuser's URL.
    fn url(&self, password: &str, port: u16) -> String;
}

/// The cache folder into which the distribution's `package` is unpacked on first use.
pub(crate) fn unpacked(kind: Kind, package: Package) -> Result<PathBuf> {
    ensure!(
        apt::is_available(),
        "{kind} is not installed: install its server and put the programs on PATH"
    );
    Cache::from_env()?.entry(&kind.to_string().to_lowercase(), |root| {
        eprintln!("Setting up {kind} in {}", root.display());
        apt::unpack(&[package], root)
    })
}
