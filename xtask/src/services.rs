//! `cargo xtask services`: keeps the test servers running for an editor or plain `cargo test`.

use std::ffi::OsString;
use std::thread;

use anyhow::{Context, Result};
use elements_test_servers::{Kind, OnDemand};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// Prints the servers' variables and keeps them up until a signal comes.
pub(crate) fn serve(names: &[OsString]) -> Result<()> {
    let named = names.iter().map(|name| {
        Kind::named(&name.to_string_lossy()).with_context(|| {
            format!("there is no {name:?}, only {}", Kind::ALL.map(Kind::name).join(", "))
        })
    });
    let named = named.collect::<Result<Vec<_>>>()?;
    let kinds = Kind::ALL.into_iter().filter(|kind| named.is_empty() || named.contains(kind));
    let servers = OnDemand::listen()?;
    let started: Result<Vec<_>> = thread::scope(|scope| {
        let servers = &servers;
        let start = |kind| scope.spawn(move || Ok(servers.get(kind)?.variables(kind)));
        let starts = Vec::from_iter(kinds.map(start));
        starts.into_iter().map(|start| start.join().expect("starting panicked")).collect()
    });
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    for (name, value) in started?.concat() {
        println!("{name}={value}");
    }
    eprintln!("Ready; Ctrl-C stops the servers and removes their data");
    signals.forever().next();
    Ok(())
}
