//! A server that belongs to whoever started it.

use std::net::{Ipv4Addr, TcpListener};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{fs, iter};

use anyhow::{Context, Result};
use rustix::process::Signal;

use crate::engine::Engine;
use crate::home::Home;
use crate::mariadb::Mariadb;
use crate::mysql::Mysql;
use crate::nats::{self, Nats};
use crate::pgbouncer::Pgbouncer;
use crate::postgres::Postgres;
use crate::process::Process;
use crate::watchdog::Watchdog;
use crate::{Kind, certificates};

/// Below the range from which systems assign ports themselves, so that no outgoing connection or
/// listener on port 0 takes a server's port between its crash and its restart.
const PORTS: Range<u16> = 15_000..32_000;

/// A database server on a free loopback port, with its data in a temporary folder.
///
/// It asks for a password, offers TLS without requiring it, and syncs every commit to disk. It is
/// stopped and its folder removed on drop, or when this process dies.
pub struct Server {
    kind: Kind,
    engine: Box<dyn Engine>,
    password: String,
    port: u16,
    /// The port on which a server of a NATS cluster tells its health.
    monitor: Option<u16>,
    ca_file: PathBuf,
    process: Option<Process>,
    home: Home,
    watchdog: Watchdog,
}

impl Server {
    /// Starts an empty server and waits until it accepts logins.
    ///
    /// On Debian and Ubuntu, a server that is not installed is first unpacked into the cache.
    pub fn start(kind: Kind) -> Result<Self> {
        Self::launch_anywhere(Self::create(kind).with_context(|| format!("cannot set up {kind}"))?)
    }

    /// Starts a streaming standby of this PostgreSQL. `SELECT pg_promote()` makes it a primary.
    pub fn standby(&self) -> Result<Self> {
        let home = Home::unprivileged()?;
        let engine = Postgres::locate(Some(&home))?.following(&self.url())?;
        Self::launch_anywhere(Self::initialise(Kind::Postgres, Box::new(engine), home)?)
    }

    /// Starts NATS with `settings` in place of those for logins and TLS. They may name the files
    /// `server.pem`, `server.key` and `ca.pem`.
    pub fn nats_with(settings: &str) -> Result<Self> {
        Self::start_with(Kind::Nats, Box::new(Nats::locate(Some(settings))?))
    }

    /// Starts three NATS servers without logins that form one cluster, and waits for its leader.
    pub fn nats_cluster() -> Result<[Self; 3]> {
        let ports = [free_port()?, free_port()?, free_port()?];
        let routes = ports.map(|port| format!("nats://127.0.0.1:{port}")).join(", ");
        let [first, second, third] = ports.map(|port| {
            let monitor = free_port()?;
            let mut server = Self::nats_with(&format!(
                "server_name: n{port}\nhttp: \"127.0.0.1:{monitor}\"\n\
                 cluster {{ name: test, listen: \"127.0.0.1:{port}\", routes: [{routes}] }}"
            ))?;
            server.monitor = Some(monitor);
            anyhow::Ok(server)
        });
        let servers = [first?, second?, third?];
        servers.iter().try_for_each(Self::await_health)?;
        Ok(servers)
    }

    /// Starts two Cassandra nodes that form one cluster, without logins and without a keyspace.
    pub fn cassandra_cluster() -> Result<[Self; 2]> {
        let (port, storage_port) = (free_port()?, free_port()?);
        let start = |number| {
            let node = crate::cassandra::Node { number, port, storage_port };
            Self::start_with(Kind::Cassandra, crate::cassandra::locate(Some(node))?)
        };
        Ok([start(1)?, start(2)?])
    }

    /// Waits until a server of a [cluster](Self::nats_cluster) has caught up with the others. The
    /// cluster outlasts the loss of another one only after that.
    pub fn await_health(&self) -> Result<()> {
        nats::await_health(self.monitor.context("the server is in no cluster")?)
    }

    /// For a server that is not set up as usual.
    pub(crate) fn start_with(kind: Kind, engine: Box<dyn Engine>) -> Result<Self> {
        Self::launch_anywhere(Self::initialise(kind, engine, Home::new()?)?)
    }

    fn launch_anywhere(mut server: Self) -> Result<Self> {
        loop {
            server.port = free_port()?;
            match server.launch() {
                // Another process took the port between the look and the launch.
                Err(_) if !is_free(server.port) => {}
                launched => return launched.map(|()| server),
            }
        }
    }

