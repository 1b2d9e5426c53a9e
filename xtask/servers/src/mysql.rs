//! Oracle's MySQL.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use elements_toolchain::program;
use rustix::process::Signal;

use crate::engine::{Engine, USER};
use crate::home::Home;
use crate::latest;
use crate::mariadb::{self, DATABASE};

/// MySQL's server.
pub(crate) struct Mysql(PathBuf);

impl Mysql {
    pub(crate) fn locate() -> Result<Self> {
        Ok(Self(latest::mysql("mysql-server")?.join("mysqld")))
    }

    fn command(&self, home: &Home) -> Command {
        let mut command = home.command(&self.0);
        mariadb::configure(&mut command, home);
        command.args(["--mysqlx=OFF", "--innodb-redo-log-capacity=32M"]);
        // With a binary log, only a superuser may create triggers and functions otherwise.
        command.arg("--log-bin-trust-function-creators");
        command
    }
}

impl Engine for Mysql {
    fn initialise(&self, home: &Home, password: &str) -> Result<()> {
        // This makes an account `root` without a password, which the first start removes.
        program::output(self.command(home).arg("--initialize-insecure"))?;
        let first = format!(
            "CREATE DATABASE IF NOT EXISTS {DATABASE};\nDROP USER IF EXISTS 'root'@'localhost';\n"
        );
        mariadb::write_account_script(home, &first, password)
    }

    fn serve(&self, home: &Home, port: u16) -> Command {
        mariadb::serving(self.command(home), home, port)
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
