//! The SQL databases' own command-line clients and dump tools.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use elements_toolchain::apt::{self, Package};
use elements_toolchain::program;
use url::Url;

use crate::postgres::Postgres;
use crate::{engine, latest};

/// The tools for one database, which are set up on first use.
pub struct Client(Url);

impl Client {
    /// For a URL with the scheme `sqlite`, `postgres` or `mysql`.
    pub fn of(url: &str) -> Result<Self> {
        Ok(Self(url.parse()?))
    }

    /// Runs the script in `file`, up to its first error.
    pub fn run(&self, file: &Path) -> Result<()> {
        program::output(self.shell()?.stdin(File::open(file)?)).map(drop)
    }

    /// What the client prints for `sql`: a line for each row, without headings.
    pub fn query(&self, sql: &str) -> Result<String> {
        let mut shell = self.shell()?;
        match self.0.scheme() {
            "sqlite" => shell.arg(sql),
            "mysql" => shell.args(["--skip-column-names", "--execute", sql]),
            _ => shell.args(["--no-align", "--tuples-only", "--command", sql]),
        };
        program::output(&mut shell)
    }

    /// Writes the dump tool's output to `file`. It has its defaults, but for `options`.
    pub fn dump(&self, options: &[&str], file: &Path) -> Result<()> {
        let mut tool = match self.0.scheme() {
            "sqlite" => self.shell()?,
            "mysql" => self.mysql("mysqldump", "mariadb-dump")?,
            _ => self.postgres("pg_dump")?,
        };
        tool.args((self.0.scheme() == "sqlite").then_some(".dump")).args(options);
        program::output(tool.stdout(File::create(file)?)).map(drop)
    }

    fn shell(&self) -> Result<Command> {
        let (mut shell, options): (_, &[&str]) = match self.0.scheme() {
            "sqlite" => {
                (from_distribution("sqlite3", "sqlite3", &["sqlite3"])?, &["-bail", self.0.path()])
            }
            "mysql" => (self.mysql("mysql", "mariadb")?, &["--default-character-set=utf8mb4"]),
            _ => (self.postgres("psql")?, &["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"]),
        };
        shell.args(options);
        Ok(shell)
    }

    fn postgres(&self, program: &str) -> Result<Command> {
        let mut command = Postgres::locate(None)?.client(program);
        command.args(["--dbname", self.0.as_str()]);
        Ok(command)
    }

    fn mysql(&self, oracles: &str, mariadbs: &str) -> Result<Command> {
        let mut command = if crate::is_latest() {
            Command::new(latest::mysql("mysql-client")?.join(oracles))
        } else {
            let packages = ["mariadb-client", "mariadb-client-core"];
            from_distribution(mariadbs, "mariadb-client", &packages)?
        };
        let (host, port) = self.0.host_str().zip(self.0.port()).context("the URL lacks a port")?;
        command.args(["--no-defaults", "--protocol=tcp", "--host", host]);
        command.args(["--port", &port.to_string(), "--user", self.0.username()]);
        command.arg(&self.0.path()[1..]).env("MYSQL_PWD", self.0.password().unwrap_or_default());
        Ok(command)
    }
}

/// The installed `program`, or else the one in the cache entry `name`.
fn from_distribution(program: &str, name: &str, packages: &[&'static str]) -> Result<Command> {
    if let Some(installed) = program::find(program) {
        return Ok(Command::new(installed));
    }
    let root =
        engine::unpacked(name, &Vec::from_iter(packages.iter().copied().map(Package::Named)))?;
    let mut command = Command::new(root.join("usr/bin").join(program));
    command.env("LD_LIBRARY_PATH", apt::library_path(&root)?);
    Ok(command)
}
