//! MariaDB.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use elements_toolchain::apt::{self, Package};
use elements_toolchain::program;
use rustix::process::Signal;

use crate::certificates;
use crate::engine::{self, Engine, USER};
use crate::home::Home;

const PACKAGE: Package =
    Package::Dependency { of: "mariadb-server", prefix: "mariadb-server-core" };

pub(crate) const DATABASE: &str = "elements";

/// Runs at every start, because accounts cannot be created while bootstrapping.
const ACCOUNT_SCRIPT: &str = "account.sql";

const SETTINGS: &[&str] = &[
    "--bind-address=127.0.0.1",
    "--socket=socket",
    "--skip-name-resolve",
    "--max-connections=300",
    "--character-set-server=utf8mb4",
    "--innodb-buffer-pool-size=64M",
    // Containers often forbid io_uring, and ration the kernel's other asynchronous I/O.
    "--innodb-use-native-aio=0",
];

/// MariaDB's server and its data files.
pub(crate) struct Mariadb {
    server: PathBuf,
    /// The folder of the error messages and the scripts that create the system tables.
    share: PathBuf,
    library_path: Option<OsString>,
}

impl Mariadb {
    /// Finds the installed server, or else unpacks the distribution's.
    pub(crate) fn locate() -> Result<Self> {
        const SERVER: &str = "usr/sbin/mariadbd";
        let system = Some(Path::new("/").join(SERVER)).filter(|server| server.is_file());
        let (server, library_path) = match program::find("mariadbd").or(system) {
            Some(server) => (server.canonicalize()?, None),
            None => {
                let root = engine::unpacked("mariadb", &[PACKAGE])?;
                (root.join(SERVER), Some(apt::library_path(&root)?))
            }
        };
        let share = ["share/mariadb", "share/mysql", "share"]
            .iter()
            .filter_map(|folder| Some(server.parent()?.parent()?.join(folder)))
            .find(|folder| folder.join("english/errmsg.sys").is_file())
            .with_context(|| {
                format!("{} lacks its share folder; reinstall MariaDB", server.display())
            })?;
        Ok(Self { server, share, library_path })
    }

    fn command(&self, home: &Home) -> Command {
        let mut command = home.command(&self.server);
        command.envs(self.library_path.iter().map(|path| ("LD_LIBRARY_PATH", path)));
        configure(&mut command, home);
        command.arg("--innodb-log-file-size=32M").arg(path_option("lc-messages-dir", &self.share));
        command
    }

    /// One of the scripts that come with the server. Version 11 changed their prefix.
    fn script(&self, name: &str) -> Result<String> {
        let read = |prefix| fs::read_to_string(self.share.join(format!("{prefix}_{name}.sql")));
        read("mariadb").or_else(|_| read("mysql")).with_context(|| {
            format!("{} has no script for the {name}; reinstall MariaDB", self.share.display())
        })
    }
}

impl Engine for Mariadb {
    /// Bootstraps directly: `mariadb-install-db` needs programs from further packages, and spends
    /// its time on help texts and on accounts without passwords.
    fn initialise(&self, home: &Home, password: &str) -> Result<()> {
        let bootstrap = format!(
            "CREATE DATABASE {DATABASE};\nCREATE DATABASE IF NOT EXISTS mysql;\nUSE mysql;\n{}{}",
            self.script("system_tables")?,
            self.script("performance_tables")?
        );
        let bootstrap = File::open(home.write("bootstrap.sql", &bootstrap)?)?;
        fs::create_dir(home.path().join("data"))?;
        program::output(self.command(home).arg("--bootstrap").stdin(bootstrap))?;

        write_account_script(home, "", password)
    }

    fn serve(&self, home: &Home, port: u16) -> Command {
        serving(self.command(home), home, port)
    }

    fn ready_message(&self) -> &'static str {
        "ready for connections"
    }

    fn stop_signal(&self) -> Signal {
        Signal::KILL
    }

    fn url(&self, password: &str, port: u16) -> String {
        format!("mysql://{USER}:{password}@127.0.0.1:{port}/{DATABASE}")
    }
}

/// Adds the options that MySQL has too.
pub(crate) fn configure(command: &mut Command, home: &Home) {
    command.arg("--no-defaults").args(SETTINGS);
    command.arg(path_option("datadir", &home.path().join("data")));
    // A starting server deletes the temporary tables it finds, whichever server they belong to.
    command.arg(path_option("tmpdir", home.path()));
    if rustix::process::geteuid().is_root() {
        command.arg("--user=root");
    }
}

pub(crate) fn serving(mut command: Command, home: &Home, port: u16) -> Command {
    command.arg(format!("--port={port}"));
    command.arg(path_option("init-file", &home.path().join(ACCOUNT_SCRIPT)));
    command.arg(path_option("ssl-cert", &home.path().join(certificates::CERTIFICATE)));
    command.arg(path_option("ssl-key", &home.path().join(certificates::KEY)));
    command
}

/// The statements of `first` come before those that make the account.
pub(crate) fn write_account_script(home: &Home, first: &str, password: &str) -> Result<()> {
    let script = format!(
        "{first}CREATE USER IF NOT EXISTS '{USER}'@'%' IDENTIFIED BY '{password}';\n\
         GRANT ALL ON *.* TO '{USER}'@'%' WITH GRANT OPTION;\n"
    );
    home.write(ACCOUNT_SCRIPT, &script).map(drop)
}

fn path_option(name: &str, path: &Path) -> OsString {
    let mut option = OsString::from(format!("--{name}="));
    option.push(path);
    option
}
