//! PgBouncer, with its default settings but for the address, logins and TLS.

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
use crate::{Kind, Server, certificates};

const PROGRAM: &str = "usr/sbin/pgbouncer";

/// The pooler, and the PostgreSQL behind it.
pub(crate) struct Pgbouncer {
    program: PathBuf,
    library_path: Option<OsString>,
    mode: &'static str,
    behind: Server,
    password: String,
}

impl Pgbouncer {
    pub(crate) fn locate(home: &Home, mode: &'static str) -> Result<Self> {
        let system = Some(Path::new("/").join(PROGRAM)).filter(|program| program.is_file());
        let (program, library_path) = match program::find("pgbouncer").or(system) {
            Some(program) => (program, None),
            None => {
                let root = engine::unpacked("pgbouncer", &[Package::Named("pgbouncer")])?;
                let root = home.within_reach(root)?;
                (root.join(PROGRAM), Some(apt::library_path(&root)?))
            }
        };
        let behind = Server::start(Kind::Postgres)?;
        let password = Url::parse(&behind.url())?.password().context("no password")?.to_owned();
        Ok(Self { program, library_path, mode, behind, password })
    }
}

impl Engine for Pgbouncer {
    fn initialise(&self, home: &Home, _password: &str) -> Result<()> {
        home.write("users.txt", &format!("\"{USER}\" \"{}\"\n", self.password))?;
        home.write("pgbouncer.ini", "").map(drop)
    }

    fn serve(&self, home: &Home, port: u16) -> Command {
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} auth_user={USER}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             pool_mode = {}\nauth_type = scram-sha-256\nauth_file = users.txt\n\
             client_tls_sslmode = allow\nclient_tls_cert_file = {}\nclient_tls_key_file = {}\n",
            self.behind.port(),
            self.mode,
            certificates::CERTIFICATE,
            certificates::KEY
        );
        // If this fails, PgBouncer says that its settings are missing.
        let _ = fs::write(home.path().join("pgbouncer.ini"), settings);
        let mut command = home.command(&self.program);
        command.envs(self.library_path.iter().map(|path| ("LD_LIBRARY_PATH", path)));
        command.arg("pgbouncer.ini");
        command
    }

    fn ready_message(&self) -> &'static str {
        "process up"
    }

    fn stop_signal(&self) -> Signal {
        Signal::KILL
    }

    fn url(&self, _password: &str, port: u16) -> String {
        format!("postgres://{USER}:{}@127.0.0.1:{port}/postgres", self.password)
    }
}
