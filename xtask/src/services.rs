//! The database servers that tests share.

use std::thread;

use anyhow::Result;
use elements_test_servers::{Kind, Server};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// Running servers, which stop on drop.
pub(crate) struct Services {
    servers: Vec<(Kind, Server)>,
}

impl Services {
    /// Starts one server of each of `kinds`, side by side.
    pub(crate) fn start(kinds: impl IntoIterator<Item = Kind>) -> Result<Self> {
        let starts: Vec<_> = kinds
            .into_iter()
            .map(|kind| {
                eprintln!("Starting {kind}");
                thread::spawn(move || Ok((kind, Server::start(kind)?)))
            })
            .collect();
        // All are joined before the first failure is reported, so that none is left starting.
        let results: Vec<_> =
            starts.into_iter().map(|start| start.join().expect("starting panicked")).collect();
        Ok(Self { servers: results.into_iter().collect::<Result<_>>()? })
    }

    /// The environment variables through which tests find these servers.
    pub(crate) fn variables(&self) -> impl Iterator<Item = (&'static str, String)> {
        self.servers.iter().flat_map(|(kind, server)| {
            let ca_file = server.ca_file().display().to_string();
            [(kind.url_variable(), server.url()), (kind.ca_variable(), ca_file)]
        })
    }
}

/// `cargo xtask services`: prints the servers' variables and keeps them up until a signal comes.
pub(crate) fn serve() -> Result<()> {
    let services = Services::start(Kind::ALL)?;
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    for (name, value) in services.variables() {
        println!("{name}={value}");
    }
    eprintln!("Ready; Ctrl-C stops the servers and removes their data");
    signals.forever().next();
    Ok(())
}
