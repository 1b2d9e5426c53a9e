//! PostgreSQL.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use elements_toolchain::apt::{self, Package};
use elements_toolchain::program;
use rustix::process::Signal;
use url::Url;

use crate::engine::{self, Engine, USER};
use crate::home::Home;
use crate::{certificates, latest};

const PACKAGES: [Package; 2] = [
    Package::Dependency { of: "postgresql", prefix: "postgresql-" },
    Package::Dependency { of: "postgresql-client", prefix: "postgresql-client-" },
];

const SETTINGS: &[&str] = &[
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "max_connections=300",
    "shared_buffers=64MB",
    "deadlock_timeout=50ms",
    "ssl=on",
    // LLVM is slow to load and never pays off on a test's few rows.
    "jit=off",
    // The default lives in /dev/shm, where it outlasts a killed server.
    "dynamic_shared_memory_type=mmap",
];

/// PostgreSQL's programs.
pub(crate) struct Postgres {
    programs: PathBuf,
    library_path: Option<OsString>,
    /// The URL of the server that this one is a standby of.
    primary: Option<Url>,
}

impl Postgres {
    /// Finds the installed programs, or else unpacks the distribution's. `home` is that of the
    /// server which is to run them.
    pub(crate) fn locate(home: Option<&Home>) -> Result<Self> {
        let installed = if crate::is_latest() {
            Some(latest::postgres()?)
        } else {
            newest_below(Path::new("/")).or_else(on_path)
        };
        if let Some(programs) = installed {
            return Ok(Self { programs, library_path: None, primary: None });
        }
        let mut root = engine::unpacked("postgresql-and-client", &PACKAGES)?;
        if let Some(home) = home {
            root = home.within_reach(root)?;
        }
        let programs = newest_below(&root)
            .context("the PostgreSQL package has an unknown layout; install the server by hand")?;
        Ok(Self { programs, library_path: Some(apt::library_path(&root)?), primary: None })
    }

    pub(crate) fn following(self, primary: &str) -> Result<Self> {
        Ok(Self { primary: Some(primary.parse()?), ..self })
    }

    /// A client program, such as `psql`.
    pub(crate) fn client(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command.envs(self.library_path.iter().map(|path| ("LD_LIBRARY_PATH", path)));
        command
    }

    fn command(&self, home: &Home, program: &str) -> Command {
        let mut command = home.command(&self.programs.join(program));
        command.envs(self.library_path.iter().map(|path| ("LD_LIBRARY_PATH", path)));
        command.args(["-D", "data"]);
        command
    }
}

impl Engine for Postgres {
    fn initialise(&self, home: &Home, password: &str) -> Result<()> {
        if let Some(primary) = &self.primary {
            let mut backup = self.command(home, "pg_basebackup");
            backup.args(["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--dbname"]);
            return program::output(backup.arg(primary.as_str())).map(drop);
        }
        let mut initdb = self.command(home, "initdb");
        initdb.args(["--username", USER, "--auth=scram-sha-256"]);
        initdb.arg("--pwfile").arg(home.write("password", password)?);
        // Only this first write skips fsync: tests kill processes, and the kernel's cache survives.
        initdb.args(["--encoding=UTF8", "--no-locale", "--no-sync"]);
        program::output(&mut initdb).map(drop)
    }

    fn serve(&self, home: &Home, port: u16) -> Command {
        let mut command = self.command(home, "postgres");
        command.arg(format!("--port={port}"));
        command.args(SETTINGS.iter().map(|setting| format!("--{setting}")));
        command.arg(format!("--ssl_cert_file=../{}", certificates::CERTIFICATE));
        command.arg(format!("--ssl_key_file=../{}", certificates::KEY));
        command
    }

    fn ready_message(&self) -> &'static str {
        match self.primary {
            Some(_) => "ready to accept read-only connections",
            None => "ready to accept connections",
        }
    }

    fn stop_signal(&self) -> Signal {
        // SIGKILL would leak the server's System V shared memory segment.
        Signal::QUIT
    }

    fn url(&self, password: &str, port: u16) -> String {
        let password = self.primary.as_ref().and_then(Url::password).unwrap_or(password);
        format!("postgres://{USER}:{password}@127.0.0.1:{port}/postgres")
    }
}

/// The programs of the latest version in Debian's layout, which keeps them off `PATH`.
fn newest_below(root: &Path) -> Option<PathBuf> {
    let versions = fs::read_dir(root.join("usr/lib/postgresql")).ok()?.flatten();
    versions
        .filter_map(|entry| {
            let version: u32 = entry.file_name().to_str()?.parse().ok()?;
            let programs = entry.path().join("bin");
            programs.join("postgres").is_file().then_some((version, programs))
        })
        .max()
        .map(|(_, programs)| programs)
}

fn on_path() -> Option<PathBuf> {
    Some(program::find("postgres")?.canonicalize().ok()?.parent()?.into())
}