    /// A superuser's URL: `postgres://user:password@127.0.0.1:port/database`, or `mysql://...`.
    pub fn url(&self) -> String {
        self.engine.url(&self.password, self.port)
    }

    /// The port on `127.0.0.1`.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The PEM certificate of the CA that vouches for this server as `localhost` and `127.0.0.1`.
    pub fn ca_file(&self) -> &Path {
        &self.ca_file
    }

    /// Crashes the server: sends SIGKILL to all its processes and waits until they are gone.
    pub fn kill(&mut self) -> Result<()> {
        self.process.take().map_or(Ok(()), Process::kill)?;
        self.watchdog.watch(None)
    }

    /// Starts the server again on the same port and data, and waits until it has recovered.
    ///
    /// A server that is still running is killed first.
    pub fn restart(&mut self) -> Result<()> {
        self.kill()?;
        self.launch()
    }

    /// Freezes the server for as long as `during` runs.
    pub fn pause<T>(&self, during: impl FnOnce() -> T) -> Result<T> {
        struct Thaw<'a>(&'a Process);
        impl Drop for Thaw<'_> {
            fn drop(&mut self) {
                let _ = self.0.signal_all(Signal::CONT);
            }
        }
        let frozen = Thaw(self.process.as_ref().context("the server is not running")?);
        frozen.0.signal_all(Signal::STOP)?;
        Ok(during())
    }

    /// Crashes NATS and removes what it has stored, which is the most that a power cut can do.
    pub fn lose_data(&mut self) -> Result<()> {
        self.kill()?;
        Ok(fs::remove_dir_all(self.home.path().join("data"))?)
    }

    fn create(kind: Kind) -> Result<Self> {
        let (engine, home): (Box<dyn Engine>, _) = match kind {
            Kind::Postgres => {
                let home = Home::unprivileged()?;
                (Box::new(Postgres::locate(Some(&home))?), home)
            }
            Kind::PgbouncerSession | Kind::PgbouncerTransaction => {
                let mode = if kind == Kind::PgbouncerSession { "session" } else { "transaction" };
                let home = Home::unprivileged()?;
                (Box::new(Pgbouncer::locate(&home, mode)?), home)
            }
            Kind::Mysql if crate::is_latest() => (Box::new(Mysql::locate()?), Home::new()?),
            Kind::Mysql => (Box::new(Mariadb::locate()?), Home::new()?),
            Kind::Nats => (Box::new(Nats::locate(None)?), Home::new()?),
            Kind::Mongodb => (crate::mongodb::locate()?, Home::new()?),
            Kind::Neo4j => (crate::neo4j::locate()?, Home::new()?),
            Kind::Cassandra => (crate::cassandra::locate(None)?, Home::new()?),
        };
        Self::initialise(kind, engine, home)
    }

    fn initialise(kind: Kind, engine: Box<dyn Engine>, home: Home) -> Result<Self> {
        let watchdog = Watchdog::start(engine.stop_signal(), home.path())?;
        let password: String = iter::repeat_with(fastrand::alphanumeric).take(24).collect();
        certificates::issue(&home)?;
        engine.initialise(&home, &password)?;
        let ca_file = home.path().join(certificates::CA);
        Ok(Self {
            kind,
            engine,
            password,
            port: 0,
            monitor: None,
            ca_file,
            process: None,
            home,
            watchdog,
        })
    }

    fn launch(&mut self) -> Result<()> {
        let command = self.engine.serve(&self.home, self.port);
        let process = Process::spawn(command, &self.home.path().join("server.log"))?;
        let process = self.process.insert(process);
        self.watchdog.watch(Some(process.id()))?;
        let ready = process.wait_for(self.engine.ready_message());
        let ready =
            ready.and_then(|()| self.engine.finish_starting(&self.home, &self.password, self.port));
        if ready.is_err() {
            self.kill()?;
        }
        ready.with_context(|| format!("cannot start {} on port {}", self.kind, self.port))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(process) = self.process.take()
            && let Err(error) = process.stop(self.engine.stop_signal())
        {
            eprintln!("cannot stop {} on port {}: {error:#}", self.kind, self.port);
        }
    }
}

pub(crate) fn free_port() -> Result<u16> {
    iter::repeat_with(|| fastrand::u16(PORTS))
        .take(100)
        .find(|port| is_free(*port))
        .with_context(|| format!("no port in {PORTS:?} is free on 127.0.0.1"))
}

fn is_free(port: u16) -> bool {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
}
